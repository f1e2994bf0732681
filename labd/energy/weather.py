"""A year of weather: the irradiance and the sun's position, from a TMY3, EPW, PVGIS or SAM file."""

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd
from pvlib import irradiance, solarposition

from labd.energy.weather_files import IRRADIANCES, WeatherTable, read_weather_table
from labd.errors import InputError
from labd.fitting.inputs import Floats

SHIPPED_YEARS = {"Greensboro, USA": "723170TYA.CSV", "Sand Point, Alaska": "703165TY.csv"}
HIGHEST_W_M2 = 1600.0  # above this, a value is a code for "missing"
LOWEST_W_M2 = -50.0  # a thermopile reads a little below 0 at night
FEWEST_DAYS = 355
MOST_MISSING = 0.02
# Limits of the sum of |GHI − DNI·cos z − DHI|, as a share of the year's GHI.
GOOD_MISMATCH = 0.04
WORST_MISMATCH = 0.15


@dataclass(frozen=True, eq=False)
class Weather:
    """One value for each time step of a year. Irradiances are in W/m²."""

    site: str
    latitude_deg: float
    sun_zenith_deg: Floats
    sun_azimuth_deg: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats
    extraterrestrial: Floats
    notes: tuple[str, ...] = ()


def read_weather(content: bytes, name: str) -> Weather:
    """Read a weather file. Its content tells the format; ``name`` names the site in results and messages."""
    table = read_weather_table(content, name)
    if not (abs(table.latitude_deg) <= 90 and abs(table.longitude_deg) <= 360 and abs(table.zone_h) <= 14):
        raise InputError(
            f"{name}: no place has latitude {table.latitude_deg:g}, longitude {table.longitude_deg:g} "
            f"and time zone {table.zone_h:g}"
        )
    rows, notes = _one_year(table, name)
    return _with_the_sun(table._replace(rows=rows), name, notes)


@functools.cache
def shipped_year(site: str = next(iter(SHIPPED_YEARS))) -> Weather:
    """One of the typical years that come with pvlib."""
    return read_weather((resources.files("pvlib") / "data" / SHIPPED_YEARS[site]).read_bytes(), site)


def _one_year(table: WeatherTable, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the first year's rows that have all values, by their time in UTC. Refuse a file that is not a year."""
    rows, notes = table.rows, []
    is_later = rows.duplicated(["month", "day", "hour"]) & rows[["month", "day", "hour"]].notna().all(axis=1)
    is_leap_day = (rows["month"] == 2) & (rows["day"] == 29)  # it belongs to the year of the day before
    is_later = is_later.astype(float).mask(is_leap_day).ffill() == 1
    if is_later.any():
        notes.append(f"{name} holds {is_later.sum()} rows more than a year. Only its first year is used.")
        rows = rows[~is_later]
    # A typical year may state any year, such as 0 or 88. The year hardly moves the sun.
    dates = rows[["year", "month", "day"]].assign(
        year=rows["year"].where(rows["year"].between(1900, 2200), 2000)
    )
    dates = dates.where(dates.abs() < 1e4).fillna(0).astype(int)
    hours = (rows["hour"] - table.zone_h).where(rows["hour"].between(-2, 26))
    times = pd.to_datetime(dates, utc=True, errors="coerce") + pd.to_timedelta(hours, unit="h")
    light = rows[list(IRRADIANCES)].set_index(pd.DatetimeIndex(times))
    is_known = ((light > LOWEST_W_M2) & (light < HIGHEST_W_M2)).all(axis=1) & light.index.notna()
    missing = int((~is_known).sum())
    if missing > MOST_MISSING * len(light):
        what = "a valid date or time" if 2 * times.isna().sum() > missing else "GHI, DNI or DHI"
        raise InputError(f"{name}: {missing} of {len(light)} rows lack {what}; fill the gaps first")
    light = light[is_known].clip(lower=0)
    days = (light.index.month * 31 + light.index.day).nunique()
    if days < FEWEST_DAYS:
        raise InputError(f"{name} covers {days} days of the year; a yearly loss needs a whole year")
    if not light["ghi"].any():
        raise InputError(f"{name} has no light: its GHI is 0 in every row")
    if missing:
        notes.append(f"{missing} rows of {name} lack a value, and are left out.")
    return light, notes


def _with_the_sun(table: WeatherTable, name: str, notes: list[str]) -> Weather:
    """Place the sun. The three irradiances add up only at the right times, which tests the file's clock."""
    rows = table.rows
    ghi, dni, dhi = (rows[key].to_numpy() for key in IRRADIANCES)

    @functools.cache
    def sun(shift_h: float) -> pd.DataFrame:
        times = rows.index + pd.Timedelta(hours=shift_h)
        return solarposition.ephemeris(times, table.latitude_deg, table.longitude_deg)

    def mismatch(shift_h: float) -> float:
        height = np.cos(np.radians(sun(shift_h)["apparent_zenith"].to_numpy())).clip(0)
        return float(np.abs(ghi - dni * height - dhi).sum() / ghi.sum())

    shift_h = 0.0
    if mismatch(0.0) > GOOD_MISMATCH:
        best_h = min((-2.0, -1.5, -1.0, -0.5, 0.5, 1.0, 1.5, 2.0), key=mismatch)
        if mismatch(best_h) < 0.6 * mismatch(0.0):
            shift_h = best_h
            notes.append(f"The times of {name} were moved by {best_h:+g} h, where its light fits the sun.")
    if mismatch(shift_h) > WORST_MISMATCH:
        raise InputError(
            f"{name}: GHI differs from DNI·cos z + DHI by {100 * mismatch(0.0):.0f} %. "
            "Check the file's latitude, longitude (east is positive), time zone and columns"
        )
    return Weather(
        site=name,
        latitude_deg=table.latitude_deg,
        sun_zenith_deg=sun(shift_h)["apparent_zenith"].to_numpy(),
        sun_azimuth_deg=sun(shift_h)["azimuth"].to_numpy(),
        ghi=ghi,
        dni=dni,
        dhi=dhi,
        extraterrestrial=np.asarray(irradiance.get_extra_radiation(rows.index), dtype=float),
        notes=tuple(notes),
    )
