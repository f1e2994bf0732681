"""A log is read alike however its logger wrote it, and its result goes wherever a curve goes."""

import datetime
import io
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from labd.errors import InputError
from labd.formats.options import FileOptions
from labd.formats.read.reader import preview, read
from tests.outdoors.days import model_day
from tests.outdoors.logs import clear_day

MOMENT = datetime.datetime(2025, 5, 21, 14, 15, 39, tzinfo=datetime.UTC)
HEADER = "time,aoi,isc,dni,poa"


def readings(text, **options):
    return read(
        text if isinstance(text, bytes) else text.encode(), "log.csv", FileOptions(**options)
    ).readings


@pytest.mark.parametrize(
    ("header", "cells", "units", "offset_h"),
    [
        ("time", "2025-05-21T14:15:39Z", {}, 0),
        ("Timestamp", "2025-05-21 16:15:39+02:00", {}, 2),
        ("Time (UTC+5:30)", "2025/05/21 19:45:39", {}, 5.5),
        ("time", "2025-05-21 14:15:39", {}, None),
        ("time", "21.05.2025 16:15:39", {"time": "Europe/Berlin"}, 2),
        ("time", "5/21/2025 7:15:39 AM", {"time": "UTC-7"}, -7),
        ("time", "21-May-25 2:15:39 PM UTC", {}, 0),
        ("Date,Time", "21/05/2025,14:15:39", {}, None),
        ("time", "1747836939", {}, 0),
        ("time", f"{45798 + 51339 / 86400:.9f}", {}, None),
    ],
)
def test_times_are_read_in_their_usual_forms(header, cells, units, offset_h):
    found = readings(f"{header},aoi,isc,dni,poa\n" + f"{cells},0,9.1,900,1000\n" * 3, units=units)
    assert found.time_s.tolist() == [MOMENT.timestamp()] * 3
    assert (None if found.utc_offset_h is None else found.utc_offset_h[0]) == offset_h


@pytest.mark.parametrize(
    "header",
    [
        "TIMESTAMP,AOI (°),Isc (A),Isc ref (A),T_ambient,Tmod (°C),DNI,GHI,DHI,G_POA,Sun azimuth,Tilt,Azimuth",
        "Time,Angle of incidence,Short-circuit current,Reference current,Air temperature,Module temperature,"
        "Direct normal irradiance,Global horizontal irradiance,Diffuse horizontal irradiance,In-plane irradiance,"
        "Solar azimuth,Tracker tilt,Tracker azimuth",
        "time,aoi,i_sc,ref,temp_air,temp_module,dni,ghi,dhi,poa_global,solar_azimuth,surface_tilt,surface_azimuth",
        "Time,Angle,Isc,Ref,Wind,Temp,Pyrheliometer,GHI,DHI,Pyranometer,Sun azimuth,Tilt,Az",
    ],
)
def test_columns_are_known_by_their_usual_names(header):
    found = readings(f"{header}\n" + f"{MOMENT},30,7.5,9,20,45,900,800,90,880,150,40,120\n" * 3)
    names = ("angle_deg", "isc_a", "temperature_c", "dni_w_m2", "irradiance_w_m2", "tilt_deg", "facing_deg")
    assert [getattr(found, name)[0] for name in names] == [30, 7.5, 45, 900, 880, 40, 120]
    assert found.diffuse_w_m2 is None


def test_a_loggers_title_its_row_of_units_and_other_names():
    text = '"TOA5","Roof","CR1000"\nTIMESTAMP,RECORD,Pos,Ch1,Ch2,Ch3\nTS,RN,deg,mA,kW/m2,W/m2\n,,Smp,Smp,Smp,Smp\n'
    text += f"{MOMENT},1,30,7500,0.9,880\n{MOMENT},2,30,NAN,0.9,880\n"
    with pytest.raises(InputError, match=r"no column was found for 'angle'.*--column angle=NAME"):
        readings(text, columns={"dni": "Ch2"})
    found = readings(text, columns={"angle": "Pos", "isc": "Ch1", "dni": "5", "poa": "Ch3"})
    assert (found.isc_a[0], found.dni_w_m2[0], found.irradiance_w_m2[0]) == (7.5, 900, 880)
    assert np.isnan(found.isc_a[1])


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_a_long_log_keeps_every_number(delimiter):
    day = model_day(1, step_s=2, ways=[0, 2])
    text = day.csv().replace(b",", delimiter.encode())
    found = readings(text.replace(b".", b",") if delimiter == ";" else text)
    assert len(found.time_s) > 800
    for name, column in {"time_s": "time", "tilt_deg": "tracker_tilt_deg", "isc_a": "isc_a"}.items():
        assert getattr(found, name) == pytest.approx(
            day.columns[column], rel=1e-5 * (name != "time_s"), abs=1e-9
        )


