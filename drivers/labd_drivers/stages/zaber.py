"""Zaber X-series rotary stages, in the ASCII protocol."""

import re
from typing import NamedTuple

from pydantic import Field

from labd_drivers.driver import Driver
from labd_drivers.errors import Refused, Reset, Stalled
from labd_drivers.stages.one_way import OneWaySettings, check_target, check_way_home
from labd_drivers.transport.link import LinkSettings

SPEED_UNITS = 1.6384  # for one microstep a second
ACCELERATION_UNITS = SPEED_UNITS / 10_000
# Every flag that begins with F is a fault, whether or not it is named here.
FAULTS = {
    "FF": "critical system error",
    "FH": "emergency stop",
    "FV": "supply voltage out of range",
    "FD": "driver disabled",
    "FO": "driver disabled",
    "FI": "index error",
    "FQ": "encoder error",
    "FS": "stalled",
    "FE": "limit sensor fault",
    "WL": "unexpected limit trigger",
}
NOT_HOMED = {"WR", "WH"}
INTEGER = r"-?\d+"
REPLY = re.compile(r"@(\d\d) (\d) (\d\d) (OK|RJ) (IDLE|BUSY) [A-Z-]{2} ([ -9;-~]+)(?::([0-9A-Fa-f]{2}))?")


class Reply(NamedTuple):
    is_accepted: bool
    is_busy: bool
    data: str


class Zaber(Driver):
    class Settings(OneWaySettings):
        device: int = Field(default=1, ge=1, le=99)
        axis: int = Field(default=1, ge=1, le=9)
        """The stage's place in the chain."""

        @property
        def place_on_link(self) -> str:
            return f"device = {self.device} and axis = {self.axis}"

    LINK = LinkSettings(baud_rate=115200, read_terminator="\r\n")
    SHARES_LINK = True
    settings: Settings
    _reported: frozenset[str] = frozenset()
    _message_id = 0
    _steps_per_deg = 0.0

    async def identify(self) -> str:
        model = await self._ask("get deviceid", INTEGER, axis=0)
        serial = await self._ask("get system.serial", INTEGER, axis=0)
        return f"Zaber device {model.data}, serial {serial.data}"

    async def set_up(self) -> None:
        await self._read_status()
        turn = await self._exchange("get limit.cycle.dist", INTEGER)
        if not turn.is_accepted or int(turn.data) <= 0:
            raise Refused("it has no limit.cycle.dist: it is no rotary stage, or its firmware is before 6.20")
        self._steps_per_deg = int(turn.data) / 360
        speed = self.settings.speed_deg_s * self._steps_per_deg * SPEED_UNITS
        acceleration = self.settings.acceleration_deg_s2 * self._steps_per_deg * ACCELERATION_UNITS
        await self._ask(f"set maxspeed {round(speed)}", advice="check speed_deg_s")
        # 0 would mean no limit at all.
        await self._ask(f"set accel {max(1, round(acceleration))}", advice="check acceleration_deg_s2")

    async def start_home(self) -> None:
        angle_deg = await self.read_position()
        _, flags = await self._read_status()
        if not flags & NOT_HOMED:
            check_way_home(angle_deg)
        await self._ask("home")

    async def start_move(self, angle_deg: float) -> None:
        check_target(angle_deg)
        await self._require_home()
        await self._ask(
            f"move abs {round(angle_deg * self._steps_per_deg)}",
            advice="check its limit.min and limit.max against min_deg and max_deg",
        )

    async def is_moving(self) -> bool:
        is_busy, _ = await self._read_status(known=self._reported)  # so that a stop can be confirmed
        return is_busy

    async def read_angle(self) -> float:
        angle_deg = await self.read_position()
        await self._require_home()
        return angle_deg

    async def stop(self) -> None:
        await self._tell("stop")

    async def read_position(self) -> float:
        return int((await self._ask("get pos", INTEGER)).data) / self._steps_per_deg

    async def _require_home(self) -> None:
        _, flags = await self._read_status()
        if flags & NOT_HOMED:
            raise Reset("it has lost its home")

    async def _read_status(self, known: frozenset[str] = frozenset()) -> tuple[bool, set[str]]:
        """Returns whether it is busy, and all its flags. Raises for a fault that is not ``known``.

        An ordinary reply shows only the gravest flag. Some faults cannot be cleared while their cause lasts.
        """
        reply = await self._ask("warnings", r"\d+( [A-Z]{2})*")
        flags = set(reply.data.split()[1:])
        faults = frozenset(flag for flag in flags if flag.startswith("F") or flag in FAULTS)
        self._reported = faults
        if faults - known:
            await self._tell("warnings clear")
            raise Stalled(", ".join(f"{FAULTS.get(flag, 'fault')} ({flag})" for flag in sorted(faults)))
        return reply.is_busy, flags

    def _frame(self, command: str, axis: int) -> str:
        self._message_id = (self._message_id + 1) % 100
        return f"/{self.settings.device} {axis} {self._message_id:02d} {command}"

    async def _tell(self, command: str) -> None:
        """Sends a command without waiting. The next question passes over the reply, by its id."""
        await self.link.write(self._frame(command, self.settings.axis))

    async def _ask(
        self, command: str, pattern: str = ".*", *, axis: int | None = None, advice: str = "see its manual"
    ) -> Reply:
        reply = await self._exchange(command, pattern, axis)
        if reply.is_accepted:
            return reply
        if reply.data in ("AGAIN", "STATUSBUSY", "FULL"):
            raise Reset(f"it cannot take '{command}' just now ({reply.data})")
        raise Refused(f"refused '{command}' ({reply.data}); {advice}")

    async def _exchange(self, command: str, pattern: str, axis: int | None = None) -> Reply:
        axis = self.settings.axis if axis is None else axis
        request = self._frame(command, axis)
        start = f"@{self.settings.device:02d} {axis} {self._message_id:02d} "
        line = await self.link.query_past_stale(request, f"^{start}")  # and past alerts and info lines
        parts = REPLY.fullmatch(line)
        if parts and (parts[7] is None or (sum(line[1:-3].encode()) + int(parts[7], 16)) % 256 == 0):
            reply = Reply(parts[4] == "OK", parts[5] == "BUSY", parts[6])
            if not reply.is_accepted or re.fullmatch(pattern, reply.data):
                return reply
        raise self.link.bad_reply(request, line)
