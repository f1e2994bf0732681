"""A home as release 0.2 left it at /lab/home, opened at another place.

Run 1 is of M1 with a front offset of 9 mm. Survey 2 found 1.3 mm, but run 3 took the 9 mm over. Run 4 took one
sweep under the near lamp, and one under the far lamp after survey 5. Run 6 failed in its second sweep.
"""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import pytest

from labd import list_runs, load_run
from tests.histories.terminal import labd, labd_json
from tests.lab.test_sequences import fact, run, world
from tests.processes import query

STORED = Path(__file__).parent / "home-0.2"


def lay_out(home, written_at="/lab/home"):
    shutil.copytree(STORED, home, ignore=shutil.ignore_patterns("*.sql"), dirs_exist_ok=True)
    with contextlib.closing(sqlite3.connect(home / "labd.db")) as connection:
        connection.executescript(
            (STORED / "labd.sql").read_text(encoding="utf-8").replace("/lab/home", written_at)
        )


@pytest.fixture(params=["moved", "copied", "in place"], autouse=True)
def old_home(request, home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("labd.report.content.render_html", lambda *_: "the report")
    original = {"moved": Path("/lab/home"), "copied": tmp_path / "original", "in place": home}[request.param]
    lay_out(home, original.as_posix())
    if request.param == "copied":
        lay_out(original, original.as_posix())


def test_its_survey_is_found_and_counts_above_the_value_that_it_took_over():
    assert labd_json("survey", "--show")["setup"]["lamp_distance_m"] == pytest.approx(3, rel=0.1)
    new = run(*world("far"), "--mounted")
    assert fact(new, "front_offset_mm")["value"] == pytest.approx(1.3, abs=0.5)
    assert len({each["bench_uuid"] for each in list_runs()}) == 1
    assert labd_json("survey", "--forget") == {"forgotten": True} and labd("survey", "--show").status == 2


def test_its_sweeps_get_their_own_facts_only_when_it_is_derived_again():
    assert "earlier_parts" not in load_run(4)["metadata"]
    again = load_run(4, again=True)
    [before] = again["metadata"]["earlier_parts"]
    distances_m = [fact(each, "lamp_distance_m")["value"] for each in ({"metadata": before}, again)]
    assert distances_m == pytest.approx([1.2, 3], rel=0.1)


def test_its_hold_its_answers_and_its_failed_run_go_on():
    assert labd_json("status")["queue_hold"]["run_id"] == "6"
    assert query("SELECT value FROM answers WHERE run_id = 2 AND name = 'cell_width_mm'") == [(156,)]
    assert labd_json("resume", *world())["run"]["status"] == "completed"


def test_two_copies_give_a_run_the_same_uuid(tmp_path, monkeypatch):
    ours = [each["uuid"] for each in list_runs()]
    lay_out(tmp_path / "copy")
    monkeypatch.setenv("LABD_HOME", str(tmp_path / "copy"))
    assert [each["uuid"] for each in list_runs()] == ours and len(set(ours)) == 6
