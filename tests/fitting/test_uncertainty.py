import numpy as np
import pytest
from pvlib import iam
from scipy.optimize import curve_fit

from tests.fitting.sweeps import ANGLES, STOPS, column, current, glass, results_of, run_columns

AT_60_80_85 = [6, 10, 11]


def term(results, name):
    return np.array(results["uncertainty_budget"]["terms"][name]["standard_uncertainty"])


# The protocol's own table of relative effects, in percent, for a_r = 0.16.
@pytest.mark.parametrize(
    ("name", "budget", "expected"),
    [
        ("angle", {"zero_offset_deg": 0.5}, [1.7, 7.7, 18]),
        ("stray_light", {"stray_light_percent": 0.1}, [0.11, 0.77, 2.6]),
        ("geometry", {"lamp_distance_m": 1, "axis_offset_mm": 2, "cell_width_mm": 0}, [0.54, 2.1, 4.3]),
        ("geometry", {"lamp_distance_m": 1, "axis_offset_mm": 0, "cell_width_mm": 156}, [1.3, 2.0, 2.2]),
        ("polarisation", {"polarisation_percent": 10}, [1.0, 2.6, 3.2]),
    ],
)
def test_terms_match_the_protocols_table(name, budget, expected):
    angle = ANGLES[:-1]
    results = results_of({"angle_deg": angle, "isc_a": current(angle, iam.martin_ruiz)}, budget)
    assert (100 * term(results, name) / column(results))[AT_60_80_85] == pytest.approx(expected, rel=0.1)


def test_terms_add_in_squares_and_say_what_was_assumed():
    results = results_of(run_columns(noise=5e-4), {"polarisation_percent": 2})
    terms = results["uncertainty_budget"]["terms"]
    assert column(results, "uncertainty") == pytest.approx(
        2 * np.sqrt(sum(term(results, t) ** 2 for t in terms))
    )
    assert {name for name in terms if not terms[name]["assumed"]} == {
        "repeatability",
        "stray_light",
        "polarisation",
    }


def test_one_side_has_an_angle_term_that_covers_an_ordinary_offset():
    one = results_of(run_columns(np.r_[ANGLES, 0], offset_deg=0.3, noise=5e-4))
    both = results_of(run_columns(STOPS, offset_deg=0.3, noise=5e-4))
    assert term(one, "angle")[10] == pytest.approx(abs(column(one)[10] - glass(80)), rel=0.1)
    assert term(one, "angle")[10] > 20 * term(both, "angle")[10]


def test_without_a_basis_there_is_no_uncertainty():
    for given in ({"isc_a": current(ANGLES)}, {"iam": glass(ANGLES)}):
        results = results_of({"angle_deg": ANGLES, **given})
        assert {point["uncertainty"] for point in results["iam_curve"]} == {None}
        assert results["uncertainty_budget"] is None


def test_a_stated_uncertainty_is_kept_and_may_be_fully_correlated():
    angle, stated = ANGLES[:-1], np.full(12, 0.004)
    results = results_of({"angle_deg": angle, "iam": iam.martin_ruiz(angle), "iam_uncertainty": stated})
    shifted = curve_fit(iam.martin_ruiz, angle, iam.martin_ruiz(angle) + stated / 2, [0.16])[0][0]
    assert column(results, "uncertainty") == pytest.approx(stated)
    error = results["all_model_fits"]["martin_ruiz"]["parameters"]["a_r"]["error"]
    assert error == pytest.approx(0.16 - shifted, rel=0.02)


def test_the_shared_reference_is_carried_into_a_r():
    """Against a Monte Carlo of the plain formula; ignoring the correlation would give about half."""
    quiet = dict.fromkeys(
        [
            "angle_scale_percent",
            "angle_repeatability_deg",
            "zero_offset_deg",
            "monitor_noise_percent",
            "monitor_drift_percent_per_hour",
            "temperature_c",
            "nonlinearity_percent",
            "stray_light_percent",
            "axis_offset_mm",
            "cell_width_mm",
            "polarisation_percent",
        ],
        0,
    )
    angle, rng = ANGLES[:-1], np.random.default_rng(1)
    results = results_of(
        {"angle_deg": angle, "isc_a": current(angle)}, quiet | {"repeatability_percent": 0.2}
    )
    draws = rng.normal(1, 0.002, (500, 12))
    spread = np.std([curve_fit(iam.martin_ruiz, angle, glass(angle) * d / d[0], [0.16])[0] for d in draws])
    assert results["all_model_fits"]["martin_ruiz"]["parameters"]["a_r"]["error"] == pytest.approx(
        spread, rel=0.1
    )


def test_scatter_between_sweeps_that_the_repeats_do_not_show_is_counted():
    columns = run_columns(sweeps=20, noise=1e-4)
    columns["isc_a"] *= np.random.default_rng(2).normal(1, 0.003, 20 * len(STOPS))[columns["visit"]]
    expected = 0.003 * np.sqrt(1 / 40 + 1 / 20)  # 40 visits to an angle, over the 20 references beside them
    assert term(results_of(columns), "repeatability")[1:5] == pytest.approx(expected, rel=0.2)
