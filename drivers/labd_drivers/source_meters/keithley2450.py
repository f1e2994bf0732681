"""Keithley 2450, 2460 and 2461 source meters, in their own SCPI."""

from typing import Literal

from labd_drivers.errors import Reset, Tripped
from labd_drivers.roles import IvPoint
from labd_drivers.source_meters.stepped import SteppedSettings, SteppedSourceMeter
from labd_drivers.transport import scpi

ENVELOPES: dict[str, scpi.Envelope] = {
    "2450": [(21, 1.05), (210, 0.105)],
    "2460": [(7, 7), (10, 5), (20, 4), (100, 1)],
    "2461": [(7, 7.35), (10, 5), (20, 4), (100, 1)],
}
_LOW_PROTECTIONS_V = (2, 5, 10, 20, 40, 60, 80)
PROTECTIONS_V = {
    "2450": (*_LOW_PROTECTIONS_V, 100, 120, 140, 160, 180),
    "2460": _LOW_PROTECTIONS_V,
    "2461": _LOW_PROTECTIONS_V,
}
OVER_VOLTAGE, OVERHEATED, LIMITED, FOUR_WIRE, OUTPUT_ON = 4, 16, 32, 64, 128
# The off state is kept for each source function, and another program may have left either selected.
OFF_STATES = (":OUTP:VOLT:SMOD", ":OUTP:CURR:SMOD")
HIGH_IMPEDANCE = [f"{header} HIMP" for header in OFF_STATES]


class Keithley2450(SteppedSourceMeter):
    class Settings(SteppedSettings):
        terminals: Literal["front", "rear"] = "front"
        """Where the leads are."""

    settings: Settings
    _model = ""

    async def identify(self) -> str:
        identity = await self.link.query_past_stale(
            "*IDN?", rf"^KEITHLEY.*,\s*MODEL ({'|'.join(ENVELOPES)})\b"
        )
        self._model = identity.partition("MODEL ")[2][:4]
        await scpi.require_scpi(self.link)  # here, because in another language it ignores "output off" too
        return identity

    async def set_up(self) -> None:
        settings = self.settings
        scpi.check_envelope(self._model, ENVELOPES[self._model], settings)
        protection_v = scpi.lowest_protection_v(PROTECTIONS_V[self._model], settings)
        await scpi.configure(self.link, "*RST", *HIGH_IMPEDANCE, "*CLS")
        await scpi.configure(
            self.link,
            f":ROUT:TERM {settings.terminals[:4].upper()}",
            ":SOUR:FUNC VOLT",
            f":SOUR:VOLT:RANG {settings.voltage_limit_v:g}",
            *([f":SOUR:VOLT:PROT PROT{protection_v}"] if protection_v else []),
            ":SOUR:VOLT:READ:BACK ON",
            ":SOUR:VOLT:DEL 0",
            ':SENS:FUNC "CURR"',
            f":SOUR:VOLT:ILIM {settings.current_limit_a:g}",
            f":SENS:CURR:RANG {settings.current_limit_a:g}",
            f":SENS:CURR:RSEN {'ON' if settings.four_wire else 'OFF'}",
            f":SENS:CURR:NPLC {settings.nplc:g}",
        )

    async def output_on(self) -> None:
        scpi.check_limit_kept(await self.link.query_number(":SOUR:VOLT:ILIM?"), self.settings)
        await self._set_level(0.0)
        await scpi.configure(self.link, ":OUTP ON")

    async def output_off(self) -> None:
        for command in (":ABOR", *HIGH_IMPEDANCE, ":OUTP OFF"):
            await self.link.write(command)

    async def is_output_off(self) -> bool:
        is_off = await self.link.query(":OUTP?", scpi.SWITCH) in scpi.OFF
        states = [
            await self.link.query(f"{header}?", r"(HIMP|NORM|ZERO|GUAR)[A-Z]*") for header in OFF_STATES
        ]
        return is_off and all(state.startswith("HIMP") for state in states)

    async def _program(self, voltage_v: float) -> float:
        return await self.link.query_number(f":SOUR:VOLT {voltage_v:.5g};:SOUR:VOLT?")

    async def _measure(self, integration_s: float) -> IvPoint:
        voltage_v, current_a, status_word = await self.link.query_numbers(
            ':READ? "defbuffer1",SOUR,READ,SOURSTAT', 3, extra_s=integration_s
        )
        status = int(status_word)
        if status & OVERHEATED:
            raise Tripped("it has overheated. Clear its vents and let it cool")
        # With its output off it still gives a reading, of nearly 0 A.
        if not status & OUTPUT_ON or bool(status & FOUR_WIRE) != self.settings.four_wire:
            raise Reset(f"its source status {status} shows that it is not as it was set up")
        overflowed = max(abs(voltage_v), abs(current_a)) >= scpi.NO_VALUE
        return IvPoint(voltage_v, -current_a, overflowed or bool(status & (LIMITED | OVER_VOLTAGE)))
