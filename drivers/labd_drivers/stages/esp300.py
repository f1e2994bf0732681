"""Newport ESP300 and ESP301 motion controllers."""

from collections import deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pydantic import Field

from labd_drivers.driver import Driver
from labd_drivers.errors import Refused, Reset, Stalled
from labd_drivers.roles import StageSettings
from labd_drivers.transport.link import Link, LinkSettings

DEGREES = 7
ERROR_QUEUE_DEPTH = 10
UNKNOWN_COMMAND = 6
MOTOR_NOT_ENABLED = 13
HOMING_ABORTED = 20
# Emergency stop and cable interlock; then, for an axis: amplifier, following error, limits, feedback, homing.
GENERAL_STOPS = {4, 8}
AXIS_STOPS = {2, 3, 4, 5, 9, HOMING_ABORTED}
SILENT_AFTER_LIMIT_S = 5.0


class Error(NamedTuple):
    code: int  # 100 × the axis, plus the error's own number
    text: str


# All axes have one error queue. An error that was read for another axis waits here for that axis' driver.
_UNCLAIMED: WeakKeyDictionary[Link, deque[Error]] = WeakKeyDictionary()


class Esp300(Driver):
    class Settings(StageSettings):
        axis: int = Field(default=1, ge=1, le=3)
        home_mode: int = Field(default=1, ge=1, le=6)
        """Mode 1 uses the home switch and the index, 2 only the switch, and 3 to 6 a limit switch."""

        @property
        def place_on_link(self) -> str:
            return f"axis = {self.axis}"

    LINK = LinkSettings(
        baud_rate=19200, flow_control="rts_cts", write_terminator="\r", read_terminator="\r\n"
    )
    SHARES_LINK = True
    settings: Settings
    _was_stopped = _has_moved = _is_under_way = False

    async def identify(self) -> str:
        controller = await self.link.query_past_stale("VE?", r"^ESP30\d")
        stage = await self.link.query_past_stale(f"{self.settings.axis}ID?", "^(?!ESP30)")
        return f"{controller}; {stage}"

    async def set_up(self) -> None:
        axis = self.settings.axis
        # A stall that happened while the link was down is still in the queue, and must not be swept away.
        for error in await self._read_errors_of_moves():
            if self._is_stop(error):
                raise Stalled(error.text)
        units = await self.link.query_number(f"{axis}SN?")
        if units != DEGREES:
            raise Refused(
                f"axis {axis} counts in unit {units:g}, not in degrees ({DEGREES}); is it the rotary stage?"
            )
        speed, acceleration = self.settings.speed_deg_s, self.settings.acceleration_deg_s2
        await self._command(f"{axis}VA{speed:g};{axis}AC{acceleration:g};{axis}AG{acceleration:g}")

    async def start_home(self) -> None:
        axis = self.settings.axis
        self._was_stopped = False
        await self._start(f"{axis}MO;{axis}OR{self.settings.home_mode}")

    async def start_move(self, angle_deg: float) -> None:
        await self._start(f"{self.settings.axis}PA{angle_deg:.4f}")

    async def is_moving(self) -> bool:
        if await self._ask(f"{self.settings.axis}MD?", "[01]") == "0":
            return True
        self._raise(await self._read_errors_of_moves())  # "done" is also the answer after a move was given up
        self._is_under_way = False
        return False

    async def read_position(self) -> float:
        extra_s = SILENT_AFTER_LIMIT_S if self._is_under_way else 0.0
        return await self.link.query_number(f"{self.settings.axis}TP", extra_s=extra_s)

    async def read_angle(self) -> float:
        angle_deg = await self.read_position()
        # It has no "homed" flag, but it comes back from a power cycle with its motors off.
        if await self._ask(f"{self.settings.axis}MO?", "[01]") == "0":
            self._raise(await self._read_errors_of_moves())
            raise Reset("its motor is off, so it has lost its home")
        return angle_deg

    async def stop(self) -> None:
        self._was_stopped, self._is_under_way = True, False
        await self.link.write(f"{self.settings.axis}ST")

    async def _start(self, command: str) -> None:
        self._has_moved = self._is_under_way = True
        await self._command(command)

    async def _command(self, command: str) -> None:
        await self.link.write(command)
        self._raise(await self._read_errors())  # a refusal is silent

    async def _ask(self, question: str, pattern: str) -> str:
        """A stage that runs into a limit switch silences the controller for some seconds."""
        extra_s = SILENT_AFTER_LIMIT_S if self._is_under_way else 0.0
        return await self.link.query(question, pattern, extra_s=extra_s)

    async def _read_errors_of_moves(self) -> list[Error]:
        """Before labd's first move, every error in the queue is an old one, and is discarded."""
        errors = await self._read_errors()
        return errors if self._has_moved else []

    async def _read_errors(self) -> list[Error]:
        """Empties the controller's queue, and returns the errors of this axis and the general ones."""
        axis = self.settings.axis
        waiting = _UNCLAIMED.setdefault(self.link, deque(maxlen=3 * ERROR_QUEUE_DEPTH))
        for _ in range(ERROR_QUEUE_DEPTH + 1):
            code, _ticks, text = (await self._ask("TB?", r"\d+,\s*\d+,.*")).split(",", 2)
            if int(code) == 0:
                break
            waiting.append(Error(int(code), f"error {code}, {text.strip().lower()}"))
        errors = [error for error in waiting if error.code // 100 in (0, axis)]
        for error in errors:
            waiting.remove(error)
        if self._was_stopped:  # then labd has aborted the homing itself, and that is no stall
            return [error for error in errors if error.code != 100 * axis + HOMING_ABORTED]
        return errors

    def _raise(self, errors: list[Error]) -> None:
        codes = [error.code for error in errors]
        message = "; ".join(error.text for error in errors)
        if any(map(self._is_stop, errors)):
            raise Stalled(message)
        # Every command sent is a valid one, so "unknown" means that it was damaged on the way.
        if 100 * self.settings.axis + MOTOR_NOT_ENABLED in codes or UNKNOWN_COMMAND in codes:
            raise Reset(message)
        if errors:
            raise Refused(message)

    def _is_stop(self, error: Error) -> bool:
        return error.code in GENERAL_STOPS or error.code - 100 * self.settings.axis in AXIS_STOPS
