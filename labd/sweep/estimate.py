"""How long a plan takes if nothing goes wrong, from the bench file alone."""

from collections.abc import Sequence

from labd.bench.file import BenchFile
from labd.bench.turntable import move_time_s, waypoints_deg
from labd.protocol.measuring import SweepSettings
from labd.sweep.plan import Step

READING_BYTES = 45
READ_BACK_S = 0.1


def step_times_s(steps: Sequence[Step], bench: BenchFile, settings: SweepSettings) -> list[float]:
    stage, meter = bench.entries["stage"], bench.entries["source_meter"]
    point_s = (
        meter.settings.source_delay_s + 0.005 + meter.is_serial * READING_BYTES * 10 / meter.link.baud_rate
    )
    cycle_s = meter.settings.nplc / 50
    sensors = [entry for role, entry in bench.entries.items() if role in ("pyranometer", "thermometer")]
    response_time_s = max(entry.settings.response_time_s for entry in sensors)
    times_s, here_deg = [], 0.0
    for step in steps:
        moving_s = 0.0
        for stop_deg in waypoints_deg(stage.settings, here_deg, step.target_deg):
            moving_s += move_time_s(stage, abs(stop_deg - here_deg)) + READ_BACK_S
            here_deg = stop_deg
        repeats = 1 + (settings.reference_repeats if step.kind == "reference" else settings.repeats)
        has_curve = step.kind != "dark" and abs(step.target_deg) < 90
        curve_s = has_curve * settings.iv_points * (point_s + 2.5 * cycle_s)
        times_s.append(
            moving_s
            + stage.settings.settle_s
            + repeats * (point_s + 4 * cycle_s)
            + max(curve_s, response_time_s)
        )
    return times_s
