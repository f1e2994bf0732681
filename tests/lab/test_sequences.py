"""Ordinary sequences of commands, each against the simulator's truth or the same result by another route."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from fastapi.testclient import TestClient

from labd import amend_run, analyze_file, list_runs, load_readings, load_run
from labd.bench.file import load_bench
from labd.daemon.server import build_app
from labd.lab.owner import BenchOwner
from labd.lab.worker import Worker
from labd.store.database import Database
from tests.histories.history import QUICK, SWEEP
from tests.histories.promises import curve_of, differ
from tests.histories.terminal import labd, labd_json
from tests.histories.world import scenario_of, true_iam
from tests.processes import accepted_visits, query, started, wait_for, write_toml
from tests.support import WARM

ALPHA = "isc_temperature_coefficient_per_k"
STALL = {"kind": "stall", "instrument": "stage", "at_s": 58}  # in the second sweep
EVERYTHING = "ruler,linearity,profile,polariser"


@pytest.fixture(autouse=True)
def bench_file(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("labd.report.html.chart_svg", lambda *_: b"")
    labd("init", "--simulated")
    return home / "bench.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def world(lamp="near", glass="coated", offset_mm=1.3, **more):
    return ["--scenario", write_toml("world.toml", scenario_of(lamp, glass, offset_mm) | more)]


def run(*options, sample="M1"):
    return labd_json("run", *SWEEP, "--sample", sample, *options)


def survey(*options, steps=EVERYTHING, sample="M1"):
    return labd_json("survey", *QUICK, "--only", steps, "--sample", sample, *options)


def error_of(document, glass="coated"):
    truth = true_iam(glass)
    return max(abs(iam - truth(angle)) for angle, iam, _ in curve_of(document))


def fact(document, name):
    return next(each for each in document["metadata"]["facts"] if each["key"].endswith(f".{name}"))


def checks_of(document):
    return {each["name"]: each for each in document["analysis_results"]["validation"]["checks"]}


def refitted(run_id):
    labd("export", run_id, "--format", "readings", "-o", "readings.csv")
    return analyze_file("readings.csv")


@pytest.mark.parametrize("meanwhile", ["nothing", "another sample is surveyed", "the old run is amended"])
def test_a_newer_survey_counts_and_not_the_value_of_an_earlier_run(meanwhile):
    run(*world(offset_mm=9), "--set", "front_offset_mm=9")
    survey(*world())
    if meanwhile == "another sample is surveyed":
        survey(*world(offset_mm=5), steps="ruler", sample="M2")
    elif meanwhile == "the old run is amended":
        amend_run(1, {"front_offset_mm": 9.1}, reason="It was misread.")
    again = run(*world())
    assert error_of(again) < 0.004
    assert (fact(again, "front_offset_mm")["origin"], fact(again, "front_offset_mm")["source"]) == (
        "survey",
        "run 2",
    )


def test_a_value_is_taken_over_until_the_bench_file_gives_a_newer_one(bench_file):
    edit(bench_file, "# front_offset_mm = 1.5", "front_offset_mm = 2")
    survey(*world())
    run(*world(), "--set", "front_offset_mm=5")
    edit(bench_file, "current_limit_a = 0.5", "current_limit_a = 0.4")
    for _ in range(2):
        taken = fact(run(*world()), "front_offset_mm")
        assert (taken["value"], taken["origin"], taken["source"]) == (5, "earlier_run", "run 2")
    edit(bench_file, "front_offset_mm = 2", "front_offset_mm = 1.3")
    assert fact(run(*world()), "front_offset_mm")["value"] == 1.3


@pytest.mark.parametrize("stated", [[], ["--set", "lamp_distance_m=1.2"]])
def test_readings_keep_their_own_facts_when_the_lamp_is_swapped(stated):
    survey(*world())
    failed = run(*world(faults=[STALL]), "--repeat", 2, *stated)
    assert (failed["run"]["status"], failed["run"]["sweeps_done"]) == ("failed", 1)
    survey(*world("far"))
    assert not differ(curve_of(load_run(2)), curve_of(failed), 1e-12)

    resumed = labd_json("resume", 2, *world("far"))
    assert (resumed["run"]["verdict"], resumed["analysis_results"]["sweeps"]) == ("pass", 2)
    assert error_of(resumed) < 0.004
    [before] = resumed["metadata"]["earlier_parts"]
    distances_m = [fact(each, "lamp_distance_m")["value"] for each in ({"metadata": before}, resumed)]
    assert distances_m == pytest.approx([1.2, 3], rel=0.1)
    assert not differ(curve_of(refitted(2)), curve_of(resumed))
    assert "(sweep 1)" in " ".join(labd("show", 2, "--facts").stdout.split())


def test_a_sweep_is_not_finished_under_other_facts_than_it_began_with(bench_file):
    run(*world(faults=[{**STALL, "at_s": 25}]))
    edit(bench_file, "# lamp_distance_m = 2.0", "lamp_distance_m = 1.2")
    labd("resume", 1, *world())
    assert {row["segment"] for row in load_readings(1) if row["accepted"] and row["kind"] == "point"} == {3}


@pytest.mark.parametrize("at_s", [55, 58])
def test_sweeps_of_another_glass_are_set_apart(at_s):
    assert run(*world(faults=[{**STALL, "at_s": at_s}]), "--repeat", 2)["run"]["sweeps_done"] == 1
    resumed = labd_json("resume", 1, *world(glass="plain"))
    assert (resumed["run"]["verdict"], resumed["analysis_results"]["sweeps"]) == ("warning", 1)
    assert "leaves out sweep 1" in checks_of(resumed)["earlier_sweeps"]["message"]
    assert error_of(resumed, "plain") < error_of(resumed, "coated") - 0.005
    assert not differ(curve_of(refitted(1)), curve_of(resumed))


def test_a_simulated_survey_never_corrects_a_real_bench(bench_file):
    data = Path(__file__).parents[1] / "sim" / "benches" / "ordinary_1.csv"
    survey(*world("far"))
    surveyed = analyze_file(data, bench=bench_file)
    assert (
        surveyed["analysis_results"]["corrections"]
        and "simulated bench" in checks_of(surveyed)["note"]["message"]
    )
    labd("init", "--force")
    assert not differ(curve_of(analyze_file(data, bench=bench_file)), curve_of(analyze_file(data)), 1e-12)
    assert labd("survey", "--show").status == 2


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_home_that_is_moved_keeps_its_survey_and_resumes_its_runs(carry, home, tmp_path, monkeypatch):
    found = survey(*world())
    before = run(*world(faults=[STALL]), "--repeat", 2)["run"]
    monkeypatch.setenv("LABD_HOME", str(carry(home, tmp_path / "elsewhere")))
    assert labd_json("survey", "--show")["setup"] == found["setup"]
    resumed = labd_json("resume", *world())
    assert (resumed["run"]["uuid"], resumed["run"]["bench_uuid"]) == (before["uuid"], before["bench_uuid"])
    assert resumed["run"]["status"] == "completed" and error_of(resumed) < 0.004


def test_a_survey_follows_a_renamed_file_and_not_a_second_bench(bench_file):
    survey(*world(), steps="ruler")
    shutil.copy(bench_file, "second.toml")
    assert labd("survey", "--show", "--bench", "second.toml").status == 2
    shutil.move(bench_file, "renamed.toml")
    assert labd("survey", "--show", "--bench", "renamed.toml").status == 0


@pytest.mark.parametrize(
    "during", ["labd.analysis.pipeline.measure_curve", "labd.report.content.build_report"]
)
def test_an_amendment_during_the_last_analysis_is_applied(during, home):
    module, _, name = during.rpartition(".")
    work, changes = getattr(pytest.importorskip(module), name), [{"front_offset_mm": 1.3}]

    def amending(*arguments):
        if changes:
            amend_run("last", changes.pop(), reason="It was measured again.")
        return work(*arguments)

    survey(*world(offset_mm=9))
    with mock.patch(during, amending):
        shown = run(*world())
    assert error_of(shown) < 0.004 and error_of(load_run(2)) < 0.004
    assert list_runs()[0]["a_r"] == shown["run"]["a_r"]
    assert f"{curve_of(shown)[-1][1]:.4f}" in (home / "reports" / "run-2.html").read_text(encoding="utf-8")


def test_an_amended_coefficient_is_exported_with_the_readings(bench_file):
    edit(bench_file, f"# {ALPHA} = 0.0005", f"{ALPHA} = 0.0005")
    first = run(*world())
    amended = amend_run(1, {ALPHA: 0.005}, reason="It is another technology.")
    assert differ(curve_of(amended), curve_of(first), 2e-5)
    assert not differ(curve_of(refitted(1)), curve_of(amended))


@pytest.mark.parametrize(("coefficient", "status"), [(0.005, "completed"), (0, "failed")])
def test_the_runner_corrects_with_the_coefficient_that_was_set(coefficient, status):
    """The sample is 6 K warmer when the run goes on, so its Isc is 3 % higher."""
    cool, warm = ({"isc_coefficient_per_k": 0.005, "ambient_c": celsius} for celsius in (21, 27))
    run(*world(sample=cool, faults=[STALL]), "--repeat", 2, "--set", f"{ALPHA}={coefficient}")
    assert labd_json("resume", *world(sample=warm))["run"]["status"] == status


def daemon():
    return Worker(Database(), BenchOwner(load_bench()))


def test_the_live_curve_of_a_spot_is_its_iam():
    spot = Path(__file__).parents[2] / "config" / "scenario-spot.toml"
    assert labd("run", "--scenario", spot, "--set", "illumination=spot").status == 0
    points = TestClient(build_app(daemon())).get("/api/runs/1/points").json()
    at_70 = [point["iam"] for point in points if abs(point["angle_deg"]) == 70]
    assert at_70 == pytest.approx([true_iam("coated")(70)] * 2, abs=0.01)


def test_the_daemon_reads_its_bench_file_again_and_a_broken_one_holds_the_queue(bench_file):
    worker = daemon()
    labd("queue", "add", *SWEEP, *world())
    edit(bench_file, "current_limit_a = 0.5", "current_limit_a = 0,3")
    worker._take_next()
    status = worker.lab.status()
    assert "write decimals with a point" in status["queue_hold"]["reason"] and len(status["queue"]) == 1

    edit(bench_file, "current_limit_a = 0,3", "current_limit_a = 0.3")
    worker.lab.resume(None)
    worker._take_next()
    assert load_run(1)["metadata"]["bench"]["source_meter"]["current_limit_a"] == 0.3


def combined(*sources):
    outcome = labd("export", *sources, "-o", "combined.json")
    assert outcome.status == 0, outcome.stderr
    return analyze_file("combined.json")


@pytest.mark.parametrize("form", ["csv", "readings", "xlsx", "json"])
def test_the_exports_of_two_simulated_runs_combine(form):
    names = [f"{number}.{form if form != 'readings' else 'csv'}" for number in (1, 2)]
    for number, name in enumerate(names, 1):
        run(*world(seed=number))
        labd("export", number, "--format", form, "-o", name)
    assert len(combined(*names)["combined"]["members"]) == 2
    assert "given twice" in labd("energy", names[0], f"./{names[0]}").stderr
    if form in ("readings", "json"):
        assert "are the same run" in labd("energy", 1, names[0]).stderr


def test_two_uploads_with_one_name_combine():
    api = TestClient(build_app(daemon()))
    benches = Path(__file__).parents[1] / "sim" / "benches"
    ids = [
        api.post("/api/files?name=a.csv", content=(benches / f"ordinary_{n}.csv").read_bytes()).json()["id"]
        for n in (1, 2)
    ]
    members = api.get("/api/results", params={"source": ids}).json()["combined"]["members"]
    assert [member["source"] for member in members] == ["a.csv (1)", "a.csv (2)"]


def test_the_order_of_members_with_other_fit_settings_does_not_matter():
    run(*world(), "--set", "weighting=cosine")
    run(*world(seed=2), "--set", "max_fit_angle_deg=70")
    forth, back = (combined(*order)["analysis_results"]["fitting_parameters"] for order in ((1, 2), (2, 1)))
    assert forth["parameters"]["a_r"] == pytest.approx(back["parameters"]["a_r"])
    assert (forth["method"], forth["angle_range"]["max"]) == ("unweighted least squares", 80)


def test_members_under_different_spectra_give_a_warning(bench_file):
    run(*world())
    edit(bench_file, "\n[stage]", 'spectrum = "white LED"\n[stage]')
    run(*world(seed=2), "--set", "spectrum=white LED")
    for number in (1, 2):
        labd("export", number, "-o", f"{number}.csv")
    for sources in ((1, 2), ("1.csv", "2.csv")):
        assert checks_of(combined(*sources))["spectra"]["status"] == "warning"


def test_too_many_members_are_refused_before_one_is_read():
    refused = labd("export", *(f"{number}.csv" for number in range(101)), "-o", "all.json")
    assert refused.status == 2 and "at most 100" in refused.stderr


def test_each_value_shows_its_true_origin(bench_file):
    assert fact(run(*world(), sample="unknown"), "axis_offset_mm")["origin"] == "assumed"
    edit(bench_file, "# cover_mm = 3.65", "cover_mm = 3.65")
    survey(*world(), steps="ruler")
    run(*world(), "--set", "manufacturer=Helio")
    run(*world(), "--set", "cell_width_mm=156")
    document = amend_run(4, {"customer": "Acme"}, reason="It was left out.", author="Kim")
    origins = {"cover_mm": "bench_file", "lamp_distance_m": "survey", "manufacturer": "earlier_run"}
    origins |= {
        "cell_width_mm": "request",
        "customer": "amendment",
        ALPHA: "default",
        "temperature_c": "assumed",
    }
    assert {name: fact(document, name)["origin"] for name in origins} == origins
    assert all(fact(document, name)["since"] for name in list(origins)[:5])
    labd("report", 4, "-o", "report.html", "--appendix")
    for text in (labd("show", 4, "--facts").stdout, Path("report.html").read_text(encoding="utf-8")):
        assert all(words in text for words in ("the survey in run 2", "amended by Kim", "assumed by labd"))
        assert "Stated:" not in text


def test_an_aborted_run_keeps_the_reason_of_its_fault():
    reason = run(*world(faults=[STALL]), "--repeat", 2)["run"]["reason"]
    labd("abort", 1)
    assert reason in list_runs()[0]["reason"]
    assert [event["kind"] for event in labd_json("events", 1)[-2:]] == ["failed", "aborted"]


def test_a_crash_is_in_the_log_and_leaves_no_visit_pending():
    with started("run", "--scenario", write_toml("slow.toml", {**WARM, "speed": 10}), *SWEEP):
        wait_for(lambda: accepted_visits() > 2 and query("SELECT id FROM visits WHERE pending"))
    for _ in ("before any command has written", "and after one"):
        [last] = [event for event in labd_json("events", 1) if event["kind"] == "interrupted"]
        assert "killed" in last["message"]
        assert not any(row["reason"].startswith("pending") for row in load_readings(1))
        labd("abort", 1)
    assert query("SELECT id FROM visits WHERE pending") == []


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="only root can mount a small disk")
def test_a_full_disk_is_the_reason_and_not_a_crash(tmp_path):
    script = f"""
        mount -t tmpfs -o size=4m none "$LABD_HOME" || exit 77
        export TMPDIR={tmp_path}
        labd() {{ {sys.executable} -m labd "$@"; }}
        labd run --repeat 500 >/dev/null 2>err & until grep -q steady err; do sleep 0.1; done
        cat /dev/zero >"$LABD_HOME/filler"; wait; rm "$LABD_HOME/filler"
        labd runs --json
    """
    ended = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script], capture_output=True, text=True, timeout=120
    )
    if ended.returncode == 77 or "unshare:" in ended.stderr:
        pytest.skip(f"no small disk can be mounted here: {ended.stderr}")
    [stored] = json.loads(ended.stdout)
    assert (
        stored["status"] == "interrupted" and "disk" in stored["reason"] and "killed" not in stored["reason"]
    )


def offset_of(document):
    return fact(document, "front_offset_mm")["value"]


def test_later_runs_follow_the_amendment_of_a_value_that_they_took_over():
    run(*world(), "--set", "front_offset_mm=9")
    run(*world())
    labd("queue", "add", *SWEEP, "--sample", "M1")
    told = labd("amend", 1, "--set", "front_offset_mm=1.3", "--reason", "It was mistyped.").stderr
    assert "Run 2 took the old front_offset_mm over" in told
    assert [offset_of(load_run(number)) for number in (1, 2, 3)] == [1.3, 9, 1.3]
    labd("queue", "remove", 3)
    assert offset_of(run(*world())) == 1.3


def test_a_run_of_the_rear_does_not_hide_the_values_of_the_front():
    survey(*world(offset_mm=9), steps="ruler")
    run(*world(), "--set", "front_offset_mm=1.3")
    run(*world(), "--set", "side=rear")
    assert offset_of(run(*world())) == 1.3


def test_what_a_run_took_over_under_a_wrong_name_is_not_passed_on():
    survey(*world(), steps="ruler")
    run(*world(offset_mm=9), "--set", "front_offset_mm=9", "--set", "customer=Other", sample="M2")
    run(*world(), sample="M2")
    told = labd("amend", 3, "--set", "sample_id=M1", "--reason", "It was mistyped.").stderr
    assert "from its old name or side: customer, front_offset_mm" in " ".join(told.split())
    again = run(*world())
    assert fact(again, "front_offset_mm")["origin"] == "survey" and not again["run"]["customer"]


def test_forgetting_a_survey_does_not_bring_back_the_value_that_it_replaced():
    run(*world(offset_mm=9), "--set", "front_offset_mm=9")
    survey(*world(), steps="ruler")
    labd("survey", "--forget")
    assert "front_offset_mm" not in run(*world())["analysis_results"]["setup"]["stated"]


def test_a_survey_that_the_bench_file_overrules_does_not_outdate_the_value_of_a_run(bench_file):
    edit(bench_file, "# front_offset_mm = 1.5", "front_offset_mm = 9")
    run(*world(), "--set", "front_offset_mm=1.3")
    survey(*world(), "--set", "front_offset_mm=1.3", steps="ruler")
    assert offset_of(run(*world())) == 1.3


def own_protocol(config):
    Path("own").mkdir()
    Path("own/config.json").write_text(json.dumps(config))
    return "own"


@pytest.mark.parametrize("stated_in", ["the lab's protocol", "a queued request", "an export"])
def test_a_value_that_a_survey_contradicts_gives_a_warning(stated_in, bench_file):
    if stated_in == "a queued request":
        labd("queue", "add", *SWEEP, *world(), "--sample", "M1", "--set", "front_offset_mm=9")
    elif stated_in == "an export":
        run(*world(offset_mm=9), "--set", "front_offset_mm=9")
        labd("export", 1, "--format", "readings", "-o", "readings.csv")
    survey(*world())
    if stated_in == "a queued request":
        daemon()._take_next()
        document = load_run(1)
    elif stated_in == "an export":
        document = analyze_file("readings.csv", bench=bench_file)
    else:
        document = run(own_protocol({"setup": {"front_offset_mm": 9}}), *world())
    check = checks_of(document)["setup"]
    assert check["status"] == "warning" and "front_offset_mm" in check["message"]
    if stated_in == "the lab's protocol":
        assert error_of(run(*world())) < 0.004


def test_a_resumed_run_keeps_the_warning_about_the_light_of_its_first_sweep(bench_file):
    edit(bench_file, "\n[stage]", 'spectrum = "white LED"\n[stage]')
    run(*world(faults=[STALL]), "--repeat", 2)
    edit(bench_file, 'spectrum = "white LED"', "")
    resumed = labd_json("resume", *world())
    assert resumed["run"]["verdict"] == "warning" and "white LED" in resumed["metadata"]["deviations"][0]


def test_an_export_keeps_its_settings_under_a_protocol_that_does_not_state_them():
    spot = {**WARM, "lamp": {**WARM["lamp"], "spot_width_mm": 20}, "geometry": {"cell_width_mm": 156}}
    stored = run(
        "--scenario", write_toml("spot.toml", spot), "--set", "illumination=spot", "--set", "side=rear"
    )
    labd("export", 1, "--format", "readings", "-o", "readings.csv")
    again = analyze_file("readings.csv", protocol=own_protocol({}))
    assert not differ(curve_of(again), curve_of(stored)) and again["test_configuration"]["side"] == "rear"
