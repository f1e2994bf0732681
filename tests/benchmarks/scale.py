"""Ten times the usual sweep, and a database of 10,000 sweeps."""

import contextlib
import sqlite3
import time
import tracemalloc

from labd.daemon.client import Client
from labd.home import home_folder
from tests.benchmarks.figure import Figure, show
from tests.benchmarks.speed import best_s, python_s
from tests.processes import daemon
from tests.support import scratch_home, simulate

SWEEPS = 10_000


def cost(angles_deg):
    """Stops, seconds and peak megabytes of a whole run and its analysis."""
    start_s = time.perf_counter()
    result = simulate(settings={"angles_deg": angles_deg})
    spent_s = time.perf_counter() - start_s
    tracemalloc.start()
    simulate(settings={"angles_deg": angles_deg})
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return len({row["visit"] for row in result.readings}), spent_s, peak_mb


def copy_the_run(copies):
    """Every row of run 1, under new ids."""
    with contextlib.closing(sqlite3.connect(home_folder() / "labd.db")) as database, database:
        visits = database.execute("SELECT max(id) FROM visits").fetchone()[0]
        numbers = f"WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < {copies})"
        for table in (
            "runs",
            "setups",
            "connections",
            "visits",
            "readings",
            "conditions",
            "events",
            "documents",
        ):
            new_id = {"runs": "1 + n", "visits": f"id + n * {visits}"}.get(table, "NULL")
            changed = {"id": new_id, "run_id": "1 + n", "visit_id": f"visit_id + n * {visits}"}
            changed["uuid"] = "printf('%08x-0000-4000-8000-000000000000', n)"
            columns = [
                changed.get(row[1], f'"{row[1]}"') for row in database.execute(f"PRAGMA table_info({table})")
            ]
            database.execute(
                f"{numbers} INSERT INTO {table} SELECT {', '.join(columns)} FROM copy CROSS JOIN {table}"
            )


def look_up_times_s():
    times_s = [python_s("-m", "labd", *command, rounds=3) for command in (["runs"], ["show", "last"])]
    with daemon():
        client = Client.find()
        paths = ["/status", "/runs?limit=15", "/runs/last"]
        return [*times_s, best_s(lambda: [client.call("GET", path) for path in paths])]


def measure():
    simulate()  # pay for the imports
    usual, large = cost([7.5 * step for step in range(13)]), cost([0.72 * step for step in range(126)])
    work, time_ratio, memory_ratio = (big / small for big, small in zip(large, usual, strict=True))
    with scratch_home():
        python_s("-m", "labd", "run", "iam-001", rounds=1)
        one_s = look_up_times_s()
        copy_the_run(SWEEPS - 1)
        many_s, size_gb = look_up_times_s(), (home_folder() / "labd.db").stat().st_size / 1e9
    return [
        Figure(
            f"250 angles: {work:.1f} times the stops",
            f"{time_ratio:.1f} times the time ({large[1]:.1f} s), {memory_ratio:.1f} times the memory",
            "no faster than the work",
            max(time_ratio, memory_ratio) <= work,
        ),
        Figure(
            f"runs, show and the page's requests, with {SWEEPS:,} sweeps ({size_gb:.1f} GB)",
            "; ".join(
                f"{many:.2f} s (one sweep: {one:.2f} s)" for many, one in zip(many_s, one_s, strict=True)
            ),
            "stay quick: under 1 s",
            max(many_s) < 1,
        ),
    ]


if __name__ == "__main__":
    show(measure())
