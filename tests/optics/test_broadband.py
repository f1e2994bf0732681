import numpy as np
import pytest

from labd.errors import InputError
from labd.optics import (
    FilmBounds,
    Layer,
    Light,
    SpectralTable,
    Stack,
    design_coating,
    ideal_sun,
    stack_iam,
    transmitted_power,
)
from tests.optics.peer import tmm_response

SUN = Light(ideal_sun(), (400, 1400))
SILICON = Stack([], 3.5)


def test_the_power_of_the_spectra():
    assert Light(ideal_sun(), (200, 2200)).power == pytest.approx(999.47, abs=0.005)
    assert Light(band_nm=(280, 4000)).power == pytest.approx(1000.37, abs=0.01)  # ASTM G173's total


def test_bare_glass_has_pvlibs_physical_iam():
    from pvlib.iam import physical

    angles = np.arange(-90.0, 91, 5)
    assert stack_iam(Stack([], 1.526), angles) == pytest.approx(physical(angles, K=0), abs=1e-12)


def test_weighted_power_agrees_with_integrating_tmm():
    from scipy.integrate import quad

    stack = Stack([Layer(1.29, 110), Layer(1.52 + 1e-7j, 3e6, coherent=False), Layer(2, 75)], 3.8 + 0.02j)
    light = Light(ideal_sun(), response=SpectralTable([400, 1100], [0.2, 0.9]))

    def integrand(nm):
        irradiance = 6.16e15 / (nm**5 * (np.exp(2484 / nm) - 1))
        return tmm_response(stack, nm, 65, "s")[1] * irradiance * (nm - 200) / 1000

    assert transmitted_power(stack, light, 65, "s") == pytest.approx(quad(integrand, 400, 1100)[0], rel=1e-5)


def test_close_fringes_average_to_the_incoherent_result():
    light = Light(SpectralTable([495, 500, 505], [0, 1, 0]))
    fringed = Stack([Layer(2.5, 100_000, coherent=True)], 1.0)  # a fringe every 0.5 nm
    assert transmitted_power(fringed, light) / light.power == pytest.approx(2 * 2.5 / (1 + 2.5**2), abs=2e-3)


def test_designs_for_silicon():
    bare, one, two, three = design_coating(SILICON, 3, SUN)
    assert [bare.power, one.power, two.power] == pytest.approx([535.5, 714.9, 759.5], abs=0.05)
    assert one.films[0].index == pytest.approx(3.5**0.5, abs=1e-3)
    assert one.films[0].thickness_nm == pytest.approx(82, abs=0.1)
    assert three.power >= 770.9


def test_a_design_over_angles_beats_a_grid_within_its_bounds():
    base, angles = Stack([Layer(1.52, 3e6)], 1.48), [40, 70]
    found = design_coating(base, 1, SUN, angles, FilmBounds((1.38, 2), (50, 250)))[1]
    grid = [Stack([Layer(n, nm), *base.layers], 1.48) for n in (1.38, 1.45, 2) for nm in range(50, 251, 20)]
    assert found.films[0].index == pytest.approx(1.38)
    assert found.power >= max(transmitted_power(stack, SUN, angles).mean() for stack in grid)


def test_a_design_with_a_fixed_index_is_a_quarter_wave():
    line = Light(SpectralTable([599, 601], [1, 1]))
    found = design_coating(SILICON, 1, line, bounds=FilmBounds((2, 2), (0, 150)))[1]
    assert found.films[0].thickness_nm == pytest.approx(75, abs=0.05)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Light(band_nm=(200, 900)), "200 nm is outside AM1.5G"),
        (lambda: Light(band_nm=(900, 400)), "shorter wavelength first"),
        (lambda: Light(SpectralTable([400, 500], [0, 0])), "no light"),
        (lambda: Light(SpectralTable([400, 500], [1, -1])), "0 or more"),
        (lambda: Light(SpectralTable([0.4, 0.5], [1, 1])), "units"),
        (lambda: stack_iam(Stack([Layer(4 + 3j, 1e6)], 1.5), 30, SUN), "opaque"),
        (lambda: stack_iam(Stack([Layer(1.5, 3e6, coherent=True)], 1), 30, SUN), "too many fringes"),
        (lambda: design_coating(SILICON, 7, SUN), "from 1 to 6"),
        (lambda: FilmBounds(thickness_nm=(-5, 100)), "-5 nm"),
        (lambda: FilmBounds(index=(2, 1.5)), "lower one first"),
    ],
)
def test_what_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
