"""Thin-film optics against the `tmm` package, the design search, and the film fit's coverage."""

import timeit

import numpy as np

from labd.optics import Layer, Light, Stack, design_coating, fit_film, ideal_sun, stack_iam, stack_response
from tests.benchmarks.figure import Figure, show
from tests.optics.peer import largest_difference, tmm_response

FITS = 40


def measure():
    difference = largest_difference(3000)
    agreement = Figure(
        "R and T against tmm, 3000 random stacks", f"{difference:.1e}", "≤ 1e-10", bool(difference <= 1e-10)
    )
    return [agreement, _grid_speed(), *_design(), _film_coverage()]


def _grid_speed():
    stack = Stack([Layer(1.29, 110), Layer(1.9, 60)], 1.52)
    wavelengths, angles = np.linspace(300, 1200, 91), np.linspace(0, 85, 18)

    def peer():
        return [
            tmm_response(stack, nm, angle, kind) for nm in wavelengths for angle in angles for kind in "sp"
        ]

    # The best of five stretches each, so that other work on the machine slows neither unfairly.
    ours_s = (
        min(timeit.repeat(lambda: stack_response(stack, wavelengths, angles), number=100, repeat=5)) / 100
    )
    theirs_s = min(timeit.repeat(peer, number=1, repeat=5))
    return Figure(
        "91 wavelengths × 18 angles, two layers, unpolarised",
        f"{ours_s * 1e3:.2f} ms; tmm {theirs_s * 1e3:.0f} ms; {theirs_s / ours_s:.0f}×",
        "≥ 100×",
        theirs_s / ours_s >= 100,
    )


def _design():
    started = timeit.default_timer()
    power = design_coating(Stack([], 3.5), 3, Light(ideal_sun(), (400, 1400)))[3].power
    took_s = timeit.default_timer() - started
    return [
        Figure("Three-layer design: time", f"{took_s:.2f} s", "< 5 s", took_s < 5),
        Figure("Three-layer design: power", f"{power:.2f} W/m²", "≥ 770.9", power >= 770.9),
    ]


def _film_coverage():
    """Curves with noise and an angle offset, each as large as the stated uncertainty says."""
    random, angles, light = np.random.default_rng(5), np.arange(0.0, 81, 10), Light()
    noise, offset_deg, held = 0.001, 0.1, 0
    for _ in range(FITS):
        index, thickness_nm = random.uniform(1.15, 2.2), random.uniform(40, 250)
        stack = Stack([Layer(index, thickness_nm)], 1.52)
        offset_error = stack_iam(stack, angles + offset_deg, light) - stack_iam(stack, angles, light)
        measured = stack_iam(stack, angles + random.normal(0, offset_deg), light)
        measured += random.normal(0, noise, angles.size)
        found = fit_film(
            angles, measured, 2 * np.hypot(noise, offset_error), base=Stack([], 1.52), light=light
        )
        held += any(
            r.index[0] <= index <= r.index[1] and r.thickness_nm[0] <= thickness_nm <= r.thickness_nm[1]
            for r in found.ranges
        )
    return Figure(
        "Film fits whose ranges hold the true film", f"{held} of {FITS}", "≥ 95 %", held >= 0.95 * FITS
    )


if __name__ == "__main__":
    show(measure())
