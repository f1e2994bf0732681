import csv
import datetime
import json
import random
import subprocess
import sys

import pytest

from labd import load_readings, load_run
from labd.bench.file import simulated_bench
from labd.cli.options import parse_time
from labd.home import home_folder
from labd.protocol.definition import merge
from tests.benchmarks.kills import killed_run
from tests.processes import SHORT_SETTINGS, query, write_toml
from tests.support import WARM


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, request):
    if request.function is not test_the_main_job:  # drawing a report takes longer than a short run
        monkeypatch.setattr("labd.report.content.render_html", lambda *_: "the report")
    monkeypatch.chdir(tmp_path)
    write_toml("warm.toml", WARM)


def bench_file(changes):
    return write_toml("bench.toml", merge(simulated_bench().tables, changes))


def test_the_main_job(labd):
    outcome = labd("run", "--sample", "[bold]cell-7")
    assert outcome.status == 0
    for expected in ("SIMULATED", "[bold]cell-7", "85°", "a_r", "PASS"):
        assert expected in outcome.stdout
    assert "warm-up" in outcome.stderr
    assert "cell-7" in (home_folder() / "reports" / "run-1.html").read_text(encoding="utf-8")
    assert labd("show", 1).stdout == outcome.stdout
    document = json.loads(labd("show", "last", "--json").stdout)
    assert json.loads(labd("runs", "--json").stdout) == [document["run"]]
    assert load_run(1, again=True) == document
    assert "SIMULATED" in labd("runs").stdout and "1 completed" in labd("status").stdout
    assert "safe" in labd("events", 1).stdout


def test_a_failed_run_prints_its_document_exports_its_readings_and_resumes(labd):
    write_toml("dark.toml", {**WARM, "faults": [{"kind": "irradiance", "value": 0, "at_s": 12}]})
    outcome = labd(
        "run", "iam-001", "--scenario", "dark.toml", "--json", "--set", "hold_limit_s=60", *SHORT_SETTINGS
    )
    run = json.loads(outcome.stdout)["run"]
    assert (outcome.status, run["status"]) == (1, "failed") and "irradiance" in run["reason"]
    assert labd("export", run["id"], "--format", "readings", "-o", "r.csv").status == 0
    with open("r.csv", encoding="utf-8-sig") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert [float(row["isc_a"]) for row in rows] == [row["isc_a"] for row in load_readings(1)]
    assert {row["accepted"] for row in rows} == {"true", "false"}
    resumed = labd("resume", "--scenario", "warm.toml", "--json")
    assert resumed.status == 0 and json.loads(resumed.stdout)["run"]["status"] == "completed"
    assert "no unfinished run" in labd("resume").stderr


def test_resuming_after_another_sample_needs_the_operator_s_word(labd):
    write_toml("dark.toml", {"lamp": {"irradiance_w_m2": 0}})
    for sample in "AB":
        labd(
            "run",
            "iam-001",
            "--sample",
            sample,
            "--scenario",
            "dark.toml",
            "--set=hold_limit_s=20",
            *SHORT_SETTINGS,
        )
    assert "--mounted" in labd("resume", 1).stderr
    assert labd("resume", 1, "--mounted", "--scenario", "warm.toml").status == 0
    assert "aborted" in labd("abort", 2).stderr and labd("resume", 2).status == 2


def test_a_failed_validation_exits_1(labd):
    outcome = labd("run", "iam-001", "--scenario", "warm.toml", "--set=angles_deg=0,45", "--json")
    assert outcome.status == 1 and json.loads(outcome.stdout)["run"]["verdict"] == "fail"


def test_a_protocol_folder_runs_by_its_path(labd, tmp_path):
    (tmp_path / "mine").mkdir()
    config = {"test_settings": {"angles_deg": [0, 15, 30, 45, 60, 75]}, "sweep": {"iv_points": 0}}
    (tmp_path / "mine" / "config.json").write_text(json.dumps(config), encoding="utf-16")
    document = json.loads(labd("run", "mine", "--scenario", "warm.toml", "--json").stdout)
    assert [entry["angle"] for entry in document["measurements"]] == [0, 15, 30, 45, 60, 75]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: ["--set", "sweep.repeets=4"], "did you mean 'sweep.repeats'"),
        (
            lambda: ["--scenario", write_toml("s.toml", {"lamp": {"noise_pecent": 1}})],
            "did you mean 'noise_percent'",
        ),
        (
            lambda: ["--scenario", write_toml("s.toml", {"faults": [{"kind": "late", "at": 1}]})],
            "did you mean 'at_s'",
        ),
        (lambda: ["--scenario", write_toml("s.toml", {"faults": [{"kind": "late"}]})], "needs an instrument"),
        (lambda: ["--bench", "missing.toml"], "cannot read"),
        (lambda: ["--bench", bench_file({"stage": {"min_deg": -90}})], "takes the stage to -91°"),
        (lambda: ["--set", "sample_info.rated_power=400"], "outside the source meter's limits"),
        (lambda: ["--set", "angles_deg=0,90"], "no curve"),
        (lambda: ["--repeat", "0"], "repeat"),
        (lambda: ["--until", "soon"], "write a time as"),
        (lambda: ["--until", "2020-01-01"], "before it would start"),
    ],
)
def test_wrong_input_is_refused_before_anything_moves(labd, arguments, message):
    outcome = labd("run", "iam-001", *arguments())
    assert outcome.status == 2 and message in outcome.stderr
    assert query("SELECT id FROM runs") == []


