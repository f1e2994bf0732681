import numpy as np
import pytest

from labd.errors import InputError
from labd.optics import Layer, Light, SpectralTable, Stack, fit_film
from tests.optics.peer import tmm_response

ANGLES = np.array([0.0, 20, 40, 50, 60, 70, 80])
GLASS = Stack([], 1.52)
GREEN = Light(SpectralTable([549, 551], [1, 1]))


def true_curve(index, thickness_nm, angles=ANGLES):
    stack = Stack([Layer(index, thickness_nm)], 1.52)
    power = np.array([sum(tmm_response(stack, 550, angle, kind)[1] for kind in "sp") for angle in angles])
    return power / power[0]


def fit(iam, uncertainty=None):
    return fit_film(ANGLES, iam, uncertainty, base=GLASS, light=GREEN)


def holds(found, index, thickness_nm):
    return any(
        r.index[0] <= index <= r.index[1] and r.thickness_nm[0] <= thickness_nm <= r.thickness_nm[1]
        for r in found.ranges
    )


def test_an_exact_curve_gives_its_film():
    found = fit(true_curve(1.29, 110))
    assert (found.index, found.thickness_nm) == pytest.approx((1.29, 110), rel=0.01)
    assert np.ptp(found.ranges[0].thickness_nm) < 20
    assert found.explains_curve and not found.bare_fits


def test_an_error_shared_by_all_points_leaves_the_truth_within_the_ranges():
    measured = true_curve(1.29, 110, ANGLES + 0.2)
    found = fit(measured, 1.05 * np.abs(measured - true_curve(1.29, 110)))
    assert holds(found, 1.29, 110)
    assert found.basis == "uncertainty"


def test_a_loose_curve_fits_several_families():
    found = fit(true_curve(1.29, 110), 0.003)
    assert len(found.ranges) > 1
    assert holds(found, 1.29, 110)


def test_scatter_stands_in_for_a_missing_uncertainty():
    noise = np.random.default_rng(3).normal(0, 0.002, ANGLES.size)
    found = fit(true_curve(1.29, 110) + noise, [0.001] * 6 + [None])
    assert found.basis == "scatter"
    assert holds(found, 1.29, 110)


def test_bare_glass_shows_no_coating():
    assert fit(true_curve(1.29, 0), 0.002).bare_fits


@pytest.mark.parametrize("uncertainty", [None, 0.004])
def test_a_curve_that_no_film_gives_is_called_so(uncertainty):
    assert not fit(np.cos(np.radians(ANGLES)), uncertainty).explains_curve


def test_too_few_points_are_refused():
    with pytest.raises(InputError, match="3 points"):
        fit_film([0, 30, 60, 80, 90], [1, 1, 0.9, 0.7, 0], base=GLASS, light=GREEN)
