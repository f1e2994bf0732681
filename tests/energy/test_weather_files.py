"""Weather files as vendors and spreadsheets write them. The expected losses come from pvlib alone."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from labd import InputError, analyze
from labd.energy.estimate import PLAIN_GLASS, columns, estimate_energy
from labd.energy.plane import Plane
from labd.energy.weather import read_weather
from labd.model.result import Result

EAST_WALL = Plane(tilt_deg=90, facing_deg=90)  # a wrong time shows most here
SITE = "47.4,8.5,1"


def clear_year(minutes, months=12):
    """The middle of each time step in local time, with its GHI, DNI and DHI."""
    start = pd.Timestamp("2019-01-01", tz="Etc/GMT-1")
    starts = pd.date_range(
        start, start + pd.DateOffset(months=months), freq=f"{minutes}min", inclusive="left"
    )
    middles = starts + pd.Timedelta(minutes=minutes / 2)
    zenith = pvlib.solarposition.ephemeris(middles, 47.4, 8.5)["apparent_zenith"].to_numpy()
    height = np.cos(np.radians(zenith)).clip(0)
    dni, dhi = 900 * height**0.3, 100 * height
    return (
        middles,
        zenith,
        [f"{g:.1f},{b:.1f},{d:.1f}" for g, b, d in zip(dni * height + dhi, dni, dhi, strict=True)],
    )


def epw(middles, light, place="Testville", comment=""):
    rows = [
        f"{t.year},{t.month},{t.day},{t.hour + 1},60,?{',' * 7},{each}"
        for t, each in zip(middles, light, strict=True)
    ]
    return "\n".join([f"LOCATION,{place},-,XXX,made up,000000,{SITE},100", f"COMMENTS 2,{comment}", *rows])


def sam(middles, light, hour=lambda t: t.hour):
    rows = [f"{t.year},{t.month},{t.day},{hour(t)},{each}" for t, each in zip(middles, light, strict=True)]
    return "\n".join(["Latitude,Longitude,Time Zone", SITE, "Year,Month,Day,Hour,GHI,DNI,DHI", *rows])


def tmy3(middles, light):
    rows = [
        f"{t.month}/{t.day}/2019,{t.hour + 1}:00:00,{each}" for t, each in zip(middles, light, strict=True)
    ]
    head = "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2)),DHI (W/m^2)"
    return "\n".join(['0,"A, B",NA,1,47.4,8.5,100,"Version 3"', head, *rows])


FORMS = {
    "an EPW of quarter hours": (15, epw),
    "a comma in the place's name": (60, lambda *year: epw(*year, place='"Testville, North"')),
    "the same without quotes": (60, lambda *year: epw(*year, place="Testville, North")),
    "padded by a spreadsheet": (60, lambda *year: epw(*year).replace("\n", ",,,,,\n")),
    "with semicolons": (60, lambda *year: epw(*year).replace(",", ";").replace(".", ",")),
    "PVGIS's EPW, in UTC": (
        60,
        lambda middles, light: epw(
            middles.tz_convert("UTC"), light, comment="Irradiance Time Offset (h):-0.5"
        ),
    ),
    "half hours as fractions": (30, lambda *year: sam(*year, hour=lambda t: t.hour + (t.minute - 15) / 60)),
    "half hours without minutes": (30, sam),
    "a vendor's TMY3": (60, tmy3),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_row_gets_the_sun_of_its_own_moment(form):
    minutes, write = FORMS[form]
    middles, zenith, light = clear_year(minutes)
    weather = read_weather(write(middles, light).encode(), "site")
    assert not weather.notes
    assert weather.sun_zenith_deg == pytest.approx(zenith, abs=0.01)


def test_only_the_first_year_counts_and_a_later_leap_day_does_not():
    middles, zenith, light = clear_year(60, months=15)
    weather = read_weather(sam(middles, light).encode(), "site")
    assert weather.sun_zenith_deg == pytest.approx(zenith[:8760], abs=0.01)
    assert "Only its first year" in weather.notes[0]


@pytest.mark.parametrize(
    ("name", "usual", "wall"),
    [
        *((f"tmy_45.000_8.000_2005_2023.{kind}", 2.982, 5.124) for kind in ("csv", "json", "epw")),
        ("NLD_Amsterdam062400_IWEC.epw", 2.986, 5.666),
        ("test_read_psm3.csv", 2.965, 4.554),
        ("solaranywhere_tdy_tmy3.csv", 2.857, 4.692),
    ],
)
def test_real_files(name, usual, wall, public_data):
    angles, iam = columns(PLAIN_GLASS)
    glass = Result(analyze(angles, iam=iam))
    weather = read_weather((public_data / "weather-real" / name).read_bytes(), name)
    losses = [estimate_energy(glass, plane, [weather])["loss_percent"] for plane in (Plane(), EAST_WALL)]
    assert losses == pytest.approx([usual, wall], abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("LOCATION,nowhere", "no number for the latitude"),
        (f"LOCATION,a,-,X,b,0,{SITE},100", "no rows of values"),
        (
            "Latitude,Longitude,Time Zone\n1,2,3\nYear,Month,Day,Hour,GHI\n2019,1,1,0,0",
            "no column for dni, dhi",
        ),
        (
            f"Latitude,Longitude,Time Zone\n{SITE}\nYear,Month,Day,Hour,GHI,DNI,DHI\n2019,13,1e99,0,0,0,0",
            "valid date",
        ),
        ('{"inputs": {}}', "no typical year"),
        ('{"inputs": ', "not valid JSON at line 1"),
        ("Date (MM/DD/YYYY)", "no number for the latitude"),
    ],
)
def test_a_refusal_names_the_cause_in_labd_s_own_words(text, cause):
    with pytest.raises(InputError, match=cause):
        read_weather(text.encode(), "site")
