"""Turning the sample: within the travel limits, always from the same side, and read back."""

import asyncio
import math
from collections.abc import Iterable

from labd_drivers import Reset, Stage, Stalled

from labd.bench.file import Entry, Travel
from labd.bench.instrument import Instrument, InstrumentFault
from labd.errors import InputError

FAR_POLL_S = 0.5
NEAR_POLL_S = 0.02


def waypoints_deg(travel: Travel, from_deg: float | None, to_deg: float) -> list[float]:
    """Angles are reached moving upward, so that backlash is the same everywhere."""
    if from_deg is not None and to_deg >= from_deg:
        return [to_deg] if to_deg > from_deg else []
    return [to_deg - travel.approach_deg, to_deg]


def move_time_s(entry: Entry, distance_deg: float) -> float:
    acceleration: float = entry.settings.acceleration_deg_s2
    peak_deg_s: float = min(entry.settings.speed_deg_s, math.sqrt(distance_deg * acceleration))
    return distance_deg / peak_deg_s + peak_deg_s / acceleration if distance_deg else 0.0


def check_travel(travel: Travel, angles_deg: Iterable[float]) -> None:
    """Refuse before the first move. Any angle may have to be approached anew, after a fault."""
    low_deg, high_deg = travel.limits_deg
    limits = f"the stage's travel of {low_deg:g}° to {high_deg:g}° (min_deg and max_deg in the bench file)"
    if not low_deg <= 0 <= high_deg:
        raise InputError(f"the stage's home, at 0°, is outside {limits}")
    for angle_deg in angles_deg:
        for stop_deg in waypoints_deg(travel, None, angle_deg):
            if not low_deg <= (reading_deg := stop_deg + travel.normal_deg) <= high_deg:
                raise InputError(
                    f"reaching {angle_deg:g}° takes the stage to {reading_deg:g}°, outside {limits}"
                )


class Turntable:
    """Angles here are from the normal; the stage's own differ by ``normal_deg``."""

    def __init__(self, stage: Instrument[Stage]) -> None:
        self.stage = stage
        self.travel: Travel = stage.entry.settings
        self.angle_deg = math.nan  # as read back after the last move
        self._approached_deg: float | None = None

    async def home(self) -> None:
        self._approached_deg = None
        async with self.stage.use() as driver:
            await driver.start_home()
        await self._wait(0.0, self.travel.home_limit_s, poll_s=0.1)

    async def go_to(self, angle_deg: float) -> None:
        check_travel(self.travel, [angle_deg])
        stops_deg = waypoints_deg(self.travel, self._approached_deg, angle_deg)
        if not stops_deg:
            return
        here_deg = await self.read_angle() if self._approached_deg is None else self._approached_deg
        self._approached_deg = None  # until it is there
        for stop_deg in stops_deg:
            async with self.stage.use() as driver:
                await driver.start_move(stop_deg + self.travel.normal_deg)
            expected_s = move_time_s(self.stage.entry, abs(stop_deg - here_deg))
            await self._wait(expected_s, 2 * expected_s + 10, poll_s=NEAR_POLL_S)
            here_deg = stop_deg
        await self._settle_at(angle_deg)
        self._approached_deg = angle_deg

    async def read_angle(self) -> float:
        """Where it is, which must be where it was last sent."""
        async with self.stage.use() as driver:
            angle_deg = await driver.read_angle() - self.travel.normal_deg
            sent_deg = self._approached_deg
            if sent_deg is not None and abs(angle_deg - sent_deg) > self.travel.tolerance_deg:
                raise Reset(f"it has moved by itself from {sent_deg:g}° to {angle_deg:.3f}°")
        return angle_deg

    async def _settle_at(self, angle_deg: float) -> None:
        """The read-back fills the settling time; only a stage that is not yet there is asked again."""
        clock, travel = asyncio.get_running_loop().time, self.travel
        settled_s = clock() + travel.settle_s
        for _ in range(2):
            self.angle_deg = await self.read_angle()
            await asyncio.sleep(settled_s - clock())
            if abs(self.angle_deg - angle_deg) <= travel.tolerance_deg:
                return
        message = (
            f"it stopped at {self.angle_deg:.3f}° on the way to {angle_deg:g}°, "
            f"more than tolerance_deg = {travel.tolerance_deg:g} away"
        )
        raise InstrumentFault(self.stage, Stalled(message))

    async def _wait(self, expected_s: float, limit_s: float, poll_s: float) -> None:
        clock = asyncio.get_running_loop().time
        start_s = clock()
        while True:
            await asyncio.sleep(min(FAR_POLL_S, max(poll_s, start_s + expected_s - clock() - poll_s)))
            is_overdue = clock() - start_s > limit_s
            async with self.stage.use() as driver:
                if not await driver.is_moving():
                    return
                if is_overdue:
                    raise Stalled(f"the move has not ended after {limit_s:.0f} s")
