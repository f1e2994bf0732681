"""Newport SMC100 and CONEX-CC single-axis controllers."""

import asyncio
import re
from typing import ClassVar

from pydantic import Field

from labd_drivers.driver import Driver
from labd_drivers.errors import Refused, Reset, Stalled, Tripped
from labd_drivers.roles import StageSettings
from labd_drivers.transport.link import LinkSettings

NOT_REFERENCED = range(0x0A, 0x12)
IN_MOTION = (0x1E, 0x1F, 0x28, 0x46, 0x47)
READY = range(0x32, 0x39)
DISABLED = range(0x3C, 0x40)
MOVE_GIVEN_UP = (0x0F, 0x3D)
HOMING_GIVEN_UP, STAGE_ERROR = 0x0B, 0x10
END_OF_RUN, WRONG_STAGE, SUPPLY_LOW = 0x0003, 0x0080, 0x0100
MECHANICAL_FAULTS = {
    END_OF_RUN: "end of run",
    0x0004: "peak current limit",
    0x0008: "RMS current limit",
    0x0010: "short circuit",
    0x0020: "following error",
    0x0040: "homing time-out",
    0x0200: "output power exceeded",
}
REFUSALS = {
    "C": "the value is out of its range; check speed_deg_s and acceleration_deg_s2",
    "F": "it does not know its stage",
    "G": "the target is outside its own limits (SL and SR); check normal_deg, min_deg and max_deg",
    "I": "it is in its configuration state; switch it off and on",
}
# Damaged on the way (A, B); or no longer in the state in which it was just seen.
PASSING_REFUSALS = "ABEHJKLMS"
AFTER_COMMAND_S = 0.06
AFTER_HOME_S = 1.0  # it hears nothing for about half of this
RESTART_S = 5.5
HOME_IN_PLACE = "1"


