"""What a user waits for: the default run, the quick commands, and one analysis."""

import importlib.util
import subprocess
import sys
import timeit

from labd import load_run
from tests.benchmarks.figure import Figure, show
from tests.support import scratch_home


def best_s(work, rounds=5):
    return min(timeit.repeat(work, number=1, repeat=rounds))


def python_s(*arguments, rounds=5):
    return best_s(
        lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), rounds
    )


def measure():
    with scratch_home():
        run_s = python_s("-m", "labd", "run", "iam-001", rounds=3)
        quick_s = {command: python_s("-m", "labd", command) for command in ("status", "runs", "--help")}
        analysis_s = best_s(lambda: load_run(1, again=True))
    quick = ", ".join(f"{seconds:.2f} s" for seconds in quick_s.values())
    peer_s = python_s("-c", "import qcodes") if importlib.util.find_spec("qcodes") else None
    return [
        Figure(
            "Wall time of the default simulated run, with its report",
            f"{run_s:.1f} s",
            "under 10 s",
            run_s < 10,
        ),
        Figure(
            "labd status, runs and --help",
            f"{quick}; importing QCoDeS {f'{peer_s:.2f} s' if peer_s else 'is not installed'}",
            "faster",
            peer_s and max(quick_s.values()) < peer_s,
        ),
        Figure(
            "Analysis of one sweep, all models with uncertainty",
            f"{analysis_s:.2f} s",
            "under 1 s",
            analysis_s < 1,
        ),
    ]


if __name__ == "__main__":
    show(measure())
