"""A 12-hour night on the virtual clock, as one command. Memory is read from /proc, so this needs Linux."""

import json
import time
from pathlib import Path

from tests.benchmarks.figure import Figure, show
from tests.processes import query, started
from tests.support import scratch_home


def resident_mb(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


def measure():
    with scratch_home(), started("run", "iam-001", "--until", "+12h", "--json") as process:
        start_s, measuring, peak_mb = time.monotonic(), [], 0
        while process.poll() is None:
            peak_mb = max(peak_mb, now_mb := resident_mb(process))
            if query("SELECT 1 FROM runs WHERE status = 'running' AND duration_s > 3600"):
                measuring.append(now_mb)
            time.sleep(0.5)
        wall_s, run = time.monotonic() - start_s, json.loads(process.output()[1])["run"]
    growth_mb = max(measuring) - measuring[0]
    return [
        Figure(
            f"A night of {run['duration_s'] / 3600:.1f} h, {run['sweeps_done']} sweeps, with analysis and report",
            f"{wall_s:.0f} s, verdict {run['verdict']}",
            "under 120 s",
            wall_s < 120 and run["status"] == "completed",
        ),
        Figure(
            "Its memory, from the first hour to the last",
            f"{measuring[0]:.0f} to {max(measuring):.0f} MB; {peak_mb:.0f} MB in the analysis",
            "flat: under 5 MB more",
            growth_mb < 5,
        ),
    ]


if __name__ == "__main__":
    show(measure())
