"""What the bench's instruments read now and during the last hour, and the watch that reads them between jobs.

Any thread may look. The watch only asks: it moves nothing, and switches nothing on. The guard beside it still
shades a sample that is too hot.
"""

import asyncio
import dataclasses
import math
import time
from collections import deque
from typing import Any, Literal, NamedTuple, cast, get_args

from labd_drivers import Reset, Stalled
from typing_extensions import TypedDict

from labd.bench.connected import Bench, operate
from labd.bench.file import BenchFile
from labd.bench.instrument import Instrument, InstrumentFault, explain
from labd.bench.lamp import Lamp
from labd.bench.roles import ROLES, ChannelName, channel_of, read_channel
from labd.bench.simulation import ScenarioTables
from labd.lab.handle import JobHandle
from labd.protocol.definition import SHIPPED, load_protocol, merge
from labd.sweep.monitors import bands
from labd.sweep.plan import Progress

HISTORY_EVERY_S = 2.0
HISTORY_ROWS = 1800
STALE_S = 6.0
MONITORED: tuple[ChannelName, ...] = ("irradiance_w_m2", "temperature_c")


class LiveValue(TypedDict):
    """The latest value, the real seconds since it was read, and the band that a reading must be taken in."""

    value: float | None
    age_s: float | None
    band: tuple[float, float] | None


class LiveValues(TypedDict):
    irradiance_w_m2: LiveValue
    temperature_c: LiveValue
    angle_deg: LiveValue


class InstrumentState(TypedDict):
    role: str
    driver: str
    address: str
    identity: str | None
    state: Literal["ok", "fault", "unknown"]
    problem: str | None
    reading: str | None  # of a lamp: whether it is on, and its hours


class History(TypedDict):
    """Columns of equal length. The time is in Unix seconds, and null marks a gap."""

    at_s: list[float]
    irradiance_w_m2: list[float | None]
    temperature_c: list[float | None]
    angle_deg: list[float | None]


class _Row(NamedTuple):
    at_s: float  # by the monotonic clock
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    angle_deg: float | None = None


class Live:
    """Written by whichever job has the bench, or by the watch over the idle bench."""

    def __init__(self, bench: BenchFile) -> None:
        self.bands: dict[ChannelName, tuple[float, float] | None] = {}
        self._latest: dict[ChannelName, tuple[float, float]] = {}  # the value, and when it was read
        self._rows: deque[_Row] = deque(maxlen=HISTORY_ROWS)
        self._instruments = {
            role: InstrumentState(
                role=role,
                driver=entry.settings.driver,
                address=entry.settings.address,
                identity=None,
                state="unknown",
                problem=None,
                reading=None,
            )
            for role, entry in bench.entries.items()
        }

    def note_value(self, quantity: ChannelName, value: float | None) -> None:
        now_s = time.monotonic()
        if value is None or not math.isfinite(value):
            self._latest.pop(quantity, None)
        else:
            self._latest[quantity] = (value, now_s)
        since_s = now_s - self._rows[-1].at_s if self._rows else HISTORY_EVERY_S
        if since_s > STALE_S:
            self._rows.append(_Row(now_s - since_s / 2))
        if since_s >= HISTORY_EVERY_S:
            fresh = {name: read for name, (read, at_s) in self._latest.items() if now_s - at_s <= STALE_S}
            self._rows.append(_Row(now_s, **fresh))

    def note_instrument(self, instrument: Instrument[Any], problem: str | None) -> None:
        role, latest = instrument.entry.role, instrument.latest
        if not problem and ROLES[role].is_monitor and latest.is_invalid:
            problem = "It answers, but gives no valid value. Check its sensor and the sensor's cable."
        self._instruments[role] = {
            **self._instruments[role],
            "identity": instrument.identity,
            "state": "fault" if problem else "ok",
            "problem": problem,
            "reading": instrument.describe() if isinstance(instrument, Lamp) and not problem else None,
        }

    def note_run(self, bench: Bench, progress: Progress, *, is_asking: bool) -> None:
        """Take over what a run has read, so that watching asks the instruments nothing more."""
        for name in MONITORED:
            self.note_value(name, cast(dict[str, float | None], progress)[name])
        # The progress names the target, where a stage that is on its way does not stand.
        is_turning = bench.stage.move is not None or (is_asking and bench.stage.entry.is_manual)
        self.note_value("angle_deg", None if is_turning else progress["angle_deg"])
        if progress["irradiance_band_w_m2"] or progress["temperature_band_c"]:
            self.bands["irradiance_w_m2"] = progress["irradiance_band_w_m2"]
            self.bands["temperature_c"] = progress["temperature_band_c"]
        for instrument in bench.instruments.values():
            if instrument.is_set_up or progress["hold"]:
                self.note_instrument(instrument, None if instrument.is_set_up else progress["hold"])

    def values(self) -> LiveValues:
        return cast(LiveValues, {name: self.value(name) for name in get_args(ChannelName)})

    def value(self, quantity: ChannelName) -> LiveValue:
        latest, band = self._latest.get(quantity), self.bands.get(quantity)
        if latest is None:
            return LiveValue(value=None, age_s=None, band=band)
        return LiveValue(value=latest[0], age_s=round(time.monotonic() - latest[1], 1), band=band)

    def instruments(self) -> list[InstrumentState]:
        return list(self._instruments.values())

    def history(self) -> History:
        rows = list(self._rows)
        offset_s = time.time() - time.monotonic()
        return History(
            at_s=[round(row.at_s + offset_s, 1) for row in rows],
            irradiance_w_m2=[row.irradiance_w_m2 for row in rows],
            temperature_c=[row.temperature_c for row in rows],
            angle_deg=[row.angle_deg for row in rows],
        )


