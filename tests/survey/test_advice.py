"""The next step, and a survey's ranking, are true for the run that follows."""

import json

import pytest

import labd as library
from tests.formats.samples import ANGLES, ISC


def test_a_profile_of_a_small_cell_is_an_assumption_for_a_large_one():
    profile = [
        [x_mm, 1000 + wobble]
        for x_mm, wobble in zip(range(-10, 11, 5), (0.5, -0.3, 0, 0.4, 0.1), strict=True)
    ]
    setup = {"lamp_distance_m": 1000, "cover_mm": 0, "front_offset_mm": 0, "beam_profile": profile}
    angles, currents = [*ANGLES, *(-angle for angle in ANGLES)], [*ISC, *ISC]
    small, large = (
        library.analyze(angles, currents, setup=setup | {"cell_width_mm": width_mm})["analysis_results"][
            "setup"
        ]
        for width_mm in (20, 182)
    )
    assert "profile covers" not in " ".join(small["assumed"])
    assert "the 20 mm that its profile covers" in " ".join(large["assumed"])
    assert "out to the cell's edges" in large["next_measurement"]


def test_a_survey_ranks_the_sine_error_as_the_next_run_does(labd):
    survey = json.loads(labd("survey", "--sample=M17", "--json").stdout)
    run = json.loads(labd("run", "--sample=M17", "--set=iv_points=0", "--json").stdout)
    promised, found = (
        next(source["uncertainty"] for source in ranking if source["name"] == "sine_error")
        for ranking in (survey["ranking"], run["analysis_results"]["error_sources"])
    )
    assert survey["warnings"] == [] and promised == pytest.approx(found, rel=0.1)
