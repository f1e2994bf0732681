"""I-V curves that fit the sample: from 0 V to just past its Voc, at whatever current the angle leaves."""

import math

from labd_drivers import IvPoint, Refused, SourceMeter

# Voc falls by about this share of itself when the current falls by a factor of e (n·kT/q over Voc).
VOC_SLOPE = 0.042
# As shares of Voc: a few points on the flat part, and the rest around the knee.
FLAT_POINTS, FLAT_END, KNEE_START, KNEE_END = 5, 0.45, 0.55, 1.02
# Climbing to Voc in these steps never drives much forward current through the sample.
FIRST_V, LONG_STEP, SHORT_STEP, STILL_FLAT = 0.1, 1.2, 1.025, 0.97
MOST_STEPS = 120


class Tracer:
    def __init__(self, points: int, voltage_limit_v: float) -> None:
        self._points = points
        self._limit_v = voltage_limit_v
        self._known: tuple[float, float] | None = None  # Isc and Voc of the first curve, which is at 0°

    async def trace(self, meter: SourceMeter, isc_a: float) -> list[tuple[float, float]]:
        """In order of voltage. The point at 0 V is taken last, so it shows whether the light held."""
        if self._known is None:
            first = await meter.read_point(min(FIRST_V, self._limit_v / 2))
            voc_v = _crossing_v(isc_a, await self._climb(meter, [first], isc_a))
        else:
            known_a, known_v = self._known
            voc_v = known_v * max(0.2, 1 + VOC_SLOPE * math.log(isc_a / known_a))
        knee = await self._sweep_knee(meter, voc_v, isc_a)
        if abs((found_v := _crossing_v(isc_a, knee)) / voc_v - 1) > 0.1:  # too few points fell on the knee
            voc_v, knee = found_v, await self._sweep_knee(meter, found_v, isc_a)
        self._known = self._known or (isc_a, _crossing_v(isc_a, knee))
        flat = await meter.sweep(FLAT_END * voc_v, 0.0, FLAT_POINTS)
        curve = [*reversed(flat), *knee]
        return [(point.voltage_v, point.current_a) for point in curve if not point.limited]

    def forget(self) -> None:
        """After a curve taken in bad light, look for Voc afresh."""
        self._known = None

    async def _sweep_knee(self, meter: SourceMeter, voc_v: float, isc_a: float) -> list[IvPoint]:
        top_v = min(KNEE_END * voc_v, self._limit_v)
        knee = await meter.sweep(KNEE_START * voc_v, top_v, self._points - FLAT_POINTS)
        return await self._climb(meter, knee, isc_a)

    async def _climb(self, meter: SourceMeter, curve: list[IvPoint], isc_a: float) -> list[IvPoint]:
        """Add points until the current has changed its sign."""
        level_v = curve[-1].voltage_v
        for _ in range(MOST_STEPS):
            if curve[-1].current_a <= 0:
                return curve
            if level_v >= self._limit_v * 0.999:
                break
            level_v = min(
                self._limit_v,
                level_v * (LONG_STEP if curve[-1].current_a > STILL_FLAT * isc_a else SHORT_STEP),
            )
            curve.append(await meter.read_point(level_v))
        raise Refused(
            f"the sample still gives {curve[-1].current_a:.3g} A at {level_v:.3g} V; "
            "raise voltage_limit_v in the bench file above its Voc"
        )


def _crossing_v(isc_a: float, points: list[IvPoint]) -> float:
    curve = [IvPoint(0.0, isc_a), *points]
    after = next(index for index, point in enumerate(curve) if point.current_a <= 0)
    (low_v, low_a, _), (high_v, high_a, _) = curve[after - 1], curve[after]
    return max(low_v + (high_v - low_v) * low_a / (low_a - high_a), 1e-3)
