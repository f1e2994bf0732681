import numpy as np
import pytest

from labd.errors import InputError
from labd.optics import Layer, SpectralTable, Stack, stack_response
from tests.optics.peer import largest_difference, random_stack, tmm_response

pytestmark = pytest.mark.filterwarnings("error")

GLASS = Stack([], 1.5)


def test_random_stacks_agree_with_tmm():
    assert largest_difference(300) < 1e-10


def test_clear_layers_absorb_nothing():
    random = np.random.default_rng(1)
    for _ in range(40):
        stack = random_stack(random, absorbing=False)
        found = stack_response(stack, [300, 633, 1500], np.linspace(-90, 90, 13))
        assert found.R.shape == (3, 13)
        np.testing.assert_allclose(found.R + found.T, 1, rtol=0, atol=1e-12)


def test_a_quarter_wave_layer_reflects_nothing():
    assert stack_response(Stack([Layer(1.5, 100)], 2.25), 600).R < 1e-25


def test_p_light_is_not_reflected_at_brewsters_angle():
    brewster = np.degrees(np.arctan(1.5))
    reflected = [stack_response(GLASS, 550, brewster, kind).R for kind in ("p", "s", "unpolarised")]
    assert reflected == pytest.approx([0, (5 / 13) ** 2, (5 / 13) ** 2 / 2], abs=1e-14)


def test_a_thick_pane_is_incoherent_unless_told_otherwise():
    assert stack_response(Stack([Layer(1.5, 3e6)], 1.0), 600).T.item() == pytest.approx(0.96 / 1.04)
    assert stack_response(Stack([Layer(1.5, 3e6, coherent=True)], 1.0), 600).T.item() == pytest.approx(1)


def test_a_matched_absorber_follows_beers_law():
    found = stack_response(Stack([Layer(1.5 + 1e-6j, 3e6)], 1.5, ambient=1.5), 600)
    assert found.A.item() == pytest.approx(1 - np.exp(-4 * np.pi * 1e-6 * 3e6 / 600))


@pytest.mark.parametrize("coherent", [True, False])
def test_a_thick_absorber_reflects_as_its_surface(coherent):
    found = stack_response(Stack([Layer(4 + 3j, 1e9, coherent)], 1.5), 400)
    assert found == pytest.approx((18 / 34, 0, 16 / 34))


@pytest.mark.parametrize(
    "layers",
    [
        [],
        [Layer(1.0, 1e8, coherent=True)],
        [Layer(1.0, 1e6)],
        [Layer(1.0, 1e6), Layer(1.5, 1e6)],
        [Layer(1.6, 1e6)],
    ],
)
def test_total_internal_reflection(layers):
    found = stack_response(Stack(layers, 1.0, ambient=1.5), 550, [45, 60, 89, 90])
    np.testing.assert_allclose([found.R - 1, found.T], 0, atol=1e-9)


@pytest.mark.parametrize("kind", "sp")
def test_light_tunnels_through_a_thin_gap_even_at_the_critical_angle(kind):
    gap = Stack([Layer(1.0, 150)], 2.0, ambient=2.0)
    assert stack_response(gap, 550, 50, kind)[:2] == pytest.approx(
        tmm_response(gap, 550, 50, kind), abs=1e-12
    )
    around = 30 + np.spacing(30.0) * np.arange(-8, 9)
    expected = tmm_response(gap, 550, 30 + 1e-7, kind)[1]
    np.testing.assert_allclose(stack_response(gap, 550, around, kind).T, expected, atol=1e-6)


def test_a_mirror_of_thousands_of_layers_stays_finite():
    mirror = Stack([Layer(4.0, 37.5), Layer(1.25, 120)] * 1000, 1.5)
    assert stack_response(mirror, 600) == pytest.approx((1, 0, 0))


def test_many_layers_agree_with_tmm():
    stack = Stack([Layer(2.3 + 0.001j, 60), Layer(1.4, 100)] * 15, 1.5)
    assert stack_response(stack, 800, 40, "p")[:2] == pytest.approx(
        tmm_response(stack, 800, 40, "p"), abs=1e-12
    )


def test_a_table_is_interpolated():
    table = SpectralTable([800, 400], [1.8, 2.2 + 0.2j])
    found = stack_response(Stack([Layer(table, 70)], table), [400, 500], 30, "p")
    expected = tmm_response(Stack([], 2.1 + 0.15j), 500, 30, "p")[0]
    assert found.R[1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Layer(1.5, -3), "thickness is -3 nm"),
        (lambda: Layer(1.5, np.nan), "thickness is nan"),
        (lambda: Layer(1.5 - 0.1j, 3), "amplify"),
        (lambda: Stack([], 0), "substrate's index is 0"),
        (lambda: Stack([], 1.5, ambient=1 + 1j), "real number"),
        (lambda: Stack([], SpectralTable([400, 500], [1.5, -1])), "at 500 nm is -1"),
        (lambda: SpectralTable([400, 400], [1.5, 1.6]), "two different values at 400"),
        (lambda: stack_response(Stack([], SpectralTable([400, 800], [2, 2])), 801), "801 nm .* 400 to 800"),
        (lambda: stack_response(GLASS, 0.55), "wavelength is 0.55 nm"),
        (lambda: stack_response(GLASS, 550, 91), "angle is 91"),
        (lambda: stack_response(GLASS, 550, 0, "x"), "s, p or unpolarised"),
        (lambda: stack_response(Stack([Layer(0.2 + 3j, 1, coherent=False)], 1.5), 550), "too thin"),
    ],
)
def test_what_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
