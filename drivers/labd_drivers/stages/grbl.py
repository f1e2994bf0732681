"""A stepper motor on the X axis of GRBL 1.1, as on an Arduino. One of its millimetres is one degree.

An Arduino restarts whenever its port is opened, and then counts from 0 wherever the shaft is. Its greeting is the
only sign of that. So every line that arrives is looked at, and the zero lasts no longer than one connection.

The stage's own angles count from where homing has left it, and rise away from the home switch. Without a switch,
they count from where a person has put it.
"""

import asyncio
import contextlib
import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple, Self

from pydantic import Field, PositiveFloat, model_validator

from labd_drivers.driver import Driver
from labd_drivers.errors import BadReply, NoReply, Refused, Reset, Stalled
from labd_drivers.roles import StageSettings
from labd_drivers.transport.link import LinkSettings

ASK_STATUS, CANCEL_JOG, RESET = b"?", b"\x85", b"\x18"
STATUS = re.compile(r"<([A-Za-z]+)(?::\d)?\|[MW]Pos:(-?\d+\.\d+),[ -~]*>")
VERDICT = re.compile(r"ok|error:\d+")
GREETING = re.compile(r"Grbl \d\.\d\w \['\$' for help\]")
LOCKED = "[MSG:Reset to continue]"  # it then hears nothing but the reset
STALLS = {
    "ALARM:1": "it has hit a limit switch",
    "ALARM:2": "its target is outside its soft limits",
    "ALARM:8": "its home switch stayed closed; check the switch, and the pull-off $27",
    "ALARM:9": "it did not find its home switch; check the switch, the direction $23 and the travel $130",
}
MOVING = ("Jog", "Run", "Home")
BOOT_S = 2.5  # of the bootloader
STATUS_EVERY_S = 0.2  # its makers ask for at most five a second
BRAKING_POLLS = 25
STARTS_HOMING_S = 1.0
FACTORY_STEPS = 250.0
SEARCH_FACTOR = 1.5  # homing gives up after this many times $130
SEARCH_MARGIN_DEG = 5.0


class Status(NamedTuple):
    state: str
    count_deg: float


