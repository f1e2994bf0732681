"""What the simulated source meters share."""

import math
from collections.abc import Sequence

from labd_sim.instrument import Instrument

MAINS_HZ = 50
LEAKAGE_A = 1e-11


def point_time_s(delay_s: float, nplc: float, conversions: int) -> float:
    return delay_s + conversions * (nplc / MAINS_HZ + 0.000185) + 0.0025


def range_for(value: float, ranges: Sequence[float]) -> float:
    return next((top for top in ranges if abs(value) <= top * 1.000001), ranges[-1])


def note_load(meter: Instrument, is_loading: bool) -> None:
    """An output that is off still loads the sample, unless it is in high impedance."""
    world = meter.world
    world.loaded_until_s = math.inf if is_loading else min(world.loaded_until_s, meter.now_s)
