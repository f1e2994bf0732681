"""The one physical world behind all simulated instruments. Only they, and tests, may look at it."""

import bisect
import math
import random
from collections import defaultdict
from collections.abc import Callable, Sequence

from labd_sim.mechanics import Mechanism
from labd_sim.sample import Sample
from labd_sim.scenario import Fault, Scenario

TIME_CONSTANTS_TO_95_PERCENT = 3.0
FLICKER_TIME_S = 0.02


class World:
    """Time is bench time since the run began. ``start_s`` is when the lamp was last switched on."""

    def __init__(self, scenario: Scenario, start_s: float = 0.0) -> None:
        self.scenario = scenario
        self.start_s = start_s
        self._faults: dict[tuple[str, str | None], list[Fault]] = defaultdict(list)
        for fault in scenario.faults:
            self._faults[
                fault.kind, None if fault.kind in ("irradiance", "temperature") else fault.instrument
            ].append(fault)
        self._noise = {
            name: random.Random(f"{scenario.seed} {start_s} {name}")
            for name in ("stage", "meter", "light", "heat")
        }
        self.sample = Sample(scenario)
        self.stage = Mechanism(scenario.stage, self.faults("stall", "stage"), self._noise["stage"])
        self.shutter_open = True  # with no shutter on the bench, nothing ever closes it
        self.loaded_until_s = math.inf  # when the source meter let, or lets, go of the sample
        self.most_forward_current_a = 0.0
        self._warming_c, self._warmed_until_s = 0.0, start_s
        self._frozen: dict[Fault, float] = {}
        self._events: list[tuple[float, Callable[[float], None]]] = []

    def faults(self, kind: str, role: str | None = None) -> Sequence[Fault]:
        return self._faults.get((kind, role), ())

    def fault(self, kind: str, role: str, now_s: float) -> Fault | None:
        return next((fault for fault in self.faults(kind, role) if fault.at_s <= now_s < fault.end_s), None)

    def schedule(self, at_s: float, event: Callable[[float], None]) -> None:
        if at_s >= self.start_s:
            bisect.insort(self._events, (at_s, event), key=lambda entry: entry[0])

    def catch_up(self, now_s: float) -> None:
        while self._events and self._events[0][0] <= now_s:
            at_s, event = self._events.pop(0)
            event(at_s)

    def irradiance_w_m2(self, now_s: float, lag_s: float = 0.0) -> float:
        """The beam without its flicker, as seen through a first-order lag."""
        lamp = self.scenario.lamp
        cold = (
            lamp.cold_percent / 100 * math.exp(-max(0.0, now_s - lag_s - self.start_s) / lamp.warm_up_time_s)
        )
        drift = lamp.drift_percent_per_hour / 100 * (now_s - lag_s) / 3600
        return self._held(
            "irradiance", max(0.0, lamp.irradiance_w_m2 * (1 - cold) * (1 + drift)), now_s, lag_s
        )

    def temperature_c(self, now_s: float, lag_s: float = 0.0) -> float:
        truth = self.scenario.sample
        if now_s > self._warmed_until_s + 0.25:
            facing = max(0.0, math.cos(math.radians(self.stage.true_deg(now_s)))) * self.shutter_open
            final_c = truth.warming_c * facing * self.irradiance_w_m2(now_s) / 1000
            self._warming_c += (self._warming_c - final_c) * math.expm1(
                (self._warmed_until_s - now_s) / truth.warming_time_s
            )
            self._warmed_until_s = now_s
        return self._held("temperature", truth.ambient_c + self._warming_c, now_s, lag_s)

    def sensed_irradiance_w_m2(self, now_s: float, response_time_s: float) -> float:
        """What the monitor shows, before its own rounding. It stands ahead of the shutter."""
        truth = self.scenario.pyranometer
        lag_s = (truth.response_time_s or response_time_s) / TIME_CONSTANTS_TO_95_PERCENT
        gain = 1 + (truth.gain_error_percent + truth.drift_percent_per_hour * now_s / 3600) / 100
        flicker = self.scenario.lamp.noise_percent / 100 * min(1.0, math.sqrt(FLICKER_TIME_S / (2 * lag_s)))

        def sense(at_s: float, noise: random.Random) -> float:
            beam_w_m2 = self.irradiance_w_m2(at_s, lag_s)
            return noise.gauss(gain * beam_w_m2, math.hypot(flicker * beam_w_m2, truth.noise_w_m2))

        return self._sensed("pyranometer", sense, now_s, self._noise["light"])

    def sensed_temperature_c(self, now_s: float) -> float:
        truth = self.scenario.thermometer
        lag_s = truth.response_time_s / TIME_CONSTANTS_TO_95_PERCENT

        def sense(at_s: float, noise: random.Random) -> float:
            return noise.gauss(self.temperature_c(at_s, lag_s) + truth.error_c, truth.noise_c)

        return self._sensed("thermometer", sense, now_s, self._noise["heat"])

    def measure(
        self, voltage_v: float, limit_a: float, range_a: float, now_s: float
    ) -> tuple[float, float, bool]:
        """Volts and amperes as a source meter sees them (a lit sample gives negative current), and if it clamps."""
        truth, noise = self.scenario.source_meter, self._noise["meter"]
        polarity = -1 if self.scenario.sample.reversed_leads else 1
        temperature_c = self.temperature_c(now_s)
        beam_w_m2 = self.irradiance_w_m2(now_s) * noise.gauss(1, self.scenario.lamp.noise_percent / 100)
        light_a = self.sample.photocurrent_a(
            self.stage.true_deg(now_s), beam_w_m2 * self.shutter_open, temperature_c
        )
        current_a = self.sample.current_a(polarity * voltage_v, light_a, temperature_c)
        clamped = abs(current_a) > limit_a
        if clamped:
            current_a = math.copysign(limit_a, current_a)
            voltage_v = polarity * self.sample.voltage_v(current_a, light_a, temperature_c)
        self.most_forward_current_a = max(self.most_forward_current_a, -current_a)
        gain = 1 + truth.nonlinearity_percent / 100 * (1 - current_a / self.scenario.sample.isc_a)
        error_a = range_a * 1e-6 * noise.gauss(truth.offset_ppm, truth.noise_ppm)
        return noise.gauss(voltage_v, 1e-5), -polarity * current_a * gain + error_a, clamped

    def _held(self, kind: str, value: float, now_s: float, lag_s: float) -> float:
        def arrived(since_s: float) -> float:
            return 0.0 if since_s < 0 else -math.expm1(-since_s / lag_s) if lag_s else 1.0

        for fault in self.faults(kind):
            value += (arrived(now_s - fault.at_s) - arrived(now_s - fault.end_s)) * (
                (fault.value or 0.0) - value
            )
        return value

    def _sensed(
        self, role: str, sense: Callable[[float, random.Random], float], now_s: float, noise: random.Random
    ) -> float:
        if self.fault("nan", role, now_s):
            return math.nan
        if frozen := self.fault("frozen", role, now_s):
            return self._frozen.setdefault(frozen, sense(frozen.at_s, noise))
        return sense(now_s, noise)