class Smc100(Driver):
    class Settings(StageSettings):
        controller: int = Field(default=1, ge=1, le=31)
        """Its address."""
        allow_other_stage: bool = False
        allow_home_in_place: bool = False
        """These accept a controller that is set up for another stage, or set to ``HT1``."""

        @property
        def place_on_link(self) -> str:
            return f"controller = {self.controller}"

    LINK = LinkSettings(
        baud_rate=57600, flow_control="xon_xoff", write_terminator="\r\n", read_terminator="\r\n"
    )
    FAMILY: ClassVar[str] = "SMC"
    SHARES_LINK = True
    settings: Settings
    _is_stepper = _is_wrong_stage = _homes_in_place = False
    _is_speed_set = _is_under_way = _was_stopped = _had_home = False
    _deaf_until_s = 0.0

    async def identify(self) -> str:
        at = self.settings.controller
        version = await self.link.query_past_stale(f"{at}VE", rf"^0?{at}VE\s*{self.FAMILY}")
        stage = await self.link.query_past_stale(f"{at}ID?", rf"^0?{at}ID")
        self._is_stepper = "PP" in version
        return " ".join(f"{version.partition('VE')[2]}; {stage.partition('ID')[2]}".split())

    async def set_up(self) -> None:
        await self._read_state()
        self._require_right_stage()
        self._is_speed_set = False  # it takes no speed until it is homed
        self._homes_in_place = await self._read_home_type() == HOME_IN_PLACE
        if self._homes_in_place and not self.settings.allow_home_in_place:
            raise Refused(
                "it is set to HT1, so each homing puts its zero wherever the stage stands. Choose a home "
                "switch with Newport's software. If the stage has none, set allow_home_in_place = true"
            )

    async def start_home(self) -> None:
        state = await self._read_state()
        if self._is_stepper and not self._homes_in_place and state not in NOT_REFERENCED:
            # A stepper may have lost steps, and it searches for home only after a restart.
            await self._write("RS", RESTART_S)
            state = await self._read_state()
        self._require_right_stage()
        if state in NOT_REFERENCED:
            if self._homes_in_place and self._had_home:
                raise Tripped(
                    "it has lost its zero, and has no home switch to find it. Align the stage again"
                )
            self._is_speed_set = False
            await self._start("OR", AFTER_HOME_S)
            return
        # The controller has kept its count, so the way home is known, and is the short one.
        if state in DISABLED:
            await self._command("MM1")
        await self.start_move(0.0)

    async def start_move(self, angle_deg: float) -> None:
        if not self._is_speed_set:
            await self._command(f"VA{self.settings.speed_deg_s:g}")
            await self._command(f"AC{self.settings.acceleration_deg_s2:g}")
            self._is_speed_set = True
        await self._start(f"PA{angle_deg:.4f}")

    async def is_moving(self) -> bool:
        return await self._read_state() in IN_MOTION

    async def read_position(self) -> float:
        return float(await self._ask("TP", r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?"))

    async def read_angle(self) -> float:
        angle_deg = await self.read_position()
        state = await self._read_state()
        if state not in READY and state != 0x28:
            raise Reset(f"it is in state {state:02X}, not homed and ready")
        return angle_deg

    async def stop(self) -> None:
        self._was_stopped = True
        await asyncio.sleep(
            self._deaf_until_s - asyncio.get_running_loop().time()
        )  # or it would not hear this
        await self._write("ST")

    def _require_right_stage(self) -> None:
        if self._is_wrong_stage and not self.settings.allow_other_stage:
            raise Refused(
                "it is not configured for the stage that is plugged in, so its angles would be wrong. Load "
                "the stage's parameters with Newport's software, or set allow_other_stage = true"
            )

    async def _read_home_type(self) -> str | None:
        """Returns None if it does not tell in its present state. It always answers the question after it."""
        await self._write("HT?")
        lines: list[str] = []

        def take_both(received: bytearray) -> bool | None:
            lines.extend(iter(lambda: self.link.take_line(received), None))
            return True if lines and "TE" in lines[-1] else None

        question = f"{self.settings.controller}TE{self.link.settings.write_terminator}"
        await self.link.exchange(question.encode(), take_both, unsolicited=True)
        if len(lines) == 1:
            return None
        home_type = re.fullmatch(r"\d+HT\s*(\d)(\.0*)?", lines[0])
        if home_type is None:
            raise self.link.bad_reply("HT?", lines[0])
        return home_type[1]

    async def _start(self, command: str, deaf_s: float = AFTER_COMMAND_S) -> None:
        self._is_under_way, self._was_stopped = True, False
        await self._command(command, deaf_s)

    async def _read_state(self) -> int:
        """Returns the state. It raises each fault once, because reading clears the error bits."""
        reply = await self._ask("TS", "[0-9A-Fa-f]{6}")
        bits, state = int(reply[:4], 16), int(reply[4:], 16)
        has_ended_badly = state in MOVE_GIVEN_UP or (state == HOMING_GIVEN_UP and not self._was_stopped)
        is_given_up = self._is_under_way and has_ended_badly
        self._is_under_way &= state in IN_MOTION
        self._had_home |= state in READY
        self._is_wrong_stage |= bool(bits & WRONG_STAGE) or state == STAGE_ERROR
        if not is_given_up:
            # This bit returns while the stage stands on the switch, and only homing takes it off.
            bits &= ~END_OF_RUN
        faults = [text for bit, text in MECHANICAL_FAULTS.items() if bits & bit]
        if faults:
            raise Stalled(f"{', '.join(faults)} (state {state:02X})")
        if bits & SUPPLY_LOW:
            raise Reset("its supply voltage fell")
        if is_given_up:
            raise Stalled(f"it gave the move up (state {state:02X})")
        return state

    async def _command(self, command: str, deaf_s: float = AFTER_COMMAND_S) -> None:
        await self._ask("TE", "[@A-Z]")  # it keeps the last refusal, such as that of a stop while at rest
        await self._write(command, deaf_s)
        code = await self._ask("TE", "[@A-Z]")
        if code in PASSING_REFUSALS:
            raise Reset(f"it was in no state to take {command} (error {code})")
        if code != "@":
            raise Refused(f"refused {command}: {REFUSALS.get(code, 'see its manual')} (error {code})")

    async def _write(self, command: str, deaf_s: float = AFTER_COMMAND_S) -> None:
        self._deaf_until_s = asyncio.get_running_loop().time() + deaf_s
        await self.link.write(f"{self.settings.controller}{command}")
        await asyncio.sleep(deaf_s)

    async def _ask(self, name: str, pattern: str) -> str:
        question = f"{self.settings.controller}{name}"
        return (await self.link.query(question, rf"0?{question}\s*{pattern}")).partition(name)[2].strip()


class ConexCc(Smc100):
    LINK = Smc100.LINK.model_copy(update={"baud_rate": 921600})
    SHARES_LINK = False  # each has a USB port of its own
    FAMILY = "CONEX-CC"
