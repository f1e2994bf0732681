"""The formats of weather files: TMY3, EPW, PVGIS and SAM.

pvlib's readers take each only as its first publisher writes it. Files from vendors and from spreadsheets differ.
"""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from labd.errors import InputError
from labd.userfiles import decode, parse_json

IRRADIANCES = ("ghi", "dni", "dhi")

Rows = list[list[str]]

_SPELLINGS = {
    "ghi": ("ghi", "gh", "global", "g(h)"),
    "dni": ("dni", "dn", "beam", "gb(n)"),
    "dhi": ("dhi", "df", "diffuse", "gd(h)"),
    "time": ("time", "time(utc)"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "time zone": ("time zone", "timezone", "tz"),
}
_EPW_COLUMNS = {"year": 0, "month": 1, "day": 2, "hour": 3, "ghi": 13, "dni": 14, "dhi": 15}
_PVGIS_OFFSET = "irradiance time offset"


class WeatherTable(NamedTuple):
    """The columns year, month, day, hour, ghi, dni and dhi. ``hour`` is the moment that a row stands for."""

    rows: pd.DataFrame
    latitude_deg: float
    longitude_deg: float
    zone_h: float


def read_weather_table(content: bytes, name: str) -> WeatherTable:
    text = decode(content)
    head = text[:5000].lower()
    reader: Callable[[Rows], WeatherTable]
    if re.match(r'\s*\{.*"inputs"', head, re.DOTALL):
        kind, reader = "PVGIS", lambda _: _read_pvgis_json(parse_json(content, "it"))
        text = ""
    elif re.match(r'\W*location"?\s*[,;\t]', head):
        kind, reader = "EPW", _read_epw
    elif "date (mm/dd/yyyy)" in head:
        kind, reader = "TMY3", _read_tmy3
    elif re.match(r"\W*latitude \(decimal degrees\)", head):
        kind, reader = "PVGIS", _read_pvgis
    elif re.match(r'\s*(.*[,;\t])?\s*"?lat(itude)?"?\s*[,;\t]', head):
        kind, reader = "SAM", _read_sam
    else:
        raise InputError(
            f"{name} is not a weather file that labd knows. Give a TMY3, EPW or SAM file, or a typical year from PVGIS"
        )
    try:
        return reader(_cells(text))
    except InputError as error:
        raise InputError(
            f"{name} looks like a weather file of {kind}, but cannot be read: {error}"
        ) from error


def _cells(text: str) -> Rows:
    """Split the text. A spreadsheet may have saved it with semicolons or tabs, and then with decimal commas."""
    middle = text[len(text) // 2 :][:5000]
    delimiter = next((each for each in ";\t" if middle.count(each) > 2 * middle.count("\n")), ",")
    text = text if delimiter == "," else text.replace(",", ".")
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [row for row in rows if "".join(row).strip()]
    except csv.Error as error:
        raise InputError("a quotation mark is not closed") from error


def _key(header: str) -> str:
    """Return labd's name for a header such as ``DNI (W/m^2)``."""
    word = header.strip().lower().replace("_", " ").split(" (")[0]
    return next((key for key, spellings in _SPELLINGS.items() if word in spellings), word)


def _columns(rows: Rows, places: Mapping[str, int], wanted: Sequence[str]) -> pd.DataFrame:
    if missing := [key for key in wanted if key not in places]:
        raise InputError(f"it has no column for {', '.join(missing)}")
    if not rows:
        raise InputError("it has no rows of values")
    return pd.DataFrame(
        {key: [row[places[key]] if places[key] < len(row) else "" for row in rows] for key in wanted}
    )


def _places(headers: Sequence[str]) -> dict[str, int]:
    return {_key(header): place for place, header in reversed(list(enumerate(headers)))}


def _numbers(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.apply(pd.to_numeric, errors="coerce").astype(float)


def _stated(about: Mapping[str, object], key: str) -> float:
    try:
        return float(str(about[key]))
    except (KeyError, ValueError) as error:
        raise InputError(f"its head gives no number for the {key}") from error


def _middles(starts_h: pd.Series) -> pd.Series:
    """Return the middle of each time step. Rows that follow each other with the same start share its length."""
    steps_h = starts_h.diff()
    stamps = starts_h.groupby((steps_h != 0).cumsum())
    return starts_h + steps_h[steps_h > 0].median() * (stamps.cumcount() + 0.5) / stamps.size().median()


def _read_epw(rows: Rows) -> WeatherTable:
    # A place's name may hold a comma, so the numbers are counted from the line's end.
    filled = [cell for cell in rows[0] if cell.strip()]
    last = rows[0][6:9] if len(filled) <= 10 else filled[-4:]
    about = dict(zip(("latitude", "longitude", "time zone"), last, strict=False))
    site = [_stated(about, key) for key in ("latitude", "longitude", "time zone")]
    start = next((place for place, row in enumerate(rows) if row[0].strip().isdigit()), len(rows))
    table = _numbers(_columns(rows[start:], _EPW_COLUMNS, list(_EPW_COLUMNS)))
    comments = " ".join(cell for row in rows[:start] for cell in row)
    if offset := re.search(rf"{_PVGIS_OFFSET} \(h\): *(-?\d+\.?\d*)", comments.lower()):
        # PVGIS writes its rows in UTC, whatever zone it states.
        return WeatherTable(table.assign(hour=table["hour"] + float(offset[1])), site[0], site[1], 0.0)
    return WeatherTable(table.assign(hour=_middles(table["hour"] - 1)), *site)


def _read_tmy3(rows: Rows) -> WeatherTable:
    about = dict(zip(("time zone", "latitude", "longitude"), rows[0][3:], strict=False))
    site = [_stated(about, key) for key in ("latitude", "longitude", "time zone")]
    cells = _columns(rows[2:], _places(rows[1] if rows[1:] else []), ["date", "time", *IRRADIANCES])
    date = cells["date"].str.extract(r"(?P<month>\d+)\D(?P<day>\d+)\D(?P<year>\d+)")
    clock = _numbers(cells["time"].str.extract(r"(\d+):(\d+)"))
    table = _numbers(pd.concat([date, cells[list(IRRADIANCES)]], axis=1))
    ends_h = clock[0] + clock[1] / 60
    steps_h = ends_h.diff()
    return WeatherTable(table.assign(hour=ends_h - steps_h[steps_h > 0].median() / 2), *site)


def _read_sam(rows: Rows) -> WeatherTable:
    names, values, headers = [*rows[:3], [], []][:3]
    about = {key: values[place] for key, place in _places(names).items() if place < len(values)}
    site = [_stated(about, key) for key in ("latitude", "longitude", "time zone")]
    places = _places(headers)
    times = ["year", "month", "day", "hour", *(["minute"] if "minute" in places else [])]
    table = _numbers(_columns(rows[3:], places, [*times, *IRRADIANCES]))
    hours = table["hour"] + table["minute"] / 60 if "minute" in places else _middles(table["hour"])
    return WeatherTable(table.assign(hour=hours), *site)


def _read_pvgis(rows: Rows) -> WeatherTable:
    start = next((place for place, row in enumerate(rows) if _key(row[0]) == "time"), None)
    if start is None:
        raise InputError("it has no column for time")
    lines = (".".join(filter(None, row)).partition(":") for row in rows[:start])
    values = [row for row in rows[start + 1 :] if row[0][:1].isdigit()]
    cells = _columns(values, _places(rows[start]), ["time", *IRRADIANCES])
    return _pvgis_table({_key(label): value for label, _, value in lines}, cells)


def _read_pvgis_json(whole: Mapping[str, object]) -> WeatherTable:
    match whole:
        case {"inputs": {"location": dict(place)}, "outputs": {"tmy_hourly": [dict(first), *_] as hours}}:
            values = [[str(row.get(key)) for key in first] for row in hours if isinstance(row, dict)]
            cells = _columns(values, _places(list(first)), ["time", *IRRADIANCES])
            return _pvgis_table({_key(key): value for key, value in place.items()}, cells)
    raise InputError("it holds no typical year. In PVGIS, choose TMY")


def _pvgis_table(about: Mapping[str, object], cells: pd.DataFrame) -> WeatherTable:
    stamp = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d):(?P<hour>\d\d)(?P<minute>\d\d)"
    table = _numbers(pd.concat([cells["time"].str.extract(stamp), cells[list(IRRADIANCES)]], axis=1))
    offset_h = _stated(about, _PVGIS_OFFSET) if _PVGIS_OFFSET in about else 0.0
    table["hour"] += table["minute"] / 60 + offset_h
    return WeatherTable(table, _stated(about, "latitude"), _stated(about, "longitude"), 0.0)