def test_a_dry_run_foretells_the_duration(labd):
    plan = json.loads(labd("run", "iam-001", "--dry-run", "--json").stdout)
    assert len(plan["steps"]) == 28 and query("SELECT id FROM runs") == []
    labd("run", "iam-001", "--scenario", "warm.toml", "--set=warm_up_s=0")
    assert plan["duration_s"] == pytest.approx(load_run(1)["run"]["duration_s"], rel=0.1)


def test_align_gives_the_setting_that_takes_the_offset_out(labd):
    write_toml("off.toml", {**WARM, "stage": {"zero_offset_deg": 1.7}})
    normal_deg = float(labd("align", "--scenario", "off.toml").stdout.split("normal_deg = ")[1].split()[0])
    assert load_run(1)["run"]["duration_s"] < 120
    again = labd(
        "align",
        "--scenario",
        "off.toml",
        "--bench",
        bench_file({"stage": {"normal_deg": normal_deg}}),
        "--json",
    )
    assert json.loads(again.stdout)["analysis_results"]["zero_offset_deg"] == pytest.approx(0, abs=0.01)


def test_init_then_check(labd):
    assert labd("init", "--simulated").status == 0
    assert labd("init").status == 2
    assert labd("check").status == 0
    write_toml("reversed.toml", {"sample": {"reversed_leads": True}})
    outcome = labd("check", "--move", "--scenario", "reversed.toml", "--json")
    assert outcome.status == 1 and "leads are reversed" in outcome.stdout


def test_an_overdue_calibration_shows_in_the_check_and_in_the_result(labd):
    bench = bench_file(
        {"pyranometer": {"calibration_due": datetime.date(2020, 1, 31), "certificate": "C-17"}}
    )
    assert "OVERDUE since 2020-01-31" in labd("check", "--bench", bench, "--json").stdout
    document = json.loads(labd("run", "iam-001", "--bench", bench, "--json", *SHORT_SETTINGS).stdout)
    assert document["metadata"]["calibration"]["pyranometer"]["certificate"] == "C-17"
    assert "due on 2020-01-31" in " ".join(
        document["analysis_results"]["quality_metrics"]["validation_warnings"]
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7:00", "2027-03-02T07:00"),
        ("23:30", "2027-03-01T23:30"),
        ("+90m", "2027-03-01T23:30"),
        ("2027-05-01 08:00", "2027-05-01T08:00"),
    ],
)
def test_times(text, expected):
    evening = datetime.datetime(2027, 3, 1, 22).astimezone()
    assert parse_time("--at", text, evening) == datetime.datetime.fromisoformat(expected).astimezone()


def test_a_run_killed_three_times_is_resumed_to_its_end():
    kills, _, flaws = killed_run(random.Random(3), 3)
    assert kills > 0 and flaws == []


@pytest.mark.parametrize(
    ("command", "also_needless"), [("status", "sqlalchemy.dialects.postgresql"), ("--help", "sqlalchemy")]
)
def test_the_quick_commands_import_nothing_heavy(labd, command, also_needless):
    labd("runs")
    script = f"import sys, labd.cli; labd.cli.app(['{command}'], standalone_mode=False); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    assert b"labd.cli" in modules
    assert not {b"numpy", b"alembic", b"fastapi", b"pyvisa", also_needless.encode()} & set(modules)


def test_a_mount_too_far_off_for_align_is_told_to_be_squared_first(labd):
    outcome = labd("align", "--bench", bench_file({"stage": {"normal_deg": 10}}))
    assert outcome.status == 1 and "normal_deg" in outcome.stdout + outcome.stderr
