"""An LED or a halogen lamp on a power supply that speaks SCPI."""

import asyncio

from pydantic import PositiveFloat

from labd_drivers.driver import Driver
from labd_drivers.errors import Reset, Tripped
from labd_drivers.roles import LampSettings
from labd_drivers.transport import scpi

RISE_POLL_S, RISE_POLLS = 0.25, 20


class ScpiSupply(Driver):
    """It never sends ``*RST``, which would switch the lamp off."""

    class Settings(LampSettings):
        voltage_v: PositiveFloat | None = None
        current_a: PositiveFloat | None = None
        """labd sets these before it switches on. By default they stay as on the panel."""
        least_current_a: PositiveFloat = 0.01
        """A lamp that takes less has not lit."""

    settings: Settings

    async def identify(self) -> str:
        return await self.link.query_past_stale("*IDN?", r"^[^,]+,[^,]+,[^,]*,")

    async def set_up(self) -> None:
        """Changes nothing, because a person may have switched the lamp on."""

    async def switch_on(self) -> None:
        levels = {"VOLT": self.settings.voltage_v, "CURR": self.settings.current_a}
        commands = [f"{name} {level:g}" for name, level in levels.items() if level is not None]
        if commands:
            await scpi.configure(self.link, "*CLS", *commands)
        await self.link.write("OUTP ON")
        for _ in range(RISE_POLLS):
            current_a = await self.link.query_number("MEAS:CURR?")
            if current_a >= self.settings.least_current_a:
                return
            await asyncio.sleep(RISE_POLL_S)
        if not await self.is_on():
            raise Reset("its output does not stay on")
        await self.switch_off()
        raise Tripped(
            f"the lamp takes only {current_a:.3g} A, so labd switched it off again. "
            "Check the lamp, its leads, and the supply's voltage and current"
        )

    async def switch_off(self) -> None:
        await self.link.write("OUTP OFF")

    async def is_on(self) -> bool:
        return await self.link.query("OUTP?", scpi.SWITCH) not in scpi.OFF
