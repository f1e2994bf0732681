"""Arroyo TECSource temperature controllers, read as a thermometer."""

import math

from pydantic import Field

from labd_drivers.driver import Driver
from labd_drivers.errors import Refused, Reset, Tripped
from labd_drivers.roles import SensorSettings
from labd_drivers.transport.link import LinkSettings

PAST_A_LIMIT, SENSOR_FAULT = 4 | 8 | 16, 32 | 64


class TecSource(Driver):
    class Settings(SensorSettings):
        hold_c: float | None = Field(default=None, ge=-20, le=100)
        """labd sets this and turns the output on whenever it connects, and leaves it on. Without it, labd only
        reads."""

    LINK = LinkSettings(baud_rate=38400, write_terminator="\r\n", read_terminator="\r\n")
    settings: Settings

    async def identify(self) -> str:
        return await self.link.query_past_stale("*IDN?", "(?i)^Arroyo")

    async def set_up(self) -> None:
        hold_c = self.settings.hold_c
        if hold_c is None:
            return
        if await self._read_condition() & (PAST_A_LIMIT | SENSOR_FAULT):
            raise Tripped("it is past one of its own limits, or has no sensor; see its panel")
        await self.link.write("*CLS")
        if await self.link.query("TEC:MODE?", "[A-Z]+") != "T":  # changing the mode turns the output off
            await self.link.write("TEC:MODE:T")
        await self.link.write(f"TEC:T {hold_c:g}")
        if abs(await self.link.query_number("TEC:SET:T?") - hold_c) > 0.011:
            raise Refused(f"it does not take hold_c = {hold_c:g}; check its own temperature limits")
        await self.link.write("TEC:OUT 1")
        await self._require_output()

    async def read_temperature(self) -> float:
        temperature_c = await self.link.query_number("TEC:T?")
        if await self._read_condition() & SENSOR_FAULT:
            return math.nan
        if self.settings.hold_c is not None:
            await self._require_output()
        return temperature_c

    async def release(self) -> None:
        await self.link.write("LOCAL")  # any other command locks its panel

    async def _read_condition(self) -> int:
        return int(await self.link.query("TEC:COND?", r"\d+"))

    async def _require_output(self) -> None:
        if await self.link.query("TEC:OUT?", "[01]") == "1":
            return
        # What it turned off to protect itself or the sample is not turned on again.
        errors = await self.link.query("ERR?", r"\d+(,\s*\d+)*")
        if errors != "0":
            raise Tripped(f"it has turned its output off, with error {errors}; see its panel")
        raise Reset("its output has gone off")
