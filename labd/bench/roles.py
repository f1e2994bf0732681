"""The roles of the instruments on a bench. All that labd knows of a role is its one entry in ``ROLES``.

An entry names the protocol that its drivers keep, the keys of its table in the bench file, its channel, its
check, and its part of the safe state. None of these has a default, so a new role cannot be safe by omission.
"""

import asyncio
import contextlib
import datetime
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from labd_drivers import (
    LampSettings,
    Refused,
    Reset,
    SensorSettings,
    Shutter,
    SourceMeter,
    SourceMeterSettings,
    Stage,
    StageSettings,
    Stalled,
)
from labd_drivers.driver import DriverSettings
from pydantic import Field, NonNegativeFloat, PositiveFloat

from labd.bench.instrument import Instrument, InstrumentFault
from labd.bench.lamp import Lamp
from labd.bench.leads import is_faint, limit_error, unfit_at_normal
from labd.bench.turntable import Turntable, check_travel
from labd.userfiles import Settings

DEFAULT_TRAVEL_DEG = 95.0
STOP_POLL_S = 0.05
STOP_LIMIT_S = 10.0

ChannelName = Literal["irradiance_w_m2", "temperature_c", "angle_deg"]


class Channel(NamedTuple):
    """A quantity that an instrument can be asked for at any time."""

    name: ChannelName
    form: str  # for str.format
    read: Callable[[Any, Any], Awaitable[float]]  # takes the driver and its settings


class Connection(Settings):
    """The keys of every instrument's table, besides those of its link and its driver."""

    driver: str
    """A built-in name, or your own driver."""
    address: str = Field(min_length=1)
    """A serial port (``COM3``, ``/dev/serial/by-id/…``, ``socket://host:port``), a VISA resource
    (``GPIB0::24::INSTR``), or ``sim``."""
    calibration_date: datetime.date | None = None
    calibration_due: datetime.date | None = None
    certificate: str | None = None
    serial_number: str | None = None
    """Each run keeps these, and the report lists them. An overdue calibration gives a warning."""
    sensor_serial_number: str | None = None
    sensor_certificate: str | None = None
    """These are for a sensor that is apart from its meter."""

    @property
    def has_safe_state(self) -> bool:
        """Whether the role's safe action applies to this instrument."""
        return True


class NoAddress(Settings):
    """A driver that labd opens no port for. It may still have a use for an address."""

    address: str = ""


class Travel(Connection):
    """The keys of every stage."""

    NEEDS_HOME: ClassVar[bool] = True

    normal_deg: float = 0.0
    """The stage's reading when the sample faces the beam. On an azimuth stage, that at 0°."""
    min_deg: float | None = None
    max_deg: float | None = None
    """The travel, as the stage reads it. It must include the home. The default is ``normal_deg`` ∓ 95."""
    approach_deg: PositiveFloat = 1.0
    """A move downward first goes this far past its angle. Keep it above the backlash."""
    tolerance_deg: PositiveFloat = 0.02
    """A stage that stops further from its target has stalled. By hand it is 2."""
    settle_s: NonNegativeFloat = 0.2
    """The wait after a move. By hand it is 0.5."""
    home_limit_s: PositiveFloat = 120.0
    """The longest time for homing."""

    @property
    def limits_deg(self) -> tuple[float, float]:
        return (
            self.normal_deg - DEFAULT_TRAVEL_DEG if self.min_deg is None else self.min_deg,
            self.normal_deg + DEFAULT_TRAVEL_DEG if self.max_deg is None else self.max_deg,
        )


class HandTravel(Travel):
    """A person aims less exactly than a motor, and reads a scale that has no backlash."""

    NEEDS_HOME: ClassVar[bool] = False

    address: str = "by hand"
    approach_deg: float = Field(default=0.0, ge=0, le=0)
    tolerance_deg: PositiveFloat = 2.0
    settle_s: NonNegativeFloat = 0.5


class Shading(Connection):
    shades_pyranometer: bool = False
    """The pyranometer is behind the shutter."""


class Switching(Connection):
    """The keys of every lamp."""

    switch_off_when_done: bool = True
    """Otherwise the lamp stays on after the last run."""
    off_in_safe_state: bool | None = None
    """The safe state switches the lamp off. The default is true only with no shutter and no arc lamp."""
    bulb: str = ""
    """Another name begins the count of hours and ignitions anew."""

    @property
    def has_safe_state(self) -> bool:
        return bool(self.off_in_safe_state)


@dataclass(frozen=True)
class Role:
    protocol: str  # its name in ``labd_drivers.roles.ROLES``
    is_required: bool
    settings: tuple[type[DriverSettings], type[Connection]]  # the keys of its drivers, and labd's own
    channel: Channel | None
    # For ``labd check``; it is told whether anything may move. A monitor has None, and its channel is watched.
    check: Callable[[Instrument[Any], bool], Awaitable[str]] | None
    # One attempt, with a read-back. None says that the instrument can do no harm in any state.
    make_safe: Callable[[Instrument[Any]], Awaitable[None]] | None

    @property
    def is_monitor(self) -> bool:
        """Whether a run reads it all the time, and never commands it."""
        return self.check is None


async def _get_in_step(instrument: Instrument[Any]) -> None:
    if not instrument.link.in_step:
        await instrument.identify(in_a_hurry=True)


async def _switch_off(meter: Instrument[SourceMeter]) -> None:
    async with meter.use() as driver:
        await meter.link.open()
        await driver.output_off()  # before any question: one that cannot answer may still obey
    await _get_in_step(meter)
    async with meter.use() as driver:
        if not await driver.is_output_off():
            raise Reset("its output is not off in high impedance")


