"""Thorlabs rotary stages in the APT protocol: K10CR1, PRM1Z8 on a KDC101, and HDR50 on a BSC20x."""

import asyncio
import math
import struct
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from labd_drivers.driver import Driver
from labd_drivers.errors import BadReply, Refused, Reset, Stalled
from labd_drivers.stages.one_way import OneWaySettings, check_target, check_way_home
from labd_drivers.transport.link import Link, LinkSettings

HOST, HAS_DATA, CHANNEL = 0x01, 0x80, 1
HEADER = struct.Struct("<HHBB")
SOURCES = {0x00, 0x11, *range(0x21, 0x2B), 0x50}
LONGEST_DATA = 255
FAULT, RICH_FAULT = 0x0080, 0x0081


def short(message_id: int, destination: int, first: int = 0, second: int = 0) -> bytes:
    return HEADER.pack(message_id, first | second << 8, destination, HOST)


def long(message_id: int, destination: int, layout: str, *values: int) -> bytes:
    """Returns a message whose data is the channel, and then ``values``."""
    data = struct.pack(f"<H{layout}", CHANNEL, *values)
    return HEADER.pack(message_id, len(data), destination | HAS_DATA, HOST) + data


async def ask(link: Link, request: bytes, reply_id: int, size: int, *, past_stale: bool = False) -> bytes:
    """Returns the data of the next message with this id. End-of-move messages may come before it."""

    def take_reply(received: bytearray) -> bytes | None:
        while len(received) >= HEADER.size:
            message_id, length, destination, source = HEADER.unpack_from(received)
            length = length if destination & HAS_DATA else 0
            is_wanted = (message_id, length) == (reply_id, size)
            is_header = destination & ~HAS_DATA in (0, HOST) and source in SOURCES and length <= LONGEST_DATA
            if past_stale and not (is_header and is_wanted):
                del received[0]
                continue
            if not is_header:
                raise BadReply(f"sent a damaged message: {received[:20].hex(' ')}", bytes(received))
            if len(received) < HEADER.size + length:
                break
            data = bytes(received[HEADER.size : HEADER.size + length])
            del received[: HEADER.size + length]
            if is_wanted:
                return data
            if message_id in (FAULT, RICH_FAULT):
                raise Refused(f"it reports a fault: {text_of(data[4:]) or 'see its lights'}")
        return None

    return await link.exchange(request, take_reply, unsolicited=True)


def text_of(field: bytes) -> str:
    """Returns the text before the first zero byte. The rest is whatever was in the controller's memory."""
    return "".join(chr(byte) for byte in field.partition(b"\0")[0] if 32 <= byte < 127).strip()


class Model(NamedTuple):
    controllers: tuple[str, ...]
    counts_per_deg: float
    speed_units: float  # for 1 °/s
    acceleration_units: float  # for 1 °/s²
    top_speed_deg_s: float
    top_acceleration_deg_s2: float
    kinesis_offset_deg: float  # the home offset that Thorlabs' own software writes
    stage_id: int | None = None  # in the identity of a controller that can drive other stages too


MODELS = {
    "k10cr1": Model(("K10CR1",), 409600 / 3, 7329109, 1502, 10, 25, 4),
    "prm1z8": Model(("KDC101", "TDC001"), 1919.6418578, 42941.66, 14.66, 25, 25, 4, stage_id=6),
    "hdr50": Model(("BSC20", "SCC20"), 409600 * 66 / 360, 4031000, 826, 50, 80, 3),
}


class AptSettings(OneWaySettings):
    model: Literal["k10cr1", "prm1z8", "hdr50"]
    destination: int = Field(default=0x50, ge=0x11, le=0x50)
    """Try 33 (0x21) if a BSC20x does not answer."""
    home_offset_deg: float | None = Field(default=None, ge=-10, le=10)
    """How far the zero is from the home switch. Without it, labd takes Kinesis' value, and warns."""
    allow_other_stage: bool = False
    """This accepts a controller that is set up for another stage."""

    @model_validator(mode="after")
    def _speed_is_possible(self) -> Self:
        top_deg_s = MODELS[self.model].top_speed_deg_s
        if self.speed_deg_s > top_deg_s:
            raise ValueError(f"speed_deg_s = {self.speed_deg_s:g} is above the {self.model}'s {top_deg_s:g}")
        if self.acceleration_deg_s2 > 1000:
            raise ValueError(f"acceleration_deg_s2 = {self.acceleration_deg_s2:g} is above 1000")
        return self


