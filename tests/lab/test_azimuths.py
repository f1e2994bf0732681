"""One request for several azimuths, and the details of a known sample."""

import datetime
import json
from itertools import pairwise

import pytest

from labd import load_run
from labd.home import home_folder
from labd.lab.lab import Lab
from labd.lab.request import RunRequest
from labd.store.database import Database
from tests.processes import SHORT_SETTINGS, accepted_visits, query, started, wait_for, write_toml
from tests.support import WARM, bench_with, watching_simulations

GROOVED = {**WARM, "sample": {"front": "grooved"}}
SETTINGS = [*SHORT_SETTINGS, "--set=surface=textured"]


def statuses():
    return [status for (status,) in query("SELECT status FROM runs ORDER BY id")]


def test_a_two_axis_night_survives_a_kill_and_resumes(labd, tmp_path, monkeypatch):
    monkeypatch.setattr("labd.report.content.render_html", lambda *_: "the report")  # to be quick
    assert labd("init", "--simulated", "--azimuth-stage", "esp300").status == 0
    slow = write_toml(tmp_path / "slow.toml", {**GROOVED, "speed": 100})
    with started("run", "--azimuth", "45,90", "--scenario", slow, *SETTINGS):
        wait_for(lambda: accepted_visits(1) >= 4)
    assert statuses() == ["running", "queued"]
    with watching_simulations() as built:
        outcome = labd("resume", "--scenario", write_toml(tmp_path / "quick.toml", GROOVED), "--json")
    assert outcome.status == 0 and statuses() == ["completed", "completed"]
    assert json.loads(outcome.stdout)["combined"]["symmetry"]["symmetric"] is False
    assert (home_folder() / "reports" / "run-1-to-2.html").exists()
    for run_id, azimuth_deg in ((1, 45), (2, 90)):
        for point in load_run(run_id)["analysis_results"]["iam_curve"]:
            truth = built[-1].world.sample.iam(point["angle"], azimuth_deg)
            assert point["iam"] == pytest.approx(truth, abs=0.002)


def test_an_azimuth_that_nobody_confirms_is_not_measured(labd, tmp_path, monkeypatch):
    monkeypatch.setattr("labd.lab.job.write_report", lambda document, path=None: None)  # to be quick
    scenario = write_toml(tmp_path / "s.toml", {**WARM, "speed": 200, "operator": {"answers": False}})
    outcome = labd("run", "--azimuth", "0,45,90", "--scenario", scenario, *SHORT_SETTINGS)
    assert outcome.status == 1 and "azimuth of 45°, for run 2" in outcome.stderr
    assert statuses() == ["completed", "interrupted", "paused"] and accepted_visits(2) == 0
    assert json.loads(labd("status", "--json").stdout)["mount"]["azimuth_deg"] == 0


def test_the_azimuths_share_the_night_equally():
    start = datetime.datetime(2099, 1, 1, 22, tzinfo=datetime.UTC)
    request = RunRequest(azimuths_deg=[0, 45, 90], start_at=start, until=start + datetime.timedelta(hours=9))
    with Database() as database:
        runs = Lab(database).add(request, bench_with())["runs"]
    ends = [start, *(datetime.datetime.fromisoformat(run["until"]) for run in runs)]
    assert [after - before for before, after in pairwise(ends)] == [datetime.timedelta(hours=3)] * 3


def test_with_an_azimuth_stage_no_run_waits_for_the_operator(labd):
    labd("init", "--simulated", "--azimuth-stage", "esp300")
    added = json.loads(labd("queue", "add", "--azimuth", "0,90", "--mounted", "--json").stdout)
    assert [run["waits_for"] for run in added["runs"]] == [None, None]
    assert "azimuth stage's travel" in labd("queue", "add", "--azimuth", "0,180").stderr


@pytest.mark.parametrize("azimuths", ["0,360", "0,,90", "nan", "-45", "0;90"])
def test_wrong_azimuths_are_refused(labd, azimuths):
    outcome = labd("run", f"--azimuth={azimuths}")
    assert outcome.status == 2 and "azimuth" in outcome.stderr and statuses() == []


def test_a_known_sample_takes_over_its_details_under_what_is_given_now(labd):
    details = [
        "--set=manufacturer=Acme",
        "--set=cell_width_mm=20",
        "--set=cover_mm=3.2",
        "--set=customer=Kim",
    ]
    labd("queue", "add", "--sample", "A", *details)
    assert "from run 1" in labd("queue", "add", "--sample", "A", "--set=customer=Lee").stderr
    assert "from run" not in labd("queue", "add", "--sample", "B").stderr
    document = load_run(2)
    assert (document["sample_info"]["manufacturer"], document["run"]["customer"]) == ("Acme", "Lee")
    assert document["metadata"]["settings"]["setup"]["cover_mm"] == 3.2


def test_in_an_unattended_night_one_dark_azimuth_does_not_end_the_others(labd, tmp_path):
    labd("init", "--simulated", "--azimuth-stage", "esp300")
    dark = write_toml(tmp_path / "dark.toml", {"faults": [{"kind": "irradiance", "value": 0}]})
    limits = ["--until=+2m", "--set=hold_limit_s=10", *SHORT_SETTINGS]
    assert labd("run", "--azimuth", "0,90", "--scenario", dark, *limits).status == 1
    assert statuses() == ["failed", "failed"]
