"""Short jobs on the bench that are not runs: move and check. The caller holds the bench's lock."""

import asyncio
import dataclasses
import datetime
import math
from collections.abc import Callable, Coroutine
from typing import Any

from labd_drivers import Refused
from typing_extensions import TypedDict

from labd.bench.connected import (
    Bench,
    ConnectionFailed,
    first_contact,
    operate,
)
from labd.bench.file import BenchFile
from labd.bench.instrument import Instrument, InstrumentFault, explain
from labd.bench.roles import ROLES, channel_of, connect, read_channel
from labd.bench.safe_state import NotConfirmedSafe, in_use, restore
from labd.bench.simulation import ScenarioTables
from labd.bench.turntable import Turntable, check_travel
from labd.errors import InputError, LabdError
from labd.lab.awake import CANNOT_KEEP_AWAKE, keeping_awake
from labd.lab.handle import JobHandle
from labd.lab.job import needs_operator
from labd.lab.live import Live
from labd.lab.owner import BenchOwner
from labd.protocol.config import Config
from labd.protocol.definition import load_protocol
from labd.results.derive import is_overdue
from labd.store import queue
from labd.store.database import Database, StoreError
from labd.sweep import advice
from labd.sweep.gate import Value
from labd.sweep.monitors import STEPS, bands, light_polling, step_of

LOOK_S = 3.0
PERIOD_S = 0.125


async def preview(sensor: Instrument[Any], config: Config) -> tuple[float, list[str]]:
    """Return the sensor's last value, which is NaN if it has no valid one, and the warnings."""
    clock = asyncio.get_running_loop().time
    end_s, seen = clock() + LOOK_S, []
    while clock() < end_s:
        value = Value(clock(), await read_channel(sensor))
        if not math.isnan(value.value):
            seen.append(value)
        await asyncio.sleep(value.at_s + PERIOD_S - clock())
    if not seen:
        return math.nan, []

    light_band, band = bands(config)
    if sensor.entry.role == "pyranometer":
        band, _ = light_polling(light_band, sensor.entry.settings.response_time_s)
    band = dataclasses.replace(band, step=min(step_of(each.value, STEPS[0]) for each in seen))
    found = [advice.about_level(band, seen, seen, config.sweep.warm_up_s), advice.about_noise(band, [seen])]
    return seen[-1].value, [f"A run would not start now, because {text}" for text in found if text]


DUE_SOON = datetime.timedelta(days=30)


class InstrumentCheck(TypedDict):
    role: str
    driver: str
    address: str
    calibration: str
    identity: str | None
    reading: str | None
    problem: str | None


class CheckReport(TypedDict):
    """The result of a check. It is ``ok`` if no instrument has a problem; warnings do not count."""

    ok: bool
    simulated: bool
    bench: str
    instruments: list[InstrumentCheck]
    warnings: list[str]
    sleep_warning: str | None  # given if labd cannot keep this computer awake


class Checkup:
    """One check of a bench. Without ``may_move``, neither a stage nor the shutter's blade moves."""

    def __init__(self, file: BenchFile, *, may_move: bool) -> None:
        self.checks = {
            role: InstrumentCheck(
                role=role,
                driver=entry.settings.driver,
                address=entry.settings.address,
                calibration=_calibration(entry.settings.calibration_due),
                identity=None,
                reading=None,
                problem=None,
            )
            for role, entry in file.entries.items()
        }
        self.warnings: list[str] = []
        try:
            file.facts()
        except InputError as error:  # of a spectrum that the file names
            self.warnings.append(f"No run can start: {error}")
        self.stoppers: list[str] = []  # faults after which nothing may move until a person has looked
        self._file = file
        self._may_move = may_move
        self._is_simulated = file.is_simulated

    def report(self) -> CheckReport:
        with keeping_awake() as is_awake:
            sleep_warning = None if is_awake else CANNOT_KEEP_AWAKE
        return CheckReport(
            ok=not any(check["problem"] for check in self.checks.values()),
            simulated=self._is_simulated,
            bench=self._file.general.name or str(self._file.path),
            instruments=list(self.checks.values()),
            warnings=self.warnings,
            sleep_warning=sleep_warning,
        )

    async def examine(self, bench: Bench) -> None:
        async with asyncio.TaskGroup() as group:
            others = [
                group.create_task(self._examine_one(bench, each, []))
                for each in bench.instruments.values()
                if each is not bench.source_meter
            ]
            # The sample must face the beam, with the shutter open, before its current is read.
            await self._examine_one(bench, bench.source_meter, others)
        self._is_simulated = bench.is_simulated

    async def _examine_one(
        self, bench: Bench, instrument: Instrument[Any], after: list[asyncio.Task[None]]
    ) -> None:
        role = instrument.entry.role
        check = self.checks[role]
        is_left_alone = role == "shutter" and not self._may_move
        fault = await first_contact(instrument, Instrument.identify if is_left_alone else connect)
        check["identity"] = instrument.identity
        try:
            if fault:
                raise fault
            self.warnings += instrument.warnings
            if not self._is_simulated:
                self.warnings += [f"{instrument.label}: {each}" for each in instrument.driver.advice()]
            if after:
                await asyncio.wait(after)
            if instrument is bench.shutter and self._may_move:
                await bench.guard.set_beam(True)
            if instrument is bench.lamp and self._may_move:
                await bench.let_light_in()
            if (
                instrument is bench.source_meter
                and bench.lamp
                and bench.lamp.is_arc
                and not bench.lamp.book.is_on
            ):
                check["reading"] = "the arc lamp is off, so the leads are unchecked"
                return
            examine = ROLES[role].check
            check["reading"] = await (
                examine(instrument, self._may_move) if examine else self._read_sensor(instrument)
            )
        except InstrumentFault as error:
            check["problem"] = explain(error, names_it=False)
            if error.needs_operator:
                self.stoppers.append(str(error))

    async def _read_sensor(self, sensor: Instrument[Any]) -> str:
        """Watch a monitor for a moment, and warn if the default protocol could not be run with it."""
        value, warnings = await preview(sensor, load_protocol("iam-001").config)
        if math.isnan(value):
            problem = Refused("it answers, but has no valid value; check the sensor and its leads")
            raise InstrumentFault(sensor, problem)
        self.warnings += warnings
        return channel_of(sensor.entry.role).form.format(value)