async def _stop(stage: Instrument[Stage]) -> None:
    async with stage.use() as driver:
        await stage.link.open()
        await driver.stop()
    await _get_in_step(stage)
    async with stage.use() as driver:
        for _ in range(round(STOP_LIMIT_S / STOP_POLL_S)):
            with contextlib.suppress(Reset):  # one that has lost its home is at rest
                if await driver.is_moving():
                    await asyncio.sleep(STOP_POLL_S)
                    continue
            stage.move = None
            return
        raise Stalled(f"still moving {STOP_LIMIT_S:g} s after it was told to stop")


async def _close(shutter: Instrument[Shutter]) -> None:
    await _get_in_step(shutter)
    async with shutter.use() as driver:
        await driver.set_open(False)


async def _put_out(lamp: Instrument[Any]) -> None:
    assert isinstance(lamp, Lamp)
    if lamp.book.is_lit_by_labd and not lamp.link.in_step:
        with contextlib.suppress(InstrumentFault):
            async with lamp.use() as driver:
                await lamp.link.open()
                await driver.switch_off()  # before any question: one that cannot answer may still obey
    await _get_in_step(lamp)
    await lamp.put_out()


async def _check_lamp(lamp: Instrument[Any], may_move: bool) -> str:
    assert isinstance(lamp, Lamp)
    await lamp.look()
    return lamp.describe()


async def _check_stage(stage: Instrument[Any], may_move: bool) -> str:
    turntable = Turntable(stage)
    if may_move:
        check_travel(turntable.travel, [0.0])
        await turntable.home()
        await turntable.go_to(0.0)
    elif stage.entry.is_manual:
        return "turned by hand"
    try:
        return _ANGLE.form.format(await turntable.read_angle())
    except InstrumentFault as fault:
        if may_move or not isinstance(fault.cause, Reset):
            raise
        return "not homed"


async def _check_azimuth_stage(stage: Instrument[Any], may_move: bool) -> str:
    """A person is asked about one stage only. The azimuth does not matter when the sample faces the beam."""
    return await _check_stage(stage, may_move and not stage.entry.is_homed_by_hand)


async def _check_shutter(shutter: Instrument[Any], may_move: bool) -> str:
    async with shutter.use() as driver:
        await driver.check_interlock()
        return "open" if await driver.is_open() else "closed"


async def _check_source_meter(meter: Instrument[Any], may_move: bool) -> str:
    limit_a = meter.entry.settings.current_limit_a
    async with meter.use() as driver:
        await driver.output_on()
        point = await driver.read_point(0.0)
        if point.limited:  # with an open sense lead, the meter is now driving the sample
            await driver.output_off()
            raise limit_error(point, limit_a)
        if is_faint(point.current_a, limit_a) and not may_move:
            return "no light, so the leads are unchecked (--move checks them)"
        problem = unfit_at_normal(point.current_a, limit_a)
        if problem:
            raise Refused(problem)
    return f"Isc {point.current_a:.4g} A"


async def _read_angle(driver: Stage, travel: Travel) -> float:
    return await driver.read_angle() - travel.normal_deg


_ANGLE = Channel("angle_deg", "{:.3f}°", _read_angle)
_IRRADIANCE = Channel("irradiance_w_m2", "{:.1f} W/m²", lambda driver, _: driver.read_irradiance())
_TEMPERATURE = Channel("temperature_c", "{:.1f} °C", lambda driver, _: driver.read_temperature())

# By the name of the table in the bench file.
ROLES = {
    "stage": Role("stage", True, (StageSettings, Travel), _ANGLE, _check_stage, _stop),
    "source_meter": Role(
        "source_meter", True, (SourceMeterSettings, Connection), None, _check_source_meter, _switch_off
    ),
    "pyranometer": Role("pyranometer", False, (SensorSettings, Connection), _IRRADIANCE, None, None),
    "thermometer": Role("thermometer", False, (SensorSettings, Connection), _TEMPERATURE, None, None),
    "shutter": Role("shutter", False, (DriverSettings, Shading), None, _check_shutter, _close),
    "azimuth_stage": Role("stage", False, (StageSettings, Travel), None, _check_azimuth_stage, _stop),
    "lamp": Role("lamp", False, (LampSettings, Switching), None, _check_lamp, _put_out),
}


def channel_of(role: str) -> Channel:
    channel = ROLES[role].channel
    assert channel is not None
    return channel


async def read_channel(instrument: Instrument[Any]) -> float:
    """Return the instrument's channel, or NaN if it has no valid value. The guard sees the value too."""
    instrument.latest.note_attempt()
    async with instrument.use() as driver:
        value = await channel_of(instrument.entry.role).read(driver, instrument.entry.settings)
    instrument.latest.note(value if math.isfinite(value) else math.nan)
    return instrument.latest.value


async def secure(instrument: Instrument[Any]) -> None:
    """Make one attempt at this instrument's part of the safe state, and read the state back."""
    act = ROLES[instrument.entry.role].make_safe
    if act is None or not instrument.entry.settings.has_safe_state:
        return
    if instrument.identity is None:  # never command an instrument that has not said who it is
        await instrument.identify(in_a_hurry=True)
    await act(instrument)
    instrument.is_secured = True


async def connect(instrument: Instrument[Any]) -> None:
    """Reopen the link, check who answers, make the instrument safe, and only then set it up."""
    instrument.latest.note_attempt()
    await instrument.identify(reopen=True)
    await secure(instrument)
    await instrument.set_up()
