"""The commands' one implementation, with a worker in this process."""

import contextlib
import dataclasses
import datetime
import math
import sqlite3
import threading
from types import SimpleNamespace
from unittest import mock

import pytest
from fastapi.testclient import TestClient

from labd import InputError
from labd.bench.file import BenchFile
from labd.daemon.server import build_app
from labd.lab.handle import JobHandle, Stop
from labd.lab.lab import Lab
from labd.lab.notify import Notifier
from labd.lab.owner import BenchOwner
from labd.lab.request import RunRequest
from labd.lab.worker import Worker
from labd.results.listing import find_run
from labd.store.database import Database
from tests.processes import wait_for
from tests.support import SHORT, WARM, bench_with, is_safe, watching_simulations

BENCH = bench_with()
SLOW = {**WARM, "speed": 10}


@pytest.fixture
def told(monkeypatch):
    """The notifications that were sent."""
    sent = []
    monkeypatch.setattr(Notifier, "send", lambda self, run, what, body: sent.append(f"{what}: {body}"))
    return sent


@pytest.fixture
def worker(monkeypatch):
    monkeypatch.setattr("labd.lab.job.write_report", lambda document, path=None: None)  # to be quick
    with Database() as database:
        yield Worker(database, BenchOwner(BENCH))


@pytest.fixture
def api(worker):
    return TestClient(build_app(worker))


def add(worker, scenario=WARM, settings=SHORT, **request):
    return worker.lab.add(RunRequest(scenario=scenario, settings=settings, **request), worker.owner.bench)


@contextlib.contextmanager
def measuring(worker):
    """The worker takes its next run meanwhile."""
    thread = threading.Thread(target=worker._take_next)
    thread.start()
    try:
        wait_for(lambda: (worker.lab.status()["progress"] or {}).get("steps"))
        yield
    finally:
        if worker.owner.handle:
            worker.owner.handle.request_stop(Stop("interrupt", "the test has ended"))
        thread.join()


def status_of(worker, run_id):
    return find_run(worker.database, run_id).status


@pytest.mark.parametrize("name", ["last", "001", None])
def test_abort_stops_the_bench_however_the_run_is_named(worker, name):
    add(worker, SLOW)
    with watching_simulations() as built, measuring(worker):
        aborted = worker.lab.abort(name)
        assert worker.owner.handle is None
    assert aborted["status"] == "aborted" and is_safe(built[-1], aborted["duration_s"])


def test_neither_the_daemon_nor_a_terminal_changes_the_mount_or_the_record_in_mid_sweep(worker):
    add(worker, SLOW, sample_id="A")
    add(worker, sample_id="B")
    terminal = Lab(worker.database)
    with measuring(worker):
        for lab in (worker.lab, terminal):
            with pytest.raises(InputError, match="using the stage"):
                lab.confirm_mount("2")
            with pytest.raises(InputError, match="using the stage"):
                lab.add(RunRequest(sample_id="C", mounted=True), BENCH)
            with pytest.raises(InputError, match="using the bench"):
                lab.remove_run("01")
        for name in ("last", None):
            with pytest.raises(InputError, match="using the bench"):
                terminal.abort(name)
        assert status_of(worker, 1) == "running" and len(terminal.queued()) == 1
        assert terminal.status()["request"] is None


@pytest.mark.parametrize(
    "trouble",
    [{"faults": [{"kind": "interlock", "instrument": "shutter"}]}, {"sample": {"reversed_leads": True}}],
)
def test_a_fault_that_needs_a_person_holds_the_queue_and_says_so(worker, told, trouble):
    add(worker, {**WARM, **trouble})
    add(worker)
    worker._take_next()
    worker._take_next()
    assert (status_of(worker, 1), status_of(worker, 2)) == ("failed", "queued")
    assert len(told) == 1 and "The queue is held" in told[0]


