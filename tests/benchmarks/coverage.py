"""How often the k = 2 interval holds the truth, when a bench's errors are drawn from its stated budget."""

import numpy as np

from tests.benchmarks.figure import Figure, show
from tests.fitting.benches import FINE_BUDGET, ORDINARY_BUDGET, coverage_trial

BENCHES = 150  # of each kind


def measure():
    kinds = {"systematic errors rule": ORDINARY_BUDGET, "noise rules": FINE_BUDGET}
    trials = {
        kind: [coverage_trial(number * BENCHES + seed, budget) for seed in range(BENCHES)]
        for number, (kind, budget) in enumerate(kinds.items())
    }
    figures = []
    for part, what in enumerate(("the curve", "a_r")):
        held = {
            kind: 100 * np.mean([np.abs(trial[part]) <= 1 for trial in found])
            for kind, found in trials.items()
        }
        percent = float(np.mean(list(held.values())))
        title = f"k = 2 coverage of {what}, {len(kinds) * BENCHES} benches"
        figures.append(Figure(title, f"{percent:.1f} %", "93 to 98 %", 93 <= percent <= 98))
        figures += [Figure(f"  the half where {kind}", f"{value:.1f} %") for kind, value in held.items()]
    return figures


if __name__ == "__main__":
    show(measure())