def test_a_workbook_with_real_dates():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADER.split(","), *[[MOMENT.replace(tzinfo=None), 0, 9.1, 900, 1000]] * 3):
        book.active.append(row)
    book.save(content)
    assert readings(content.getvalue()).time_s.tolist() == [MOMENT.timestamp()] * 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{HEADER}\n05/06/2025 12:00:05,0,9,900,1000", {}, "--unit date=dmy or --unit date=mdy"),
        (f"{HEADER}\nnoon,0,9,900,1000", {}, "row 2: 'noon' is no time"),
        (f"{HEADER}\n{MOMENT},0,9,900,1000", {"units": {"time": "Mars"}}, "'Mars' is no time zone"),
        (f"{HEADER}\n{MOMENT},0,9,high,1000", {}, "row 2, column 4 'dni': 'high'"),
        (f"{HEADER}\n{MOMENT},0,9,1,900,1000", {}, "6 cells under 5 headers"),
        (f"{HEADER},poa2 (POA)\n{MOMENT},0,9,900,1000,990", {}, "may each be the poa"),
        (
            f"{HEADER}\n{MOMENT},0,9,900,1000",
            {"columns": {"dark": "none"}},
            "'dark' is no column of an outdoor",
        ),
        (
            f"{HEADER}\n{MOMENT},0,9,900,1000",
            {"columns": {"dni": "Beam"}},
            "no single column is called 'Beam'",
        ),
        (f"{HEADER}\n" + "2025-05-21 14:15,0,9,900,1000\n" * 12, {}, "have no seconds"),
    ],
)
def test_what_is_unclear_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        readings(text, **options)


def test_the_page_is_shown_the_logs_columns():
    shown = preview(clear_day().csv(), "day.csv", FileOptions())
    meanings = ["time", "sweep", "angle", "tilt", "azimuth", "isc", "temperature", "dni", "poa"]
    assert ([each["quantity"] for each in shown["columns"]], shown["problem"]) == (meanings, None)


def test_the_result_is_stored_combined_and_reported(labd, tmp_path):
    day, log, stored = clear_day(), tmp_path / "day.csv", tmp_path / "day.json"
    log.write_bytes(day.csv(zone_h=-3.5))
    site = [f"--set={key}={value}" for key, value in day.site.items()]
    assert labd("export", log, "-o", stored, *site).status == 0
    document = json.loads(stored.read_text(encoding="utf-8"))
    first = datetime.datetime.fromtimestamp(day.columns["time"][0], datetime.UTC)
    assert document["protocol_info"]["test_date"] == str(first.date())
    stop = datetime.datetime.fromisoformat(document["measurements"][0]["timestamp"])
    assert 20 <= (stop - first).total_seconds() <= 45 and stop.utcoffset().total_seconds() == -3.5 * 3600
    shown = " ".join(labd("fit", stored, "--all").stdout.split())
    assert "joint fit" in shown and "Diffuse share" in shown and "Zero offset" not in shown
    assert "ordinary bench" not in labd("fit", stored).stdout

    (tmp_path / "again.csv").write_bytes(model_day(4).csv())
    assert labd("report", stored, tmp_path / "again.csv", "-o", tmp_path / "report.html").status == 0
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("joint fit", "Sandia", "Diffuse share", "and the stops", "Alignment of the tracker"):
        assert words in report


def test_the_worked_examples_of_the_manual_pass(labd, monkeypatch):
    root = Path(__file__).parents[2]
    monkeypatch.chdir(root)
    examples = re.findall(
        r"```console\nlabd (.*?)```", (root / "docs/modules.md").read_text("utf-8"), re.DOTALL
    )
    assert len(examples) == 3
    for example in examples:
        assert "PASS" in labd(*example.replace("\\", "").split()).stdout, example
