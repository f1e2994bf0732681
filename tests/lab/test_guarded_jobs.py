"""Every kind of job is under the guard, and what is safe or mounted has one state on every front."""

import contextlib
import datetime
import json
import re
import sqlite3
import threading
from unittest import mock

import pytest
from fastapi.testclient import TestClient
from labd_sim.scenario import Scenario

from labd import InputError, load_readings
from labd.bench.file import load_bench
from labd.daemon.server import build_app
from labd.errors import OperatorRequired
from labd.lab.owner import BenchOwner
from labd.lab.request import RunRequest
from labd.lab.worker import Worker
from labd.store.database import Database
from tests.histories.terminal import labd, labd_json
from tests.processes import wait_for, write_toml
from tests.support import QUICK, WARM, At, load_survey, simulate, watching_simulations

SHUTTER_OUT = {"faults": [{"kind": "disconnect", "instrument": "shutter"}]}
RUNAWAY = {"faults": [{"kind": "runaway", "instrument": "stage", "at_s": 6}]}
BY_A_PERSON = {**WARM, "speed": 200, "operator": {"answers": False}}


@pytest.fixture(autouse=True)
def bench_file(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("labd.lab.job.write_report", lambda document, path=None: None)
    labd("init", "--simulated")
    return home / "bench.toml"


def new_worker():
    return Worker(Database(), BenchOwner(load_bench()))


@pytest.fixture
def worker():
    return new_worker()


def add(worker, scenario=WARM, **request):
    return worker.lab.add(RunRequest(scenario=scenario, settings=QUICK, **request), worker.owner.bench)


def in_hours(hours):
    return datetime.datetime.now(datetime.UTC) + datetime.timedelta(hours=hours)


def change_runs(home, change):
    with contextlib.closing(sqlite3.connect(home / "labd.db")) as connection, connection:
        connection.execute(f"UPDATE runs SET {change}")


@contextlib.contextmanager
def surveying(worker, steps, faults=(), resumes=False):
    """Yields a function that waits for the next request, and the simulated benches."""
    if not resumes:
        add(worker, {**BY_A_PERSON, "faults": list(faults)}, purpose="survey", survey_steps=steps)
    with watching_simulations() as built:
        thread = threading.Thread(target=worker._take_next)
        thread.start()
        try:
            yield lambda: wait_for(lambda: worker.owner.snapshot()["request"]), built
            thread.join(60)
        finally:
            if thread.is_alive():
                worker.lab.pause()
            thread.join()


@pytest.mark.parametrize(
    "command", [["run"], ["survey"], ["move", "--", "80"], ["check", "--move"], ["contact"]]
)
def test_a_runaway_is_stopped_in_every_job_and_holds_the_queue(command, monkeypatch):
    is_homing = command[0] not in ("run", "move")
    always = {"faults": [{"kind": "runaway", "instrument": "stage", "at_s": 0 if is_homing else 2.5}]}
    monkeypatch.setattr("labd.bench.simulation.check_scenario", lambda *_: _scenario(always))
    with watching_simulations() as built:
        outcome = labd(*command)
    assert outcome.status == 1 and "labd stopped it" in " ".join(
        (outcome.stdout + outcome.stderr).replace("│", "").split()
    )
    assert abs(built[-1].world.stage.reading_deg(1e6)) < (102 if is_homing else 6)
    assert labd_json("status")["queue_hold"]


def _scenario(tables):
    return Scenario.model_validate(tables)


def test_contact_does_not_leave_a_hot_sample_in_the_beam():
    hot = {"faults": [{"kind": "temperature", "value": 95}]}
    with watching_simulations() as built:
        outcome = labd("contact", "--scenario", write_toml("hot.toml", hot))
    assert outcome.status == 1 and "max_temperature_c" in outcome.stderr and not built[-1].world.shutter_open


def test_a_survey_that_waits_is_shaded_and_asks_again_for_what_was_read_in_the_shade(worker):
    dropout = {"kind": "disconnect", "instrument": "thermometer", "at_s": 100, "duration_s": 200}
    with surveying(worker, ["polariser"], [dropout]) as (request, built):
        first = request()
        wait_for(lambda: not built[-1].world.shutter_open)
        worker.lab.answer(first["id"], 0.01)
        assert request()["text"] == first["text"] and built[-1].world.shutter_open
        for value in (51, 49):
            worker.lab.answer(request()["id"], value)

        def leave_the_beam():  # labd asks for that again if it must repeat its last visit after the hold
            if asked := worker.owner.snapshot()["request"]:
                assert asked["task"] == "leave_beam"
                worker.lab.answer(asked["id"])
            return load_survey(worker.owner.bench)

        assert wait_for(leave_the_beam).setup.beam_polarisation_percent == pytest.approx(2)


def test_a_survey_that_is_aborted_reminds_of_its_screen_and_lets_no_run_begin(worker):
    with surveying(worker, ["blocked"]) as (request, _):
        request()
        add(worker)
        assert "screen out of the beam" in worker.lab.abort(None)["reason"]
    worker._take_next()
    status = worker.lab.status()
    assert "screen out of the beam" in status["request"]["text"] and len(status["queue"]) == 1
    assert "screen out of the beam" in labd("status").stdout


def test_half_a_blocked_sweep_does_not_replace_a_whole_one(worker):
    labd("survey", "--only", "blocked", "--set", "warm_up_s=0")
    whole = load_survey(worker.owner.bench).setup.blocked_beam_percent
    with surveying(worker, ["blocked"]) as (request, _):
        worker.lab.answer(request()["id"])
        wait_for(lambda: sum(row["kind"] == "blocked" and row["accepted"] for row in load_readings(2)) > 10)
        worker.lab.pause()
    worker.lab.resume(None)
    with surveying(worker, [], resumes=True) as (request, _):
        worker.lab.answer(request()["id"])
        worker.lab.answer(request()["id"], skip=True)
    assert labd_json("runs")[0]["status"] == "completed"
    assert len(whole) == 15 and load_survey(worker.owner.bench).setup.blocked_beam_percent == whole


@pytest.mark.parametrize("how", ["its time comes", "it is moved ahead", "the other run is removed"])
def test_an_open_request_puts_the_mount_in_doubt_until_somebody_confirms_it(worker, how, home):
    add(worker, sample_id="X", mounted=True, start_at=in_hours(1))
    add(worker, sample_id="Y")
    assert "'Y'" in worker.lab.status()["request"]["text"]
    change_runs(home, "start_at = '2020-01-01T00:00:00+00:00'")
    if how == "it is moved ahead":
        labd("queue", "move", 1, 1)
    elif how == "the other run is removed":
        labd("queue", "remove", 2)
    worker = new_worker()
    worker._take_next()
    status = worker.lab.status()
    assert status["night"]["runs"] == [] and status["mount_doubt"] in labd("status").stdout.replace("\n", " ")
    worker.lab.answer(status["request"]["id"])
    worker._take_next()
    assert [(run["sample_id"], run["status"]) for run in worker.lab.status()["night"]["runs"]] == [
        ("X", "completed")
    ]


@contextlib.contextmanager
def with_the_shutter_s_cable_out():
    with mock.patch("labd.bench.simulation.check_scenario", lambda *_: _scenario(SHUTTER_OUT)):
        yield


@pytest.mark.parametrize("command", [["safe"], ["move", "5"], None], ids=str)
def test_not_known_to_be_safe_stands_on_every_front_until_a_read_back_ends_it(command, bench_file):
    api = TestClient(build_app(new_worker()))
    with with_the_shutter_s_cable_out():
        assert labd(*command).status == 1 if command else api.post("/api/safe").status_code == 503
    api = TestClient(build_app(new_worker()))
    api.post("/api/resume")
    api.post("/api/check")
    assert "NOT known to be safe" in labd("status").stdout
    [unsafe] = api.get("/api/status").json()["unsafe"]
    assert unsafe["path"] == str(bench_file) and "shutter" in unsafe["reason"]
    assert api.post("/api/safe").json()["left_unsafe"] is None and "NOT" not in labd("status").stdout


def test_the_daemon_makes_safe_the_simulated_world_that_it_was_given():
    worker = Worker(Database(), BenchOwner(load_bench(), SHUTTER_OUT))
    with pytest.raises(OperatorRequired, match="NOT CONFIRMED"):
        worker.lab.make_safe()
    assert "shutter" in worker.lab.status()["unsafe"][0]["reason"]


@pytest.mark.parametrize("timed", ["A", "C"])
def test_a_confirmation_without_a_number_is_refused_if_it_may_answer_another_request(worker, timed, home):
    add(worker, sample_id="A", mounted=True, start_at=in_hours(9))
    if timed != "A":
        labd("queue", "remove", 1)
        add(worker, sample_id=timed, start_at=in_hours(9))
    asked = add(worker, sample_id="B")["id"]
    assert "'B'" in worker.lab.status()["request"]["text"]
    change_runs(home, "start_at = '2020-01-01T03:00:00.000+00:00' WHERE start_at IS NOT NULL")
    assert f"'{timed}'" in worker.lab.status()["request"]["text"]
    assert "wait for different samples" in labd("queue", "confirm").stderr
    assert labd("queue", "confirm", asked).stdout == "On the stage: B.\n"


def test_a_hold_does_not_repeat_a_warning_that_is_over():
    with with_the_shutter_s_cable_out():
        labd("move", 5)
    labd("safe")
    status = labd_json("status")
    assert "SAFE" not in status["queue_hold"]["reason"].upper() and status["unsafe"] == []


def test_labd_safe_needs_no_home(bench_file, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("LABD_HOME", str(tmp_path / "a file" / "home"))
    with with_the_shutter_s_cable_out():
        assert "NOT CONFIRMED" in labd("safe", "--bench", bench_file).stderr
    assert str(bench_file) in labd("safe").stdout  # the failure was remembered elsewhere


def test_a_second_screen_cannot_answer_a_hold_that_is_over(worker):
    api = TestClient(build_app(worker))
    simulate_stop = {**WARM, "faults": [{"kind": "stall", "instrument": "stage", "at_s": 20}]}
    add(worker, simulate_stop)
    worker._take_next()
    first = api.get("/api/status").json()["queue_hold"]["id"]
    assert api.post("/api/resume", json={"hold_id": first}).json()["id"] == "1"
    api.delete("/api/queue/1")
    for _ in range(2):
        assert api.post("/api/resume", json={"hold_id": first}).status_code == 400
        api.post("/api/pause")
    assert [api.post("/api/resume").status_code for _ in range(2)] == [200, 400] and worker.lab.queued() == []
    with pytest.raises(InputError):
        worker.lab.resume(None)


def test_the_news_stand_first_and_for_days_until_somebody_has_seen_them(worker, home):
    add(worker, {**WARM, **RUNAWAY}, sample_id="M1")
    worker._take_next()
    change_runs(home, "ended_at = '2020-01-01T03:00:00.000+00:00'")
    api = TestClient(build_app(worker))
    news = api.get("/api/status").json()["news"]
    assert (
        "1 failed" in news["summary"]
        and "ran away" in news["lines"][0]["text"]
        and "resume" in news["next_step"]
    )
    assert labd("status").stdout.startswith("Since you last looked")
    worker.lab.abort("1")
    api.post("/ui/seen", json={"until": news["until"]})
    assert "1 aborted" in labd("status", "--seen").stdout
    assert api.get("/api/status").json()["news"] is None


def test_the_news_say_how_long_a_wait_lasted(worker):
    add(worker, {**WARM, "faults": [{"kind": "irradiance", "value": 0, "at_s": 40, "duration_s": 400}]})
    worker._take_next()
    (wait,) = [line["text"] for line in worker.lab.status()["news"]["lines"] if "safe state" in line["text"]]
    assert 400 < int(re.search(r"then going on at .* after (\d+) s$", wait)[1]) < 600


def test_a_night_that_will_need_a_person_says_so_when_it_is_queued():
    told = labd("queue", "add", "--azimuth", "0,90", "--at", "23:00", "--until", "07:00").stderr
    assert "no azimuth stage" in told and ("02:5" in told or "03:0" in told)


def test_the_computer_is_kept_awake_for_a_job_and_for_a_timed_run(worker):
    with mock.patch("wakepy.keep.running") as running:
        entered, left = running.return_value.__enter__, running.return_value.__exit__
        left.return_value = False
        add(worker, start_at=in_hours(1))
        for _ in range(2):
            worker._take_next()
        assert (entered.call_count, left.call_count) == (1, 0)
        labd("queue", "remove", 1)
        worker._take_next()
        labd("move", 5)
        assert (entered.call_count, left.call_count) == (2, 2)
        assert "awake" not in labd("check").stdout
        entered.return_value.active = False
        assert "cannot keep this computer awake" in labd("check").stdout
        assert json.loads(labd("check", "--json").stdout)["ok"]


def test_a_long_sleep_gives_true_timestamps_a_new_warm_up_and_a_new_reference():
    sleep = {"kind": "sleep", "at_s": 50, "duration_s": 7200}
    result = simulate({**WARM, "faults": [sleep]}, {**QUICK, "warm_up_s": 30}, handle=At(9000))
    assert result.run["status"] == "completed" and len(result.events_of("gap")) == 1
    after = [visit for visit in result.visits if visit["elapsed_s"] > 7200 and visit["accepted"]]
    assert [visit["kind"] for visit in after[:2]] == ["dark", "reference"] and after[0]["elapsed_s"] > 7280
    first, last = (datetime.datetime.fromisoformat(result.readings[at]["timestamp"]) for at in (0, -1))
    assert (last - first).total_seconds() > 7200 and result.wrong_readings() == []
