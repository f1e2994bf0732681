"""Keithley 2400, 2401, 2420, 2425 and 2440 source meters."""

from typing import Literal

from labd_drivers.driver import Driver, DriverSettings
from labd_drivers.errors import Reset
from labd_drivers.roles import IvPoint, SourceMeterSettings
from labd_drivers.transport import scpi
from labd_drivers.transport.link import LinkSettings
from labd_drivers.transport.ports import is_message_bus

ENVELOPES: dict[str, scpi.Envelope] = {
    "2400": [(21, 1.05), (210, 0.105)],
    "2401": [(21, 1.05)],
    "2420": [(21, 3.15), (63, 1.05)],
    "2425": [(21, 3.15), (105, 1.05)],
    "2440": [(10.5, 5.25), (42, 1.05)],
}
PROTECTIONS_V = {
    "2400": (20, 40, 60, 80, 100, 120, 160),
    "2401": (20,),
    "2420": (6, 12, 18, 24, 30, 36, 48),
    "2425": (10, 20, 30, 40, 50, 60, 80),
    "2440": (4, 8, 12, 16, 20, 24, 32),
}
PROTECTION_TOLERANCE = 0.05
OVER_RANGE, COMPLIANCE, OVER_VOLTAGE, RANGE_COMPLIANCE, FOUR_WIRE = 1 << 0, 1 << 3, 1 << 4, 1 << 16, 1 << 22
MEASURING_V_AND_I = 1 << 11 | 1 << 12
BREAK = b"\x03"  # it answers "DCL"
NUMBER = r"^[-+]?\d+\.?\d*([eE][-+]?\d+)?$"
BYTES_PER_POINT = 42