class Grbl(Driver):
    """Without a home switch, the driver's owner sets ``confirm_zero``. It returns when the stage is at its zero."""

    class Settings(StageSettings):
        home_switch: bool = False
        """The stage has one."""
        steps_per_deg: PositiveFloat | None = None
        """With the microsteps and the gear. The default is the controller's ``$100``."""
        speed_deg_s: float = Field(default=8.0, ge=0.01)
        acceleration_deg_s2: float = Field(default=10.0, ge=0.01)
        normal_deg: float = 0.0
        min_deg: float | None = None
        max_deg: float | None = None
        tolerance_deg: PositiveFloat = 0.1  # it stops at the nearest step

        @property
        def is_zeroed_by_hand(self) -> bool:
            return not self.home_switch

        @model_validator(mode="before")
        @classmethod
        def _travel_begins_at_home(cls, keys: dict[str, object]) -> dict[str, object]:
            return {"min_deg": 0.0, **keys} if keys.get("home_switch") else keys

        @model_validator(mode="after")
        def _travel_is_beside_the_switch(self) -> Self:
            if self.home_switch and self.normal_deg <= 0:
                raise ValueError(
                    "with home_switch = true, angles count away from the switch, which is at one end of the "
                    "travel; mount the sample to face the beam 95° from it, and set normal_deg = 95"
                )
            return self

    LINK = LinkSettings(baud_rate=115200, read_terminator="\r\n")
    settings: Settings
    confirm_zero: Callable[[], Awaitable[None]] | None = None
    _homes_one_axis = False
    _step_deg = 0.0
    _direction = 1  # of its count, as the stage's own angle rises
    _zero_deg: float | None = None  # its count at the stage's own 0°; None if that is not known
    _goal_deg: float | None = None  # the count at which it must come to rest; None after a stop
    _homing_since_s: float | None = None
    _stall: str | None = None

    async def identify(self) -> str:
        """It tells its version only at rest, so this ends what a killed program has left running."""
        self._homing_since_s = self._goal_deg = None
        try:
            status = await self._read_status(BOOT_S, past_stale=True)
        except NoReply:
            await self.link.write_bytes(RESET)  # it is deaf while it homes, and after a limit switch
            raise
        for _ in range(BRAKING_POLLS):
            if status.state != "Jog":
                break
            await self.link.write_bytes(CANCEL_JOG)
            status = await self._read_status()
        if status.state not in ("Idle", "Alarm"):
            await self._reset()
        for _ in range(2):  # that status may have been stale, and its greeting still to come
            await self._listen(past_stale=True)
            lines = " ".join(await self._ask(self._line("$I"), VERDICT, BOOT_S, past_stale=True))
            if found := re.search(r"\[VER:(1\.1[ -~]*?):?\] \[OPT:([ -~]*?),.* ok$", lines):
                self._homes_one_axis = "H" in found[2]
                return f"GRBL {found[1]}"
            await asyncio.sleep(STATUS_EVERY_S)
        raise self.link.bad_reply("$I", lines)

    async def set_up(self) -> None:
        """Writes only the settings that differ, because they wear its EEPROM."""
        settings, self._zero_deg = self.settings, None
        if settings.home_switch and not self._homes_one_axis:
            raise Refused(
                "its firmware cannot home the X axis alone, and would search with Z first. Build it with "
                "HOMING_SINGLE_AXIS_COMMANDS, or set home_switch = false"
            )
        has = await self._read_settings()
        steps = settings.steps_per_deg or has[100]
        if steps * 2 * settings.tolerance_deg < 1:
            raise Refused(
                f"{steps:g} steps for one degree are too coarse for tolerance_deg = {settings.tolerance_deg:g}; "
                "use finer microsteps or a gear, or raise tolerance_deg to half a step"
            )
        wanted = {
            1: 255,  # the motor holds at rest
            10: int(has[10]) | 1,  # it reports the machine's position
            13: 0,  # and not in inches
            100: steps,
            110: 60 * settings.speed_deg_s,
            120: settings.acceleration_deg_s2,
        }
        if settings.home_switch:
            wanted[22] = 1
        if settings.home_switch and not has[20]:  # soft limits would shrink with it
            top_deg = settings.max_deg or settings.normal_deg + 95
            wanted[130] = (top_deg + has[27] + SEARCH_MARGIN_DEG) / SEARCH_FACTOR
        for number, value in wanted.items():
            if abs(has[number] - value) > 1e-3:
                await self._command(f"${number}={value:.7g}")
        self._step_deg = 1 / steps
        self._direction = -1 if settings.home_switch and not int(has[23]) & 1 else 1
        self.warnings = []
        if settings.steps_per_deg is None and steps == FACTORY_STEPS:
            self.warnings.append(
                "its steps for one degree ($100) are the factory's 250, so its angles may have the wrong scale. "
                "State steps_per_deg in the bench file."
            )

    async def start_home(self) -> None:
        if self.settings.home_switch:
            await self._read_status()
            self._zero_deg = self._goal_deg = None
            self._homing_since_s = asyncio.get_running_loop().time()
            await self.link.write("$HX")  # its answer comes at the end
        else:
            await self._zero_by_hand()

    async def start_move(self, angle_deg: float) -> None:
        """Moves by a jog, because a feed hold would keep any other move, and could resume it."""
        if self.settings.home_switch and angle_deg < 0:
            raise Refused(f"{angle_deg:g}° is beyond its home switch; set min_deg = 0")
        await self._listen()
        goal_deg = self._known_zero_deg() + self._direction * angle_deg
        await self._command(f"$J=G53 G90 X{goal_deg:.4f} F{60 * self.settings.speed_deg_s:g}")
        self._goal_deg = goal_deg

    async def is_moving(self) -> bool:
        if self._homing_since_s is not None:
            return await self._is_homing(self._homing_since_s)
        was_sent = self._goal_deg is not None
        status = await self._read_status()
        self._report_stall()
        if was_sent:
            self._check_count(status)
        return status.state in MOVING

    async def read_angle(self) -> float:
        if self._homing_since_s is not None:
            raise Reset("it is homing, and does not tell its position")
        return self._check_count(await self._read_status())

    async def stop(self) -> None:
        is_homing, self._homing_since_s, self._goal_deg = self._homing_since_s is not None, None, None
        await self.link.write_bytes(RESET if is_homing else CANCEL_JOG)

    async def _zero_by_hand(self) -> None:
        if self.confirm_zero is None:
            raise Refused("it has no home switch, and there is nobody to confirm its zero")
        self._zero_deg = self._goal_deg = None
        with contextlib.suppress(Refused):
            await self._command("$SLP")  # this frees the motor, so that a person can turn it
        await self.confirm_zero()
        await self._reset()
        await self._command("$X")
        self._zero_deg = self._goal_deg = (await self._read_status()).count_deg

    async def _is_homing(self, since_s: float) -> bool:
        """It answers nothing until the end. A failed search ends in an alarm, and then in "ok" too."""
        lines = await self._listen()
        has_begun = asyncio.get_running_loop().time() - since_s > STARTS_HOMING_S
        verdict = next((line for line in lines if VERDICT.fullmatch(line)), None)
        states = [found[1] for found in map(STATUS.fullmatch, lines) if found]
        if not (verdict or self._stall or set(states) - {"Home"} or any(map(GREETING.fullmatch, lines))):
            if has_begun:  # if its "ok" is lost, the answer to this shows the end
                await self.link.write_bytes(ASK_STATUS)
            return True
        self._homing_since_s = None
        await asyncio.sleep(STATUS_EVERY_S)
        status = await self._read_status()
        self._report_stall()
        if verdict not in ("ok", None):
            raise Refused(f"refused to home ({verdict})")
        if verdict is None or status.state != "Idle":
            raise Reset("its homing was broken off")
        self._zero_deg = self._goal_deg = status.count_deg
        return False

    def _check_count(self, status: Status) -> float:
        """Returns the stage's own angle. A restart also shows in the count, if its greeting was lost."""
        is_astray = (
            self._goal_deg is not None and abs(status.count_deg - self._goal_deg) > self._step_deg + 1e-3
        )
        if status.state not in MOVING and (status.state != "Idle" or is_astray):
            self._zero_deg = self._goal_deg = None
        return self._direction * (status.count_deg - self._known_zero_deg())

    def _known_zero_deg(self) -> float:
        self._report_stall()
        if self._zero_deg is None:
            raise Reset("it has restarted, and has lost its zero")
        return self._zero_deg

    def _report_stall(self) -> None:
        stall, self._stall = self._stall, None
        if stall:
            self._goal_deg = None
            raise Stalled(stall)

    async def _read_settings(self) -> dict[int, float]:
        lines = await self._command("$$")
        found = [re.fullmatch(r"\$(\d+)=(-?\d+\.?\d*)", line) for line in lines]
        has = {int(each[1]): float(each[2]) for each in found if each}
        if not has.keys() >= {1, 10, 13, 20, 22, 23, 27, 100, 110, 120, 130}:
            raise self.link.bad_reply("$$", " ".join(lines))
        return has

    async def _read_status(self, extra_s: float = 0.0, *, past_stale: bool = False) -> Status:
        await self.link.keep_silence(STATUS_EVERY_S)
        for _ in range(3):  # it drops the question if it is just restarting
            was_locked = LOCKED in await self._listen(past_stale=past_stale)
            line = LOCKED if was_locked else (await self._ask(ASK_STATUS, STATUS, extra_s, past_stale))[-1]
            if found := STATUS.fullmatch(line):
                return Status(found[1], float(found[2]))
            if line == LOCKED:
                await self._reset()
            await asyncio.sleep(STATUS_EVERY_S)
        raise Reset("it restarts again and again; check its power supply")

    async def _reset(self) -> None:
        await self._listen()
        await self._ask(RESET, GREETING)
        await asyncio.sleep(STATUS_EVERY_S)

    async def _command(self, command: str) -> list[str]:
        """Returns the lines that come before "ok"."""
        await self._listen()
        *lines, verdict = await self._ask(self._line(command), VERDICT)
        if verdict == "ok":
            return lines
        if verdict == "error:15":
            raise Refused(f"refused '{command}', which is outside its soft limits; check $20 and $130")
        if verdict == "error:8" or not VERDICT.fullmatch(verdict):
            self._zero_deg = None
            self._report_stall()
            raise Reset(f"it has restarted or locked itself, and did not take '{command}'")
        raise Refused(f"refused '{command}' ({verdict})")

    def _line(self, command: str) -> bytes:
        return (command + self.link.settings.write_terminator).encode("ascii")

    async def _ask(
        self, request: bytes, answer: re.Pattern[str], extra_s: float = 0.0, past_stale: bool = False
    ) -> list[str]:
        """Returns the lines up to the answer, or up to the sign that none will come."""
        lines: list[str] = []

        def take(received: bytearray) -> list[str] | None:
            while (line := self.link.take_line(received)) is not None:
                lines.append(self._note(line, past_stale))
                if answer.fullmatch(lines[-1]) or GREETING.fullmatch(lines[-1]) or line == LOCKED:
                    return lines
            return None

        return await self.link.exchange(request, take, extra_s=extra_s, unsolicited=True)

    async def _listen(self, *, past_stale: bool = False) -> list[str]:
        return [self._note(line, past_stale) for line in await self.link.unasked_lines()]

    def _note(self, line: str, past_stale: bool) -> str:
        """Takes in what a line says of the zero. One that is damaged may have been the greeting."""
        greeting = GREETING.search(line)  # the bootloader can leave noise before it
        is_damaged = not (line.isascii() and line.isprintable())
        if greeting or is_damaged or line.startswith("ALARM"):
            self._zero_deg = None
        if line in STALLS:
            self._stall = f"{STALLS[line]} ({line})"
        if is_damaged and not (greeting or past_stale):
            self.link.in_step = False
            raise BadReply(f"sent {line[:120]!a}", line.encode("latin-1"))
        return greeting[0] if greeting else line
