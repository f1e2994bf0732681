"""Keysight B2901 and B2902 source meters, and the B2911 and B2912."""

from typing import Literal

from labd_drivers.errors import Refused, Reset, Tripped
from labd_drivers.roles import IvPoint, SourceMeterSettings
from labd_drivers.source_meters.stepped import SteppedSourceMeter
from labd_drivers.transport import scpi

ENVELOPE: scpi.Envelope = [(6, 3.03), (21, 1.515), (210, 0.105)]
ENVELOPE_OF_BL: scpi.Envelope = [(21, 1.5)]
SOURCES_CURRENT, AT_THE_LIMIT, PROTECTED, OVERFLOW = 1, 0b110, 0b111000, 1 << 13  # in a reading's status
QUESTIONABLE_PROTECTED = 0b10011  # too much voltage or current, or too hot


class B2900(SteppedSourceMeter):
    class Settings(SourceMeterSettings):
        channel: Literal[1, 2] = 1
        """labd resets both channels when it connects."""

    settings: Settings
    _model = ""

    async def identify(self) -> str:
        identity = await self.link.query_past_stale("*IDN?", r"^(Keysight|Agilent)[^,]*,\s*B29[01][12][A-Z]")
        self._model = identity.split(",")[1].strip()
        if self.settings.channel > int(self._model[4]):  # here, because it would ignore "output off" too
            raise Refused(f"the {self._model} has only one channel; set channel = 1")
        return identity

    async def set_up(self) -> None:
        settings, channel = self.settings, self.settings.channel
        scpi.check_envelope(self._model, ENVELOPE_OF_BL if self._model.endswith("L") else ENVELOPE, settings)
        await scpi.configure(
            self.link, "*RST", f":OUTP{channel}:OFF:MODE HIZ", f":OUTP{channel}:ON:AUTO 0", "*CLS"
        )
        await scpi.configure(
            self.link,
            f":SOUR{channel}:FUNC:MODE VOLT",
            f":SOUR{channel}:VOLT:RANG:AUTO 0",
            f":SOUR{channel}:VOLT:RANG {settings.voltage_limit_v:g}",
            f':SENS{channel}:FUNC "VOLT","CURR"',
            f":SENS{channel}:CURR:PROT {settings.current_limit_a:g}",
            f":SENS{channel}:CURR:RANG:AUTO 0",
            f":SENS{channel}:CURR:RANG {settings.current_limit_a:g}",
            f":SENS{channel}:CURR:NPLC {settings.nplc:g}",
            f":SENS{channel}:REM {int(settings.four_wire)}",
            ":FORM:ELEM:SENS VOLT,CURR,STAT",
        )

    async def output_on(self) -> None:
        channel = self.settings.channel
        scpi.check_limit_kept(await self.link.query_number(f":SENS{channel}:CURR:PROT?"), self.settings)
        await self._set_level(0.0)
        await scpi.configure(self.link, f":OUTP{channel} ON")

    async def output_off(self) -> None:
        channel = self.settings.channel
        for command in (f":OUTP{channel}:OFF:MODE HIZ", f":OUTP{channel} OFF"):
            await self.link.write(command)

    async def is_output_off(self) -> bool:
        is_off = not await self._is_on("OUTP", "")
        mode = await self.link.query(f":OUTP{self.settings.channel}:OFF:MODE?", "HIZ|NORM|ZERO")
        return is_off and mode == "HIZ"

    async def _program(self, voltage_v: float) -> float:
        level = f":SOUR{self.settings.channel}:VOLT"
        return await self.link.query_number(f"{level} {voltage_v:.5g};{level}?")

    async def _measure(self, integration_s: float) -> IvPoint:
        """Its status has no bit for the output or for four wires, and after a restart a reading switches it on."""
        if (
            await self._is_on("OUTP", ":ON:AUTO")
            or await self._is_on("SENS", ":REM") != self.settings.four_wire
        ):
            raise Reset("it is not as it was set up")
        if not await self._is_on("OUTP", ""):
            self._check_protection(
                int(await self.link.query_number(":STAT:QUES:COND?")) & QUESTIONABLE_PROTECTED
            )
            raise Reset("its output is off")
        voltage_v, current_a, status_word = await self.link.query_numbers(
            f":READ? (@{self.settings.channel})", 3, extra_s=integration_s
        )
        status = int(status_word)
        self._check_protection(status & PROTECTED)
        if status & SOURCES_CURRENT:
            raise Reset("it sources a current, and not a voltage")
        overflowed = max(abs(voltage_v), abs(current_a)) >= scpi.NO_VALUE
        return IvPoint(voltage_v, -current_a, overflowed or bool(status & (AT_THE_LIMIT | OVERFLOW)))

    async def _is_on(self, subsystem: str, switch: str) -> bool:
        return (
            await self.link.query(f":{subsystem}{self.settings.channel}{switch}?", scpi.SWITCH)
            not in scpi.OFF
        )

    @staticmethod
    def _check_protection(bits: int) -> None:
        if bits:
            raise Tripped(
                "its own protection has acted, against too much voltage, current or heat. Check its leads and vents"
            )