class Keithley2400(Driver):
    class Settings(SourceMeterSettings):
        terminals: Literal["front", "rear"] = "front"
        mains_hz: Literal[50, 60] | None = None
        """The default frequency is the meter's own."""

    LINK = LinkSettings(write_terminator="\r", read_terminator="\r")
    settings: Settings
    _model = ""
    _level_v = 0.0
    _is_sweeping = False

    @classmethod
    def link_defaults(cls, settings: DriverSettings) -> LinkSettings:
        """Its messages end in CR on RS-232, and in LF on GPIB."""
        return LinkSettings() if is_message_bus(getattr(settings, "address", "")) else cls.LINK

    async def identify(self) -> str:
        await self.link.interrupt(BREAK)  # a killed program may have left a sweep running
        identity = await self.link.query_past_stale(
            "*IDN?", rf"^KEITHLEY.*,\s*MODEL ({'|'.join(ENVELOPES)})\b"
        )
        self._model = identity.partition("MODEL ")[2][:4]
        return identity

    async def set_up(self) -> None:
        settings = self.settings
        scpi.check_envelope(self._model, ENVELOPES[self._model], settings)
        protection_v = scpi.lowest_protection_v(PROTECTIONS_V[self._model], settings, PROTECTION_TOLERANCE)
        self._is_sweeping = False
        await scpi.configure(self.link, "*RST", ":OUTP:SMOD HIMP", "*CLS")
        await scpi.configure(
            self.link,
            f":ROUT:TERM {settings.terminals[:4].upper()}",
            f":SYST:RSEN {'ON' if settings.four_wire else 'OFF'}",
            ":SOUR:FUNC VOLT",
            ":SOUR:VOLT:MODE FIX",
            f":SOUR:VOLT:RANG {settings.voltage_limit_v:g}",
            *([f":SOUR:VOLT:PROT {protection_v}"] if protection_v else []),
            f":SOUR:DEL {settings.source_delay_s:g}",
            *([f":SYST:LFR {settings.mains_hz}"] if settings.mains_hz else []),
        )
        await scpi.configure(
            self.link,
            ":SENS:FUNC:CONC ON",
            ':SENS:FUNC "VOLT","CURR"',
            f":SENS:CURR:PROT {settings.current_limit_a:g}",  # before the range, which may not exceed it
            f":SENS:CURR:RANG {settings.current_limit_a:g}",
            f":SENS:CURR:NPLC {settings.nplc:g}",
            ":FORM:ELEM VOLT,CURR,STAT",
            ":SOUR:SWE:SPAC LIN",
            ":SOUR:SWE:RANG FIX",
        )

    async def output_on(self) -> None:
        limit = await self.link.query_past_stale(":SENS:CURR:PROT?", NUMBER)  # past the answer to a break
        scpi.check_limit_kept(float(limit), self.settings)
        await scpi.configure(self.link, ":SOUR:VOLT 0", ":OUTP ON")
        self._level_v = 0.0

    async def output_off(self) -> None:
        await self.link.interrupt(BREAK)  # during a sweep every ordinary command waits
        for command in (":ABOR", ":OUTP:SMOD HIMP", ":OUTP OFF"):
            await self.link.write(command)

    async def is_output_off(self) -> bool:
        is_off = (
            await self.link.query_past_stale(":OUTP?", f"^({scpi.SWITCH})$") in scpi.OFF
        )  # past the answer to a break
        return is_off and await self.link.query(":OUTP:SMOD?", "HIMP|NORM|ZERO|GUAR") == "HIMP"

    async def read_point(self, voltage_v: float) -> IvPoint:
        await self._leave_sweep_mode()
        await self._set_level(voltage_v)
        return (await self._read(1))[0]

    async def sweep(self, start_v: float, stop_v: float, points: int) -> list[IvPoint]:
        """Each byte costs a millisecond, so it stays in sweep mode until a sweep has come back to 0 V."""
        await self._set_level(0.0)  # where the output returns to afterwards
        levels = f":SOUR:VOLT:STAR {start_v:.4g};STOP {stop_v:.4g}"
        await self.link.write(f"{levels};:SOUR:SWE:POIN {points};:TRIG:COUN {points}")
        if not self._is_sweeping:
            # The zero was just taken with the Isc readings; leaving it out halves the time.
            await self.link.write(":SOUR:VOLT:MODE SWE;:SYST:AZER 0")
            self._is_sweeping = True
        curve = await self._read(points)
        last = curve[-1]
        if not last.limited and abs(last.voltage_v - stop_v) > abs(last.voltage_v - start_v):
            raise Reset(f"its sweep ended at {last.voltage_v:.4g} V, not at {stop_v:.4g} V")
        if stop_v == 0:
            await self._leave_sweep_mode()
        return curve

    async def _leave_sweep_mode(self) -> None:
        if self._is_sweeping:
            await self.link.write(":SOUR:VOLT:MODE FIX;:TRIG:COUN 1;:SYST:AZER 1")
            self._is_sweeping = False

    async def _set_level(self, voltage_v: float) -> None:
        if voltage_v != self._level_v:
            await self.link.write(f":SOUR:VOLT {voltage_v:.5g}")
            self._level_v = voltage_v

    async def _read(self, points: int) -> list[IvPoint]:
        settings = self.settings
        point_s = (
            settings.source_delay_s + 4 * settings.nplc / 50 + 0.005 + self.link.transfer_s(BYTES_PER_POINT)
        )
        fields = await self.link.query_numbers(":READ?", 3 * points, extra_s=points * point_s)
        return [self._point(*fields[start : start + 3]) for start in range(0, len(fields), 3)]

    def _point(self, voltage_v: float, current_a: float, status_word: float) -> IvPoint:
        status = int(status_word)
        if (
            status & MEASURING_V_AND_I != MEASURING_V_AND_I
            or bool(status & FOUR_WIRE) != self.settings.four_wire
        ):
            raise Reset(f"its status word {status:#x} shows that it is not as it was set up")
        overflowed = max(abs(voltage_v), abs(current_a)) >= scpi.NO_VALUE
        limited = overflowed or bool(status & (OVER_RANGE | COMPLIANCE | OVER_VOLTAGE | RANGE_COMPLIANCE))
        return IvPoint(voltage_v, -current_a, limited)  # a lit sample drives the meter as a sink
