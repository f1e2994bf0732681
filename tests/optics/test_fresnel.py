import numpy as np
import pytest

from labd.errors import InputError
from labd.optics import fresnel_ar


def test_the_default_coating():
    expected = [1, 0.999049, 0.988786, 0.967553, 0.905714, 0.707046]
    assert fresnel_ar([0, 30, 50, 60, 70, 80]) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("n_ar", [1.0, 1.56])
def test_a_coating_that_matches_a_neighbour_leaves_bare_glass(n_ar):
    from pvlib.iam import physical

    angles = np.arange(-89.0, 90)
    assert fresnel_ar(angles, n_ar) == pytest.approx(physical(angles, n=1.56, K=0), abs=1e-12)


@pytest.mark.filterwarnings("error")
def test_the_edges():
    np.testing.assert_array_equal(fresnel_ar([[90, -120], [np.inf, np.nan]]), [[0, 0], [0, np.nan]])
    assert fresnel_ar(60, n_ar=1.0, n_air=1.5, n_glass=1.1) == 0  # past both critical angles
    assert isinstance(fresnel_ar(30), float)


@pytest.mark.parametrize("n_ar", [0, -1, np.nan])
def test_an_impossible_index_is_refused(n_ar):
    with pytest.raises(InputError, match="n_ar"):
        fresnel_ar(30, n_ar)