READ_EVERY_S = 1.0
CALL_EVERY_S = 10.0  # for an instrument that gives no value, or that does not answer


def watch_idle_bench(file: BenchFile, scenario: ScenarioTables | None, handle: JobHandle, live: Live) -> None:
    """Read the bench until ``handle`` is stopped. Raises if the stage reports a stall, which it does only once."""
    if not live.bands:
        for name, band in zip(MONITORED, bands(load_protocol(SHIPPED).config), strict=True):
            live.bands[name] = (band.low, band.high)
    if file.is_in_process:
        # Each job gets a new simulated world. This one runs in real time, and its lamp has been on all along.
        scenario = merge(scenario or {}, {"speed": 1, "lamp": {"cold_percent": 0}})

    async def watch_all(bench: Bench) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for instrument in bench.instruments.values():
                    group.create_task(_watch(instrument, live, file.general.simulated_speed))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    operate(_without_temperature_control(file), lambda bench: handle.do(watch_all(bench)), scenario)


async def _watch(instrument: Instrument[Any], live: Live, speed: float) -> None:
    channel = ROLES[instrument.entry.role].channel
    quantity = channel.name if channel else None
    is_reachable = False
    while True:
        value = problem = None
        try:
            if quantity is None or not instrument.is_set_up:
                await instrument.identify(reopen=not is_reachable)
            async with instrument.use() as driver:
                await driver.check_interlock()
            if isinstance(instrument, Lamp):
                await instrument.look()
            if quantity is not None:
                value = await _read(instrument)
            if value is None and quantity == "angle_deg" and instrument.entry.is_in_process:
                value = live.value(quantity)["value"]  # the stage stands where the last job left it
        except InstrumentFault as fault:
            problem = explain(fault, names_it=False)
            if isinstance(fault.cause, Stalled):
                live.note_instrument(instrument, problem)
                raise
        is_first_failure = is_reachable and problem is not None
        is_reachable = problem is None
        live.note_instrument(instrument, problem)
        if quantity is not None:
            live.note_value(quantity, value)
        is_soon = is_first_failure or (
            is_reachable and (quantity is not None or isinstance(instrument, Lamp))
        )
        await asyncio.sleep(speed * (READ_EVERY_S if is_soon else CALL_EVERY_S))


async def _read(instrument: Instrument[Any]) -> float | None:
    if not instrument.is_set_up:
        await instrument.set_up()
    role = instrument.entry.role
    if ROLES[role].is_monitor:
        value = await read_channel(instrument)
        async with instrument.use() as driver:
            await driver.release()  # between jobs, the front panel belongs to the operator
        return value
    async with instrument.use() as driver:
        try:
            return await channel_of(role).read(driver, instrument.entry.settings)
        except Reset:
            return None  # a stage that is not homed does not know its angle


def _without_temperature_control(file: BenchFile) -> BenchFile:
    """A thermometer with ``hold_c`` would switch its heater on when it is set up."""
    entry = file.entries.get("thermometer")
    if entry is None or getattr(entry.settings, "hold_c", None) is None:
        return file
    reading_only = dataclasses.replace(entry, settings=entry.settings.model_copy(update={"hold_c": None}))
    return dataclasses.replace(file, entries={**file.entries, "thermometer": reading_only})