def warnings_for(settings: AptSettings, found_offset_deg: float) -> list[str]:
    """Returns what the user must know. ``found_offset_deg`` is the home offset that the controller had."""
    model, warnings = MODELS[settings.model], []
    if settings.acceleration_deg_s2 > model.top_acceleration_deg_s2:
        warnings.append(
            f"acceleration_deg_s2 = {settings.acceleration_deg_s2:g} is more than the {settings.model} can do, "
            f"so labd uses {model.top_acceleration_deg_s2:g}."
        )
    if settings.home_offset_deg is not None:
        return warnings
    usual_deg, found_deg = model.kinesis_offset_deg, round(found_offset_deg, 3)
    if abs(found_deg - usual_deg) > 0.002:
        cause = (
            f"Its zero has moved by {usual_deg - found_deg:+g}°. The controller had a home offset of "
            f"{found_deg:g}°, which labd 0.1 kept, and labd now writes {usual_deg:g}°, as Kinesis does."
        )
    else:
        # An earlier connection may have written it, so this does not show what the bench was aligned with.
        found_deg = 0.0
        cause = (
            f"Its zero may have moved. labd writes a home offset of {usual_deg:g}°, as Kinesis does. "
            "labd 0.1 kept the controller's own offset, which is 0° after a power cycle."
        )
    advice = (
        f"If you aligned the bench with an offset of {found_deg:g}°, set home_offset_deg = {found_deg:g} in "
        f"the bench file. Otherwise set home_offset_deg = {usual_deg:g}. Then check normal_deg."
    )
    return [*warnings, f"{cause} {advice}"]


GET_INFO, STOP_UPDATES, NO_FLASH, ENABLE, KEEP_ALIVE = 0x0005, 0x0012, 0x0018, 0x0210, 0x0492
GET_POSITION, SET_SPEED, GET_SPEED, GET_STATUS, SET_BACKLASH = 0x0411, 0x0413, 0x0414, 0x0429, 0x043A
SET_HOMING, GET_HOMING, HOME, MOVE_TO, STOP = 0x0440, 0x0441, 0x0443, 0x0453, 0x0465
JOGGING, IN_MOTION, HOMED, MOTION_FAULT, ENABLED = 0x00C0, 0x02F0, 0x0400, 0x4000_4000, 0x8000_0000
ON, RAMPED, DOWNWARD, LOWER_SWITCH = 1, 2, 2, 1
HOMING_SPEED_DEG_S = 5.0
STARTING_S = 0.25  # its status may not show a move at once
LAG_MARGIN_S = 1.0  # a position error may last this much longer than the acceleration
DITHER_DEG = 0.005


