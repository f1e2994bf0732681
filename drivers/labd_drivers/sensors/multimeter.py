"""Analogue sensors on a SCPI multimeter: a Pt100, a thermopile, or a shunted reference cell."""

import math
import sys
from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveFloat

from labd_drivers.driver import Driver, DriverSettings
from labd_drivers.errors import Reset
from labd_drivers.roles import SensorSettings
from labd_drivers.transport.dead_socket import DeadSocketSettings, free_when_unreachable
from labd_drivers.transport.link import Link, LinkSettings
from labd_drivers.transport.scpi import NO_VALUE, configure, require_scpi

# IEC 60751, from 0 °C up; at -40 °C it is still within 0.01 K.
PT100_A, PT100_B = 3.9083e-3, -5.775e-7
POWER_ON = 128
BREAK = b"\x03"  # on RS-232, this is the device clear
WITH_RS232 = ("34401a", "keithley2000")
BAUD_WITHOUT_HANDSHAKE = 1200


@dataclass(frozen=True)
class Dialect:
    identity: str
    select: tuple[str, ...]
    link: LinkSettings


_KEYSIGHT = ("CONF:{function} {range:g}", "{function}:NPLC {nplc:g}")
_KEITHLEY = (':SENS:FUNC "{function}"', ":SENS:{function}:RANG {range:g}", ":SENS:{function}:NPLC {nplc:g}")
DIALECTS = {
    "34401a": Dialect("34401A", _KEYSIGHT, LinkSettings(stop_bits=2, flow_control="dsr_dtr")),
    "34461a": Dialect("3446[0-5]A|34470A", _KEYSIGHT, LinkSettings()),
    "keithley2000": Dialect(
        "MODEL 2000", (":INIT:CONT OFF", ":FORM:ELEM READ", *_KEITHLEY), LinkSettings(write_terminator="\r\n")
    ),
    "dmm6500": Dialect("MODEL DMM6500", _KEITHLEY, LinkSettings()),
}


def voltage_range_v(highest_v: float) -> float:
    """Returns the lowest range that holds this voltage."""
    return max(0.1, 10.0 ** math.ceil(math.log10(highest_v)))


class MultimeterSettings(DeadSocketSettings):
    meter: Literal["34401a", "34461a", "keithley2000", "dmm6500"] = "34401a"
    nplc: Literal[1, 10] = 1
    """The multimeter, and its integration time in mains cycles."""


class AnalogueSensorSettings(MultimeterSettings, SensorSettings):
    # On a steady sample, only the meter's own noise moves the last digit: it can rest for many readings.
    frozen_after_s: PositiveFloat | None = 60.0


class Multimeter(Driver):
    """Reads one function on one fixed range. A subclass chooses them, and converts the value."""

    settings: MultimeterSettings
    _is_local = False

    def __init__(self, link: Link, settings: MultimeterSettings) -> None:
        super().__init__(link, settings)
        if settings.meter == "dmm6500":  # it has the LAN interface of the 2450
            free_when_unreachable(link, settings)

    @classmethod
    def link_defaults(cls, settings: DriverSettings) -> LinkSettings:
        assert isinstance(settings, MultimeterSettings)
        return DIALECTS[settings.meter].link

    @abstractmethod
    def _function_and_range(self) -> tuple[str, float]: ...

    @property
    def _is_on_rs232(self) -> bool:
        return self.settings.meter in WITH_RS232 and self.link.port.is_stream

    def advice(self) -> list[str]:
        link = self.link.settings
        has_handshake = sys.platform == "win32" and link.flow_control == "dsr_dtr"
        is_too_quick = link.baud_rate > BAUD_WITHOUT_HANDSHAKE and not has_handshake
        if not (self.settings.meter == "34401a" and self._is_on_rs232 and is_too_quick):
            return []
        return [
            "This port has no DTR/DSR handshake, and a 34401A can then lose characters above "
            f"{BAUD_WITHOUT_HANDSHAKE} baud. If it gives faults, lower baud_rate here and on its panel."
        ]

    async def release(self) -> None:
        if self._is_on_rs232:
            self._is_local = True
            await self.link.write("SYST:LOC")

    async def _take_the_panel(self) -> None:
        """Over RS-232, a 34401A takes no reading in local mode."""
        if self._is_local and self._is_on_rs232 and self.settings.meter == "34401a":
            await self.link.write("SYST:REM")
        self._is_local = False

    async def identify(self) -> str:
        if self._is_on_rs232:
            await self.link.interrupt(BREAK)  # a killed program may have left half a command, or a reply
        self._is_local = True
        await self._take_the_panel()
        return await self.link.query_past_stale("*IDN?", DIALECTS[self.settings.meter].identity)

    async def set_up(self) -> None:
        if self.settings.meter == "dmm6500":
            await require_scpi(self.link)
        function, measuring_range = self._function_and_range()
        await configure(self.link, "*RST", "*CLS")
        for command in DIALECTS[self.settings.meter].select:  # one at a time: the 34401A's buffer is small
            await configure(
                self.link, command.format(function=function, range=measuring_range, nplc=self.settings.nplc)
            )
        await self._require_no_power_cycle()

    async def _read(self) -> float:
        await self._take_the_panel()
        value = await self.link.query_number("READ?", extra_s=2 * self.settings.nplc / 50)
        await self._require_no_power_cycle()
        return math.nan if abs(value) >= NO_VALUE else value

    async def _require_no_power_cycle(self) -> None:
        """After a power cycle it still answers, but on another function or range. ``*CLS`` cleared the bit."""
        if await self.link.query_number("*ESR?") >= POWER_ON:
            raise Reset("it was switched off and on")


class Pt100(Multimeter):
    class Settings(AnalogueSensorSettings):
        r0_ohm: float = Field(default=100.0, gt=50, lt=500)
        """Its resistance at 0 °C."""

    settings: Settings

    def _function_and_range(self) -> tuple[str, float]:
        return "FRES", 1000  # the 100 Ω range ends near 51 °C

    async def read_temperature(self) -> float:
        ratio = await self._read() / self.settings.r0_ohm
        if not 0.6 < ratio < 2.5:  # a short, an open lead or NaN
            return math.nan
        return (math.sqrt(PT100_A**2 + 4 * PT100_B * (ratio - 1)) - PT100_A) / (2 * PT100_B)


class AnalogueIrradiance(Multimeter):
    """A thermopile, or a shunted reference cell at a steady temperature: a voltage in proportion to the light."""

    class Settings(AnalogueSensorSettings):
        sensitivity_uv_per_w_m2: PositiveFloat
        """The same number as its millivolts at 1000 W/m²."""

    settings: Settings

    def _function_and_range(self) -> tuple[str, float]:
        full_scale_v = 1200 * self.settings.sensitivity_uv_per_w_m2 * 1e-6
        return "VOLT:DC", voltage_range_v(full_scale_v)

    async def read_irradiance(self) -> float:
        return await self._read() / (self.settings.sensitivity_uv_per_w_m2 * 1e-6)
