"""Whether readings belong together. The sample's own current says what no instrument can:
that it is another sample, or is no longer where the stage says it is. Pure logic.
"""

import math
import statistics

from labd.protocol.config import Config
from labd.store.journal import Visit
from labd.sweep import gate

# Steep enough to show 0.02° of a turn, and still bright.
OVERLAP_DEG = 80.0


class Continuity:
    def __init__(self, config: Config, isc_coefficient_per_k: float) -> None:
        self.steps_since_reference: list[int] = []
        self._config = config
        self._alpha = isc_coefficient_per_k
        self._dark_a = 0.0
        self._reference_a: float | None = None
        self._shares: dict[float, float] = {}  # of Isc(0), by angle, in this sweep

    def note(self, visit: Visit, isc_a: float) -> None:
        """Every accepted visit, in order, with the mean of its repeats."""
        if visit.kind == "dark":
            self._dark_a = isc_a
        elif visit.kind == "reference":
            self._reference_a, self.steps_since_reference = self._corrected_a(visit, isc_a), []
        elif visit.step is not None and self._reference_a:
            self.steps_since_reference.append(visit.step)
            if abs(visit.target_deg) < 90:
                self._shares[visit.target_deg] = self._corrected_a(visit, isc_a) / self._reference_a

    def begin_sweep(self) -> None:
        self._shares, self.steps_since_reference = {}, []

    @property
    def overlap_deg(self) -> float | None:
        """The angle of this sweep that is best taken again after a gap; the later of two equals."""
        return min(reversed(self._shares), key=lambda deg: abs(abs(deg) - OVERLAP_DEG), default=None)

    def reference_change_percent(self, visit: Visit) -> float:
        reference_a = self._corrected_a(visit, statistics.fmean(visit.isc_a))
        return 100 * (reference_a / (self._reference_a or reference_a) - 1)

    def overlap_agrees(self, visit: Visit) -> bool:
        """Homing again, or mounting again, can move the zero; Isc at 0° hardly shows that."""
        assert self._reference_a
        before_a = self._shares[visit.target_deg] * self._reference_a
        noise_a = gate.standard_deviation(visit.isc_a) * math.sqrt(2 / len(visit.isc_a))
        allowed_a = self._config.sweep.overlap_percent / 100 * abs(before_a)
        change_a = self._corrected_a(visit, statistics.fmean(visit.isc_a)) - before_a
        return abs(change_a) <= max(allowed_a, gate.NOISE_LIMIT * noise_a)

    def _corrected_a(self, visit: Visit, isc_a: float) -> float:
        wanted = self._config.test_settings
        warmer_c = 0.0 if visit.temperature_c is None else visit.temperature_c - wanted.temperature_c
        brighter = (visit.irradiance_w_m2 or wanted.irradiance_w_m2) / wanted.irradiance_w_m2
        return (isc_a - self._dark_a) / brighter / (1 + self._alpha * warmer_c)