class Apt(Driver):
    """The protocol has no checksum, so noise could pass for an answer. Whatever is acted on is asked twice."""

    Settings = AptSettings
    LINK = LinkSettings(baud_rate=115200, flow_control="rts_cts")
    settings: AptSettings
    _stage_id = 0
    _found_offset_deg: float | None = None
    _is_under_way = _is_homing = _shows_enabled = False
    _starting_until_s = 0.0
    _fault_since_s = math.inf

    @property
    def _model(self) -> Model:
        return MODELS[self.settings.model]

    @property
    def _acceleration_deg_s2(self) -> float:
        return min(self.settings.acceleration_deg_s2, self._model.top_acceleration_deg_s2)

    @property
    def _speeds(self) -> tuple[int, int]:
        """The acceleration and the speed, in the controller's units."""
        acceleration = max(1, round(self._acceleration_deg_s2 * self._model.acceleration_units))
        return acceleration, round(self.settings.speed_deg_s * self._model.speed_units)

    async def identify(self) -> str:
        await self._send(NO_FLASH)
        await self._send(STOP_UPDATES)
        first, second = [await self._read_identity() for _ in range(2)]
        if first != second:
            raise BadReply(f"said first that it is '{first[0]}', then '{second[0]}'")
        identity, self._stage_id = first
        if not identity.removeprefix("Thorlabs ").startswith(self._model.controllers):
            raise Refused(f'it is a {identity}, which does not drive model = "{self.settings.model}"')
        return identity

    async def set_up(self) -> None:
        model, settings = self._model, self.settings
        if model.stage_id and self._stage_id not in (0, model.stage_id) and not settings.allow_other_stage:
            raise Refused(
                f"it is set up for stage number {self._stage_id}, and a {settings.model} is number "
                f"{model.stage_id}. Choose the stage on the controller, or set allow_other_stage = true"
            )
        await self._send_data(SET_SPEED, "3i", 0, *self._speeds)
        await self._send_data(SET_BACKLASH, "i", 0)  # its own overshoot would ignore the travel limits
        if not await self._has_its_speeds():
            raise Reset("it did not take its speed")
        if self._found_offset_deg is None:
            self._found_offset_deg = await self._read_offset_deg()
            self.warnings = warnings_for(settings, self._found_offset_deg)
        # Always written: otherwise the zero would depend on whether Kinesis has run since the last power cycle.
        offset_deg = (
            model.kinesis_offset_deg if settings.home_offset_deg is None else settings.home_offset_deg
        )
        homing_speed = round(min(settings.speed_deg_s, HOMING_SPEED_DEG_S) * model.speed_units)
        offset = round(offset_deg * model.counts_per_deg)
        await self._send_data(SET_HOMING, "2H2i", DOWNWARD, LOWER_SWITCH, homing_speed, offset)

    async def start_home(self) -> None:
        await self.set_up()  # a power cycle since then would not show, and its own speeds can be useless
        if await self._read_status() & HOMED:
            check_way_home(await self._read_position_deg())
        await self._send(ENABLE, CHANNEL, ON)
        self._note_start(is_homing=True)
        await self._send(HOME, CHANNEL)

    async def start_move(self, angle_deg: float) -> None:
        check_target(angle_deg)
        await self._require_home()  # it would move all the same, from wherever it was switched on
        self._note_start(is_homing=False)
        await self._send_data(MOVE_TO, "i", round(angle_deg * self._model.counts_per_deg))

    async def is_moving(self) -> bool:
        now_s = asyncio.get_running_loop().time()
        status = await self._read_status()
        if now_s < self._starting_until_s:
            return True
        is_moving = bool(status & IN_MOTION)
        if self._is_under_way:
            stall = self._lasting_error(status, now_s) if is_moving else await self._bad_ending(status)
            self._is_under_way = is_moving and stall is None  # so that a stall is reported once
            if stall is not None:
                await self.stop()
                raise Stalled(f"{stall} (status {status:#x}). Look for something in the way of the stage")
        return is_moving

    async def read_angle(self) -> float:
        angle_deg = await self._read_position_deg()
        await self._require_home()
        return angle_deg

    async def stop(self) -> None:
        self._is_homing = False  # a search that labd stops ends unhomed, and that is no stall
        await self._send(STOP, CHANNEL, RAMPED)

    def _note_start(self, *, is_homing: bool) -> None:
        self._is_under_way, self._is_homing, self._fault_since_s = True, is_homing, math.inf
        self._starting_until_s = asyncio.get_running_loop().time() + STARTING_S

    def _lasting_error(self, status: int, now_s: float) -> str | None:
        """Describes a stall during a move. A servo lags while it accelerates, so a brief error is none."""
        self._fault_since_s = min(self._fault_since_s, now_s) if status & MOTION_FAULT else math.inf
        allowed_s = self.settings.speed_deg_s / self._acceleration_deg_s2 + LAG_MARGIN_S
        return "it stalled with a motion error" if now_s - self._fault_since_s > allowed_s else None

    async def _bad_ending(self, status: int) -> str | None:
        """Describes a stall that has ended a move.

        After a position error the controller usually disables the motor, and that clears the error bit.
        """
        if status & MOTION_FAULT:
            return "it stalled with a motion error"
        if self._shows_enabled and not status & ENABLED:
            stall = "it stalled, and disabled its motor"
        elif self._is_homing and not status & HOMED:
            stall = "it stalled before it found its home"
        else:
            return None
        # A power cycle looks the same, but the controller then forgets its speeds.
        for _ in range(2):
            if await self._has_its_speeds():
                return stall
        self._is_under_way = False
        raise Reset("it was switched off and on")

    async def _has_its_speeds(self) -> bool:
        _, *found = await self._ask(GET_SPEED, "3i")
        pairs = zip(found, self._speeds, strict=True)
        return all(abs(value - wanted) <= max(0.01 * wanted, 1) for value, wanted in pairs)

    async def _require_home(self) -> None:
        if not await self._read_status() & HOMED:
            raise Reset("it has lost its home")

    async def _read_identity(self) -> tuple[str, int]:
        """Returns the identity, and the number of the stage that the controller is set up for."""
        request = short(GET_INFO, self.settings.destination)
        info = await ask(self.link, request, GET_INFO + 1, 84, past_stale=True)
        serial = int.from_bytes(info[:4], "little")
        identity = f"Thorlabs {text_of(info[4:12])}, serial {serial}, {text_of(info[18:66])}".rstrip(", ")
        return identity, int.from_bytes(info[76:78], "little")

    async def _read_offset_deg(self) -> float:
        offset, again = [(await self._ask(GET_HOMING, "2H2i"))[3] for _ in range(2)]
        if offset != again:
            raise BadReply("gave two different home offsets")
        return offset / self._model.counts_per_deg

    async def _read_status(self) -> int:
        await self._send(KEEP_ALIVE)  # without it, it falls silent after 50 messages
        seen: list[int] = []
        for _ in range(5):  # a move may end between two of them
            (status,) = await self._ask(GET_STATUS, "I")
            status &= IN_MOTION | HOMED | MOTION_FAULT | ENABLED
            if status & JOGGING == JOGGING:  # nothing jogs both ways, but a BSC201 can say so at rest
                status &= ~JOGGING
            if seen and seen[-1] == status:
                self._shows_enabled |= bool(status & ENABLED)  # not every controller has this bit
                return status
            seen.append(status)
        raise BadReply(f"its status keeps changing: {', '.join(map(hex, seen))}")

    async def read_position(self) -> float:
        """Of three answers during a move, one that noise has damaged is never the middle one."""
        return sorted([await self._ask_position_deg() for _ in range(3)])[1]

    async def _read_position_deg(self) -> float:
        first_deg, second_deg = [await self._ask_position_deg() for _ in range(2)]
        if abs(first_deg - second_deg) > DITHER_DEG and not await self._read_status() & IN_MOTION:
            raise BadReply(f"at rest, gave its position as {first_deg:.3f}° and as {second_deg:.3f}°")
        return second_deg

    async def _ask_position_deg(self) -> float:
        return (await self._ask(GET_POSITION, "i"))[0] / self._model.counts_per_deg

    async def _ask(self, message_id: int, layout: str) -> tuple[int, ...]:
        """The reply has the next id, and begins with the channel."""
        data = struct.Struct(f"<H{layout}")
        request = short(message_id, self.settings.destination, CHANNEL)
        return data.unpack(await ask(self.link, request, message_id + 1, data.size))[1:]

    async def _send(self, message_id: int, *parameters: int) -> None:
        await self.link.write_bytes(short(message_id, self.settings.destination, *parameters))

    async def _send_data(self, message_id: int, layout: str, *values: int) -> None:
        await self.link.write_bytes(long(message_id, self.settings.destination, layout, *values))
