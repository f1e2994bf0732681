import json
from pathlib import Path

import pytest

from labd.bench.file import load_bench
from labd.store import queue
from labd.store.database import Database
from labd.store.runs import transition
from tests.processes import SHORT_SETTINGS
from tests.support import bench_with, submit


def order(labd):
    return [(run["id"], run["waits_for"]) for run in json.loads(labd("queue", "list", "--json").stdout)]


def next_id():
    with Database() as database, database.reading() as connection:
        run = queue.first_due(queue.queued_runs(connection))
        return run.id if run and queue.is_mounted(connection, run, queue.bench_of(connection, run)) else None


def test_add_reorder_and_remove(labd):
    for _ in range(3):
        assert labd("queue", "add", "iam-001").status == 0
    labd("queue", "move", 3, 1)
    labd("queue", "remove", 1)
    labd("queue", "add", "iam-001")
    assert order(labd) == [("3", None), ("2", None), ("4", None)]
    assert next_id() == 3
    refused = labd("queue", "remove", 1)
    assert refused.status == 2 and "it is aborted" in refused.stderr


def test_a_run_for_later_lets_others_pass(labd):
    labd("queue", "add", "iam-001", "--at", "+2h")
    assert next_id() is None
    labd("queue", "add", "iam-001", "--at", "2020-01-01T00:00")
    assert order(labd) == [("1", "time"), ("2", None)] and next_id() == 2


@pytest.mark.parametrize("other", [["--sample", "B"], ["--sample", "A", "--azimuth", "90"]])
def test_another_sample_or_azimuth_waits_for_the_operator_and_nothing_overtakes_it(labd, other):
    labd("queue", "add", "iam-001", "--sample", "A")
    labd("queue", "confirm", 1)
    labd("queue", "remove", 1)
    assert "labd queue confirm 2" in labd("queue", "add", "iam-001", *other).stderr
    labd("queue", "add", "iam-001", "--sample", "A")
    assert order(labd) == [("2", "mount"), ("3", None)] and next_id() is None
    labd("queue", "confirm")
    assert order(labd) == [("2", None), ("3", "mount")] and next_id() == 2


def test_turning_the_stage_for_mounting_makes_every_run_wait(labd):
    labd("queue", "add", "iam-001", "--sample", "A")
    assert "at -45.000°" in labd("move", "-45").stdout
    assert order(labd) == [("1", "mount")]


def test_the_very_first_mount_can_be_confirmed_while_queueing(labd):
    labd("queue", "add", "iam-001", "--sample", "A")
    labd("queue", "add", "iam-001", "--sample", "B", "--mounted")
    assert order(labd) == [("1", "mount"), ("2", None)]


def test_a_simulated_trial_does_not_change_what_is_on_the_real_stage(labd, monkeypatch):
    monkeypatch.setattr("labd.report.content.render_html", lambda *_: "the report")  # to be quick
    real = load_bench(Path(__file__).parents[2] / "config" / "bench-small-cell.toml")
    with Database() as database:
        first, _ = (submit(database, real, sample_id=name) for name in "AB")
        with database.writing() as connection:
            queue.set_mount(connection, first, real.labels)
    assert labd("run", "iam-001", "--sample", "B", *SHORT_SETTINGS).status == 0
    assert order(labd) == [("1", None), ("2", "mount")]


def test_a_run_that_has_begun_is_not_ended_for_good_by_leaving_the_queue(labd):
    with Database() as database:
        run = submit(database, bench_with())
        with database.writing() as connection:
            for event in ("start", "interrupt", "resume"):
                transition(connection, run.id, event)
    labd("queue", "remove", 1)
    assert json.loads(labd("runs", "--json").stdout)[0]["status"] == "paused"


def test_confirming_a_run_behind_another_sample_says_how_to_let_it_pass(labd):
    for sample in "ab":
        labd("queue", "add", "iam-001", "--sample", sample)
    assert "labd queue move 2 1" in labd("queue", "confirm", 2).stderr
    assert labd("queue", "confirm", 1).stderr == ""


def test_queueing_says_when_the_run_will_start_and_end(labd):
    outcome = labd("queue", "add", "iam-001", "--at", "2099-01-01T22:00", "--until", "2099-01-02T07:00")
    assert "from 2099-01-01 22:00, until 2099-01-02 07:00" in outcome.stdout
