"""Simulated runs under random fault schedules, judged against the hidden truth."""

import math
import random

from tests.benchmarks.figure import Figure, show
from tests.support import simulate

RUNS = 200
ROLES = ["stage", "source_meter", "pyranometer", "thermometer", "shutter"]
KINDS = ["silent", "garbage", "late", "disconnect", "power_cycle", "stall"]


def random_fault(chance, length_s):
    when = {"at_s": chance.uniform(2, length_s), "duration_s": 10 ** chance.uniform(-1.3, 2)}
    draw = chance.random()
    if draw < 0.2:
        return when | {"kind": "irradiance", "value": chance.choice([0, 500, 900, 940, 975, 990, 1030, 1100])}
    if draw < 0.3:
        return when | {"kind": "temperature", "value": chance.choice([15, 19, 28, 31, 33, 45])}
    if draw < 0.35:
        return when | {"kind": "nan", "instrument": chance.choice(["pyranometer", "thermometer"])}
    kind = chance.choice(KINDS)
    return when | {"kind": kind, "instrument": chance.choice(ROLES), "delay_s": chance.uniform(0.5, 8)}


def trial(seed, settings=None, length_s=260):
    """Returns the run, and what is wrong with it."""
    chance = random.Random(seed)
    faults = [random_fault(chance, length_s) for _ in range(chance.randint(1, 6))]
    # One run in ten loses the lamp or a monitor for good.
    lasting = chance.random() < 0.1
    if lasting:
        lost = chance.choice(
            [{"kind": "irradiance", "value": 0}, {"kind": "silent", "instrument": "pyranometer"}]
        )
        faults.append(lost | {"at_s": chance.uniform(2, length_s / 2)})
    result = simulate({"seed": seed, "faults": faults}, {"hold_limit_s": 700, **(settings or {})})
    is_jammed = any(
        fault["kind"] == "stall" and fault["instrument"] in ("stage", "shutter") for fault in faults
    )
    reason = result.run["reason"] or ""
    may_fail = lasting or (is_jammed and ("following error" in reason or "blade" in reason))
    flaws = {
        "unsafe": not result.is_safe,
        "wrong reading": bool(result.wrong_readings()),
        "not recovered": result.run["status"] != "completed" and not may_fail,
        "completed without light": lasting and result.run["status"] != "failed",
        "inaccurate": result.run["status"] == "completed" and result.iam_error() > 0.002,
    }
    return result, [flaw for flaw, is_there in flaws.items() if is_there]


def rms(values):
    return math.sqrt(sum(value**2 for value in values) / len(values))


def measure():
    flawed, errors = {}, []
    for seed in range(RUNS):
        result, flaws = trial(seed)
        if flaws:
            flawed[seed] = flaws
        if result.run["status"] == "completed":
            errors.append(result.iam_error())
    clean = [simulate({"seed": seed}).iam_error() for seed in range(40)]
    return [
        Figure(
            f"{RUNS} runs under random faults: unsafe, wrong or not recovered",
            f"{len(flawed)} {flawed or ''}; {len(errors)} completed, {RUNS - len(errors)} could not",
            "0",
            not flawed,
        ),
        Figure(
            "Their largest IAM error to 80°: RMS (worst)",
            f"{rms(errors):.5f} ({max(errors):.5f}); clean {rms(clean):.5f} ({max(clean):.5f})",
            "as a clean run: RMS within 25 %",
            rms(errors) <= 1.25 * rms(clean),
        ),
    ]


if __name__ == "__main__":
    show(measure())
