"""Real processes, killed or signalled at random moments."""

import random
import re
import signal
import time
from collections import Counter

from labd_sim.scenario import Scenario
from labd_sim.world import World

from labd import load_run
from labd.home import home_folder
from labd.results.listing import find_run
from labd.store.database import Database
from tests.benchmarks.figure import Figure, show
from tests.processes import SHORT_SETTINGS, accepted_visits, query, served, started, wait_for, write_toml
from tests.support import WARM, is_safe, scratch_home

KILLS = 50
SIGNALS = 10
READINGS = "SELECT * FROM readings JOIN visits ON visits.id = visit_id ORDER BY readings.id"


def status():
    with Database() as database:
        return find_run(database, 1).status


def killed_run(chance, most_kills):
    """One run, killed again and again, then resumed to its end. Returns the number of kills, and the flaws."""
    scenario = write_toml(home_folder() / "scenario.toml", {**WARM, "speed": 60})
    command, kills, flaws = ["run", "iam-001", "--scenario", scenario, *SHORT_SETTINGS], 0, []
    while kills < most_kills:
        with started(*command) as process:
            wait_for(lambda: re.search("started:|resumed:", process.stderr_so_far()))
            time.sleep(chance.uniform(0, 0.8))
            committed = query(READINGS)
        if query("SELECT status FROM runs") == [("completed",)]:
            break
        kills, command = kills + 1, ["resume", "1"]
        flaws += ["lost"] * (query(READINGS)[: len(committed)] != committed)
        flaws += [f"shown as {status()}"] * (status() != "interrupted")
    else:
        with started(*command) as process:
            flaws += ["not resumed"] * (process.output()[0] != 0)
    steps = Counter(step for (step,) in query("SELECT step FROM visits WHERE accepted AND step IS NOT NULL"))
    flaws += ["a step missed or counted twice"] * (steps != Counter(range(14)))
    truth = World(Scenario()).sample.iam
    curve = load_run(1)["analysis_results"]["iam_curve"]
    flaws += ["inaccurate"] * (max(abs(point["iam"] - truth(point["angle"])) for point in curve) > 0.002)
    return kills, flaws


def time_to_safe_s(chance, number):
    """In real time, on real wires, from the signal until the simulated bench itself is safe."""
    with (
        served(home_folder(), {"speed": 1}) as (server, bench),
        started("run", "iam-001", "--bench", bench, "--set=warm_up_s=0") as process,
    ):
        wait_for(lambda: accepted_visits() >= 1)
        time.sleep(chance.uniform(1.5, 7))  # the first I-V curve, and the long move after it
        process.send_signal(number)
        sent_s = time.monotonic()
        wait_for(lambda: is_safe(server.bench, server.now_s()))
        return time.monotonic() - sent_s


def measure():
    chance, kills, runs, flaws, times_s = random.Random(1), 0, 0, [], []
    while kills < KILLS:
        with scratch_home():
            more, found = killed_run(chance, min(3, KILLS - kills))
        kills, runs, flaws = kills + more, runs + 1, flaws + found
    for index in range(SIGNALS):
        with scratch_home():
            times_s.append(time_to_safe_s(chance, (signal.SIGINT, signal.SIGTERM)[index % 2]))
    return [
        Figure(
            f"{kills} SIGKILLs in {runs} runs: readings lost or doubled, runs not resumed",
            f"{len(flaws)} {flaws or ''}",
            "0",
            not flaws,
        ),
        Figure(
            f"SIGINT or SIGTERM to the safe state, worst of {SIGNALS}",
            f"{max(times_s):.2f} s",
            "2 s",
            max(times_s) <= 2,
        ),
    ]


if __name__ == "__main__":
    show(measure())
