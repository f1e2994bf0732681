"""What the simulated source meters share."""

from abc import abstractmethod
from collections.abc import Sequence

from labd_sim.instruments.scpi import ScpiInstrument

MAINS_HZ = 50
LEAKAGE_A = 1e-11


def point_time_s(delay_s: float, nplc: float, conversions: int) -> float:
    return delay_s + conversions * (nplc / MAINS_HZ + 0.000185) + 0.0025


def range_for(value: float, ranges: Sequence[float]) -> float:
    return next((top for top in ranges if abs(value) <= top * 1.000001), ranges[-1])


class ScpiSourceMeter(ScpiInstrument):
    """A source meter that speaks SCPI. Its output follows its settings after each line, and after a reset."""

    def answer(self, line: str) -> str | None:
        reply = super().answer(line)
        self._drive_sample()
        return reply

    def reset(self) -> None:
        super().reset()
        self._drive_sample()

    @abstractmethod
    def _drive_sample(self) -> None:
        """Tell the world what the output does now."""
