"""The same stacks in the `tmm` package, and seeded random ones to compare on."""

import numpy as np
import tmm

from labd.optics import Layer, Stack, stack_response


def tmm_response(stack, wavelength_nm, angle_deg, polarisation):
    indices = [stack.ambient, *(layer.index for layer in stack.layers), stack.substrate]
    thicknesses = [np.inf, *(layer.thickness_nm for layer in stack.layers), np.inf]
    kinds = ["i" if layer.coherent is False else "c" for layer in stack.layers]
    angle = np.radians(angle_deg)
    if "i" in kinds:
        found = tmm.inc_tmm(polarisation, indices, thicknesses, ["i", *kinds, "i"], angle, wavelength_nm)
    else:
        found = tmm.coh_tmm(polarisation, indices, thicknesses, angle, wavelength_nm)
    return found["R"], found["T"]


def random_stack(random, absorbing=True):
    def layer():
        if random.random() < 0.25:
            k = 10 ** random.uniform(-8, -4) * absorbing
            return Layer(complex(random.uniform(1.3, 2), k), 10 ** random.uniform(4.5, 6.5), coherent=False)
        k = random.choice([0, 10 ** random.uniform(-3, 0)]) * absorbing
        return Layer(complex(random.uniform(1.05, 4), k), random.uniform(0, 400))

    substrate = complex(random.uniform(1, 4.5), random.choice([0, random.uniform(0, 3)]))
    return Stack([layer() for _ in range(random.integers(0, 8))], substrate)


def largest_difference(count):
    random = np.random.default_rng(7)
    differences = []
    for _ in range(count):
        case = random_stack(random), random.uniform(300, 1500), random.uniform(0, 89)
        differences += [
            np.subtract(stack_response(*case, kind)[:2], tmm_response(*case, kind)) for kind in "sp"
        ]
    return np.abs(differences).max()
