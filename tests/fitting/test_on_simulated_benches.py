"""Small seeded versions of the accuracy and coverage benchmarks."""

import numpy as np
import pytest

from tests.fitting.benches import FINE_BUDGET, ORDINARY_BUDGET, accuracy_trial, coverage_trial


@pytest.mark.parametrize("seed", range(2))
def test_an_imperfect_bench_gives_the_true_curve_without_a_warning(seed):
    trial = accuracy_trial(seed)
    assert trial.iam_error <= 0.001
    assert trial.offset_error_deg <= 0.02
    assert trial.warnings == []


@pytest.mark.parametrize("budget", [ORDINARY_BUDGET, FINE_BUDGET])
def test_intervals_are_neither_too_narrow_nor_too_wide(budget):
    """A true k = 2 interval leaves errors with an rms of half its width; six benches pin that loosely."""
    curve, a_r = zip(*(coverage_trial(seed, budget) for seed in range(6)), strict=True)
    assert 0.2 < np.sqrt(np.mean(np.square(curve))) < 0.9
    assert 0.2 < np.sqrt(np.mean(np.square(a_r))) < 0.9