def report_from_live(file: BenchFile, live: Live, run_id: str) -> CheckReport:
    """Make a report from what a run has read."""
    checkup = Checkup(file, may_move=False)
    for state in live.instruments():
        role = state["role"]
        channel = ROLES[role].channel
        value = live.value(channel.name)["value"] if channel else None
        reading = channel.form.format(value) if channel and value is not None else f"in use by run {run_id}"
        checkup.checks[role].update(
            {"identity": state["identity"], "reading": reading, "problem": state["problem"]}
        )
    checkup.warnings.append(f"Run {run_id} is using the bench, so these are its latest readings.")
    return checkup.report()


def _calibration(due: datetime.date | None) -> str:
    if due is None:
        return "no date given"
    now = datetime.datetime.now(datetime.UTC)
    if is_overdue(due, now):
        return f"OVERDUE since {due}"
    return f"due soon: {due}" if is_overdue(due, now + DUE_SOON) else f"due {due}"


Work = Callable[[Bench], Coroutine[None, None, None]]


class Moved(TypedDict):
    angle_deg: float  # as it was read back
    simulated: bool


def move_stage(owner: BenchOwner, angle_deg: float) -> Moved:
    """Home the stage and turn it, with the output off and the shutter closed. This is for mounting a sample."""
    owner.reload()
    check_travel(owner.bench.entries["stage"].settings, [angle_deg])
    moved = Moved(angle_deg=angle_deg, simulated=owner.bench.is_simulated)

    async def turn(bench: Bench) -> None:
        fault = await first_contact(bench.stage, connect)
        if fault is not None:
            raise ConnectionFailed([fault])
        if problems := await restore(bench, list(bench.instruments.values()), goes_on=True):
            raise NotConfirmedSafe(problems)
        turntable = Turntable(bench.stage)
        owner.live.note_value("angle_deg", None)
        await turntable.home()
        await turntable.go_to(angle_deg)
        moved["angle_deg"] = turntable.angle_deg
        owner.live.note_value("angle_deg", turntable.angle_deg)

    handle = JobHandle(task="move")
    owner.take(handle)
    with owner.using():
        try:
            with Database() as database, database.writing() as connection:
                queue.forget_mount(connection, owner.id)
        except StoreError:
            owner.make_safe()  # a crash may have left it on
            raise
        drive(owner, handle, turn)
    return moved


def check_instruments(owner: BenchOwner, scenario: ScenarioTables | None, *, may_move: bool) -> CheckReport:
    """Check every instrument. During a run, give what the run has read, and do not disturb it."""
    handle = JobHandle(task="check")
    owner.reload()
    with owner.turn:
        run_id = owner.handle and owner.handle.progress["run_id"]
        if run_id and not may_move:
            return report_from_live(owner.bench, owner.live, run_id)
        owner.take(handle)
    checkup = Checkup(owner.bench, may_move=may_move)
    with owner.using():
        drive(owner, handle, checkup.examine, scenario, spares_shutter=not may_move)
        if may_move and checkup.stoppers:
            owner.hold_queue("the check found a fault: " + "\n".join(checkup.stoppers))
    return checkup.report()


def drive(
    owner: BenchOwner,
    handle: JobHandle,
    work: Work,
    scenario: ScenarioTables | None = None,
    *,
    spares_shutter: bool = False,
) -> None:
    """Do a job's work under the rules of a run. The job must have taken the bench.

    A crash leaves a note that the bench may be on. Every other way out ends in the safe state. A fault that needs
    a person holds the queue. A stop raises an error that says so.
    """

    async def ending_safe(bench: Bench) -> None:
        problem = None
        try:
            await handle.do(bench.guard.protect(lambda: work(bench)))
        except LabdError as error:
            problem = error
            raise
        finally:
            driven = [each for each in bench.identified if not (spares_shutter and each is bench.shutter)]
            if problems := await restore(bench, driven):
                raise NotConfirmedSafe(problems, None if isinstance(problem, NotConfirmedSafe) else problem)

    try:
        with in_use(owner.bench):
            operate(owner.bench, ending_safe, scenario, ask=handle.operator.ask)
    except Exception as error:
        if needs_operator(error):
            # The safe state has its own owner, and a hold must not repeat what may be over.
            cause = (
                error.earlier or "an instrument did not answer"
                if isinstance(error, NotConfirmedSafe)
                else error
            )
            owner.hold_queue(f"the {handle.task} failed: {cause}")
        raise
    if handle.stop is not None:
        raise LabdError(f"the {handle.task} did not finish: {handle.stop.reason}")