def test_a_stall_during_a_check_holds_the_queue_too(worker, api, told):
    stall = {"faults": [{"kind": "stall", "instrument": "stage"}], "stage": {"start_deg": 30}}
    assert not api.post("/api/check", json={"move": True, "scenario": stall}).json()["ok"]
    assert "stage" in worker.lab.status()["queue_hold"]["reason"] and told


def test_a_simulated_daemon_leaves_a_real_run_in_the_queue(worker, tmp_path):
    with mock.patch.object(BenchFile, "is_simulated", False):
        Lab(worker.database).add(RunRequest(), dataclasses.replace(BENCH, path=tmp_path / "real.toml"))
    worker._take_next()
    assert "for a real bench" in worker.lab.queued()[0]["blocked_by"]


@contextlib.contextmanager
def locked(database):
    with contextlib.closing(sqlite3.connect(database.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def test_a_database_that_is_locked_at_the_start_is_tried_again(worker, told, monkeypatch):
    monkeypatch.setattr("labd.store.database.LOCK_SLICE_S", 0.001)
    monkeypatch.setattr("labd.lab.worker.IDLE_POLL_S", 0.01)
    monkeypatch.setattr(Worker, "_watch", lambda self: None)
    add(worker, SLOW)
    worker._recover()
    try:
        with locked(worker.database):
            worker.start()
            wait_for(lambda: told)
        wait_for(lambda: status_of(worker, 1) == "running")
    finally:
        worker.shut_down(Stop("interrupt", "the test has ended"))
        worker.join()
    assert told[0].startswith("is waiting for its database") and worker.lab.status()["queue_hold"] is None


def test_a_pause_that_a_locked_database_did_not_take_is_no_crash(worker, monkeypatch):
    monkeypatch.setattr("labd.store.journal.LOCK_SLICE_S", 0.05)
    add(worker, SLOW)
    with measuring(worker), locked(worker.database):
        worker.owner.handle.request_stop(Stop("pause", "paused by the operator"))
        wait_for(lambda: worker.owner.handle is None)
    Worker(worker.database, BenchOwner(BENCH))._take_next()  # the next daemon
    run = find_run(worker.database, 1)
    assert run.status == "paused" and run.reason.startswith("paused by the operator")


def test_a_paused_run_keeps_its_curve_and_says_that_it_blocks_the_night(worker, api, told, labd):
    add(worker, {**WARM, "speed": 60}, {**SHORT, "iv_points": 20})
    with watching_simulations() as built, measuring(worker):
        wait_for(lambda: len(worker.lab.status()["curve"]) >= 3)
        during = api.post("/api/check").json()
        status = api.post("/api/pause").json()
    assert during["ok"] and "Run 1 is using the bench" in during["warnings"][0]
    assert status["curve_run_id"] == "1" and len(status["iv_curve"]["voltage"]) >= 20
    for point in status["curve"][1:]:
        truth = built[-1].world.sample.iam(abs(point["angle_deg"]))
        assert point["iam"] == pytest.approx(truth, abs=point["uncertainty"] + 0.002)

    assert "Run 1 is paused" in labd("queue", "add", "--at", "22:00").stderr
    assert "BLOCKED" in labd("queue").stdout and "Run 1 is paused" in labd("status").stdout
    add(worker, start_at=datetime.datetime.now())
    for _ in range(2):
        worker._take_next()
    assert [text.split(":")[0] for text in told] == ["paused", "cannot start"]


def test_each_azimuth_is_one_request_to_the_operator(worker, api, told):
    body = {"sample_id": "A", "azimuths_deg": [0, 90], "settings": SHORT, "scenario": WARM}
    estimate = api.post("/api/estimate", json=body).json()
    assert estimate["duration_s"] == pytest.approx(2 * estimate["sweep_s"], abs=1)
    assert [run["azimuth_deg"] for run in api.post("/api/queue", json=body).json()["runs"]] == [0, 90]
    for _ in range(2):
        worker._take_next()
    request = api.get("/api/status").json()["request"]
    assert "azimuth of 90°" in request["text"] and "waiting for its sample" in told[-1]
    assert api.post("/api/answer", json={"id": "mount-1"}).status_code == 400
    assert api.post("/api/answer", json={"id": request["id"]}).json()["request"] is None
    assert worker.lab.queued()[0]["waits_for"] is None


def test_the_rear_of_a_sample_is_another_mount(worker):
    add(worker, sample_id="A", mounted=True)
    add(worker, settings={"side": "rear"}, sample_id="A")
    assert [run["waits_for"] for run in worker.lab.queued()] == [None, "mount"]


def test_the_idle_bench_is_watched_and_gives_way_to_a_check(worker, api):
    worker.owner.scenario = {**WARM, "faults": [{"kind": "disconnect", "instrument": "thermometer"}]}

    def states():
        return {each["role"]: each["state"] for each in worker.owner.live.instruments()}

    worker.start()
    try:
        wait_for(lambda: "unknown" not in states().values())
        live = api.get("/api/status").json()["live"]
        assert states()["thermometer"] == "fault" and live["temperature_c"]["value"] is None
        assert math.isclose(live["irradiance_w_m2"]["value"], 1000, rel_tol=0.02)
        assert live["irradiance_w_m2"]["band"] == [950, 1050] and api.get("/api/conditions").json()["at_s"]
        checked = api.post("/api/check").json()["instruments"]
        assert [each["role"] for each in checked if each["problem"]] == ["thermometer"]
        api.post("/api/move", json={"angle_deg": 45})
        unread = SimpleNamespace(entry=worker.owner.bench.entries["stage"], identity=None, latest=None)
        worker.owner.live.note_instrument(unread, "not yet read again")
        wait_for(lambda: states()["stage"] == "ok")
        assert api.get("/api/status").json()["live"]["angle_deg"]["value"] == pytest.approx(45, abs=0.02)
    finally:
        worker.shut_down(Stop("interrupt", "the test has ended"))
        worker.join()


def test_the_answers_of_the_steering_routes_are_typed(api):
    described = api.get("/openapi.json").json()
    answer = described["paths"]["/api/status"]["get"]["responses"]["200"]["content"]["application/json"]
    name = answer["schema"]["$ref"].rpartition("/")[2]
    assert set(described["components"]["schemas"][name]["properties"]) == set(api.get("/api/status").json())


def test_a_survey_goes_through_the_queue(worker, api):
    api.post("/api/queue", json={"purpose": "survey", "survey_steps": ["ruler"], "scenario": WARM})
    assert api.get("/api/runs/1/survey").status_code == 400
    worker._take_next()
    found = api.get("/api/runs/1/survey").json()
    assert "lamp_distance_m" in found["setup"] and found["ranking"]


def test_the_daemon_waits_for_a_lamp_that_is_out_and_tells_the_operator(worker, told):
    dark = {"kind": "irradiance", "value": 0, "at_s": 30, "duration_s": 600}
    add(worker, {**WARM, "faults": [dark]}, {**SHORT, "hold_limit_s": 100})
    worker._take_next()
    assert [text.split(":")[0] for text in told] == ["has been waiting for 300 s", "goes on", "completed"]


def test_a_run_that_failed_late_has_its_result_in_the_status_and_a_report(worker, monkeypatch):
    reported = []
    monkeypatch.setattr("labd.lab.job.write_report", reported.append)
    add(worker, {**WARM, "faults": [{"kind": "stall", "instrument": "stage", "at_s": 100}]}, repeat=5)
    add(worker)
    worker.lab.remove_run("2")
    worker._take_next()
    [run] = worker.lab.status()["night"]["runs"]
    assert (run["status"], run["verdict"]) == ("failed", "warning") and "analysis_results" in reported[0]
    assert find_run(worker.database, "last").id == 1


def test_a_status_that_is_built_while_a_job_begins_does_not_call_the_bench_idle(worker):
    begins = [lambda: worker.owner.take(JobHandle())]
    with mock.patch("labd.lab.status.left_unsafe", lambda: (begins and begins.pop()()) or []):
        assert worker.lab.status()["task"] == "run"
