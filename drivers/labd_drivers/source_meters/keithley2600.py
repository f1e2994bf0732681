"""Keithley 2600B and 2651A source meters, in TSP."""

import re
from typing import Literal

from labd_drivers.errors import Refused, Reset
from labd_drivers.roles import IvPoint
from labd_drivers.source_meters.stepped import SteppedSettings, SteppedSourceMeter
from labd_drivers.transport import scpi

ENVELOPES: dict[str, scpi.Envelope] = {
    **dict.fromkeys(("2601", "2602", "2604"), ((6, 3.03), (40, 1.01))),
    **dict.fromkeys(("2611", "2612", "2614", "2634", "2635", "2636"), ((20, 1.515), (200, 0.101))),
    "2651": ((10, 20.2), (20, 10.1), (40, 5.05)),
}
ONE_CHANNEL = ("2601", "2611", "2635", "2651")
IDENTITY = rf"(?i)^Keithley.*,\s*Model (({'|'.join(ENVELOPES)})[AB]?)\b"
HIGH_Z = 2
OVER_RANGE = 1.01
NUMBER = r"[-+]?\d\.\d+e[-+]\d+"


class Keithley2600(SteppedSourceMeter):
    class Settings(SteppedSettings):
        channel: Literal["a", "b"] = "a"
        mains_hz: Literal[50, 60] | None = None
        """The default frequency is the meter's own."""

    settings: Settings
    _model = ""

    @property
    def _smu(self) -> str:
        return f"smu{self.settings.channel}"

    async def identify(self) -> str:
        identity = await self.link.query_past_stale("*IDN?", IDENTITY)
        self._model = re.findall(IDENTITY, identity)[0][0]
        if self.settings.channel == "b" and self._model.startswith(ONE_CHANNEL):
            raise Refused(f'the {self._model} has no channel b; set channel = "a"')
        # Keithley's own editor leaves these on, and the meter then speaks unasked.
        await self.link.write("localnode.prompts = 0 localnode.showerrors = 0")
        return identity

    async def set_up(self) -> None:
        settings, smu = self.settings, self._smu
        scpi.check_envelope(self._model, ENVELOPES[self._model[:4]], settings)
        await self._configure(
            f"errorqueue.clear() {smu}.reset() {smu}.source.offmode = {smu}.OUTPUT_HIGH_Z",
            "format.asciiprecision = 7",
            f"{smu}.source.func = {smu}.OUTPUT_DCVOLTS",
            f"{smu}.sense = {smu}.SENSE_{'REMOTE' if settings.four_wire else 'LOCAL'}",
            f"{smu}.source.rangev = {settings.voltage_limit_v:g}",
            f"{smu}.source.limiti = {settings.current_limit_a:g}",
            f"{smu}.measure.rangei = {settings.current_limit_a / OVER_RANGE:.4g}",
            f"{smu}.measure.nplc = {settings.nplc:g}",
            # Without it, the limit is less exact where the sample drives the meter. The oldest models lack it.
            *([f"{smu}.source.sink = {smu}.ENABLE"] if self._model[4:] else []),
            *([f"localnode.linefreq = {settings.mains_hz}"] if settings.mains_hz else []),
        )

    async def output_on(self) -> None:
        source = f"{self._smu}.source"
        limit_a, off_mode = await self.link.query_numbers(f"print({source}.limiti, {source}.offmode)", 2)
        if off_mode != HIGH_Z:  # the limit alone cannot tell: its reset value is a likely setting
            raise Reset("its off state is no longer high impedance")
        scpi.check_limit_kept(limit_a, self.settings)
        await self._set_level(0.0)
        await self._configure(f"{source}.output = 1")

    async def output_off(self) -> None:
        smu = self._smu
        await self.link.write(f"{smu}.abort()")
        await self.link.write(f"{smu}.source.offmode = {smu}.OUTPUT_HIGH_Z {smu}.source.output = 0")

    async def is_output_off(self) -> bool:
        source = f"{self._smu}.source"
        question = f"print({source}.output, {source}.offmode)"
        # Past any prompt that was on its way while prompts were being turned off.
        reply = await self.link.query_past_stale(question, rf"^{NUMBER}\t{NUMBER}$")
        output, off_mode = map(float, reply.split())
        return output != 1 and off_mode == HIGH_Z

    async def _program(self, voltage_v: float) -> float:
        level = f"{self._smu}.source.levelv"
        return await self.link.query_number(f"{level} = {voltage_v:.5g} print({level})")

    async def _measure(self, integration_s: float) -> IvPoint:
        smu = self._smu
        reply = await self.link.query(
            f"print({smu}.source.output, {smu}.source.compliance, {smu}.measure.iv())",
            rf"{NUMBER}\t(true|false)\t{NUMBER}\t{NUMBER}",
            extra_s=integration_s,
        )
        output, compliance, current, voltage = reply.split()
        if float(output) != 1:  # it then still gives a reading, of nearly 0 A
            raise Reset("its output has gone off")
        voltage_v, current_a = float(voltage), float(current)
        # The flag is from just before the reading, so the reading is held against the limit too.
        at_limit = abs(current_a) >= 0.995 * self.settings.current_limit_a or abs(voltage_v) >= scpi.NO_VALUE
        return IvPoint(voltage_v, -current_a, compliance == "true" or at_limit)

    async def _configure(self, *statements: str) -> None:
        """Sends statements, and checks that they ran. One that fails gets no reply of its own."""
        for statement in statements:
            await self.link.write(statement)
        errors = []
        for _ in range(scpi.ERROR_QUEUE_DEPTH):
            entry = await self.link.query("print(errorqueue.next())", rf"({NUMBER}|-?\d+)\t.*")
            code, text, *_ = entry.split("\t")
            if float(code) == 0:
                break
            errors.append(f"{float(code):.0f}, {text}")
        if errors:
            raise Refused(f"refused its settings: {'; '.join(errors)}")
