"""``labd contact``: the drivers' contract suite on each instrument, the file that it writes, and its replay."""

import asyncio
import contextlib
import datetime
import json
import platform
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from labd_drivers import InstrumentError, Refused, Stalled, TransientError
from labd_drivers.catalogue import driver_names, find_driver
from labd_drivers.contract.roles import FAR_DEG, build_trial
from labd_drivers.contract.session import Recording, replay
from labd_drivers.contract.trial import Calls, Trial
from labd_sim.clock import VirtualLoop
from pydantic import BaseModel, Field, ValidationError

import labd
from labd.bench.connected import Bench, first_contact
from labd.bench.guard import Course, read_position
from labd.bench.instrument import Instrument, InstrumentFault, Move, explain
from labd.bench.leads import is_faint
from labd.bench.operator import Request
from labd.bench.roles import ROLES, connect, secure
from labd.bench.simulation import ScenarioTables
from labd.bench.turntable import Turntable
from labd.errors import InputError, OperatorRequired
from labd.lab.bench_commands import drive
from labd.lab.handle import JobHandle
from labd.lab.owner import BenchOwner
from labd.userfiles import parse_json, read_bytes, reason_of, write_bytes

FORMAT: Literal["labd contact 1"] = "labd contact 1"
LIBRARIES = ("pyvisa", "pyvisa-py", "pyserial")


class InstrumentContact(BaseModel):
    """What was found of one instrument. A clause that was kept has None as its problem."""

    role: str
    driver: str
    identity: str | None = None
    problem: str | None = None  # why it could not be checked
    skipped: str | None = None  # why it was only asked for its identity
    clauses: dict[str, str | None] = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list)
    trace: Recording

    @property
    def has_failed(self) -> bool:
        return self.problem is not None or any(self.clauses.values())


class Contact(BaseModel):
    format: Literal["labd contact 1"]
    taken_at: str
    software: dict[str, str]
    simulated: bool
    is_complete: bool = False  # False if the command was stopped
    instruments: list[InstrumentContact] = Field(default_factory=list)


def new_contact(*, simulated: bool) -> Contact:
    software = {"labd": labd.__version__, "python": platform.python_version(), "system": platform.platform()}
    return Contact(
        format=FORMAT,
        taken_at=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        software=software | {name: version(name) for name in LIBRARIES},
        simulated=simulated,
    )


def write_contact(path: Path, contact: Contact) -> None:
    """Writes JSON in which each instrument and each call begins a line, so that a person can read it."""
    text = json.dumps(contact.model_dump(mode="json"))
    write_bytes(path, (re.sub(r' ?(\{"(role|at_s)":)', r"\n\1", text) + "\n").encode())


def read_contact(path: Path) -> Contact:
    content = parse_json(read_bytes(path), str(path))
    if content.get("format") != FORMAT:
        raise InputError(f"{path} is not a file from 'labd contact'")
    try:
        return Contact.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {_first_problem(error)}") from None


def replay_instrument(found: InstrumentContact) -> str | None:
    """Plays the trace to today's driver, and returns the first difference if there is one."""
    # The file comes from somebody else, so it may not name a module to import.
    if found.role not in ROLES or found.driver not in driver_names(found.role):
        return f"labd has no {found.role} driver with the name '{found.driver}'"
    try:
        driver_class = find_driver(found.role, found.driver)
        if not driver_class.HAS_LINK:  # it would drive the real instrument
            return "its driver has no link, so there are no bytes to play"
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(replay(ROLES[found.role].protocol, driver_class, found.trace))
    except ValidationError as error:
        return f"the driver does not take the recorded settings: {_first_problem(error)}"
    except ImportError as error:
        return str(error)


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"{'.'.join(map(str, problem['loc']))}: {reason_of(problem)}"


MOVING_PARTS = ("azimuth_stage", "stage", "shutter", "lamp")
# The other roles are examined in the light, and the monitors come first.
NEEDING_LIGHT = sorted(
    (role for role in ROLES if role not in MOVING_PARTS), key=lambda role: not ROLES[role].is_monitor
)
TURNING = (
    f"labd will home it, turn it many times between 0° and {FAR_DEG:g}° on its own scale, and then turn it to "
    "normal_deg. Make sure that the sample and its cables can follow, and stay at the bench."
)
QUESTIONS = {
    "azimuth_stage": f"The azimuth stage is next. {TURNING}",
    "stage": f"The stage is next. {TURNING}",
    "shutter": "The shutter is next. labd will open and close it many times. Make sure that nobody is in the beam.",
    "lamp": "The lamp is next. labd will switch it on for the other tests, unless it is an arc lamp.",
    "source_meter": "The sample's meter is next. labd will switch its output on, and sweep the sample up to "
    "0.2 V. Make sure that a sample is connected, and that the lamp is on and steady.",
}


def make_contact(
    owner: BenchOwner,
    scenario: ScenarioTables | None,
    contact: Contact,
    on_found: Callable[[InstrumentContact], None],
) -> None:
    """Checks every instrument, and fills ``contact`` in. After a stop or a fault, it has what was found."""
    handle = JobHandle(task="check")
    owner.take(handle)
    with owner.using():
        drive(owner, handle, lambda bench: _Examination(bench, contact, on_found).run(), scenario)


class _Examination:
    """Only an instrument that the operator has allowed is commanded, in the safe state at the end too."""

    def __init__(self, bench: Bench, contact: Contact, on_found: Callable[[InstrumentContact], None]) -> None:
        self._bench = bench
        self._contact = contact
        self._on_found = on_found

    async def run(self) -> None:
        working = [role for role in MOVING_PARTS if await self._examine(role)]
        for role in working:
            await self._let_light_through(self._bench.instruments[role])
        for role in NEEDING_LIGHT:
            await self._examine(role)
        self._contact.is_complete = True

    async def _examine(self, role: str) -> bool:
        """Returns True if the bench has this instrument, and it kept the whole contract."""
        instrument = self._bench.instruments.get(role)
        if instrument is None or instrument.entry.is_manual:
            return False
        entry = instrument.entry
        trial = build_trial(
            ROLES[role].protocol,
            entry.driver_class,
            entry.settings,
            entry.address,
            instrument.link.port,
            entry.link,
        )
        found = InstrumentContact(role=role, driver=entry.settings.driver, trace=trial.session.recording)
        self._contact.instruments.append(found)
        try:
            await self._check(instrument, trial, found)
        except InstrumentFault as fault:
            found.problem = explain(fault, names_it=False)
            trial.needs_operator = fault.needs_operator
        finally:
            found.identity, found.clauses = trial.identity, trial.results
            found.warnings = trial.session.warnings
            self._contact.simulated |= "SIMULATED" in str(trial.identity)
        self._on_found(found)
        if trial.needs_operator:
            problem = found.problem or list(found.clauses.values())[-1]
            raise OperatorRequired(f"{instrument.label}: {problem}")
        return bool(found.clauses) and not found.has_failed

    async def _check(self, instrument: Instrument[Any], trial: Trial, found: InstrumentContact) -> None:
        await _record_identity(instrument, trial)
        found.skipped = _travel_objection(instrument) or await self._ask(found.role)
        if found.skipped is None and found.role == "source_meter":
            found.skipped = await _light_objection(instrument)
        if found.skipped is not None:
            return
        await _reach(instrument)  # so that the safe state includes it, whatever happens from here on
        trial.driver = _Guarded(trial, instrument, self._bench)
        for name, clause in trial.clauses().items():
            async with instrument.lent():
                await trial.check({name: clause})
            if trial.needs_operator:
                break
            with contextlib.suppress(InstrumentFault):  # the thermometer may be on the port that was lent
                await self._bench.guard.read_temperature()
        async with instrument.lent():
            await trial.finish()
        if instrument is self._bench.shutter:
            self._bench.guard.want_beam(False)

    async def _ask(self, role: str) -> str | None:
        """Returns why this instrument is left alone, if it is."""
        if role not in QUESTIONS:
            return None
        guard = self._bench.guard
        was_lit = guard.is_shutter_open
        await guard.set_beam(False)  # the person may have to reach for the sample
        answer = await self._bench.ask(Request("contact", QUESTIONS[role], "Go on", can_skip=True))
        if answer.is_skipped:
            return "nobody allowed it"
        await guard.set_beam(was_lit)
        return None

    async def _let_light_through(self, instrument: Instrument[Any]) -> None:
        await _reach(instrument)
        if instrument is self._bench.shutter:
            await self._bench.guard.set_beam(True)
            return
        if instrument is self._bench.lamp:
            await self._bench.let_light_in()
            return
        turntable = Turntable(instrument)
        with contextlib.suppress(InputError):  # the normal is outside its travel, so the sample stays unlit
            await turntable.home()
            await turntable.go_to(0.0)


class _Guarded(Calls):
    """The driver of a trial, under the guard's rules. A trial has a link of its own, which the guard cannot use."""

    def __init__(self, trial: Trial, instrument: Instrument[Any], bench: Bench) -> None:
        super().__init__(trial.session)
        self._settings, self._guard = instrument.entry.settings, bench.guard
        self._tells_position = hasattr(instrument.driver, "read_position")
        self._course: Course | None = None

    async def set_open(self, wanted: bool) -> None:
        if wanted:
            self._guard.want_beam(True)
            if self._guard.objection:
                raise Refused(f"labd keeps it closed, because {self._guard.objection}")
        await self._session.call("set_open", wanted)

    async def start_home(self) -> None:
        self._course = Course(Move(None, None), self._settings.limits_deg)
        await self._session.call("start_home")

    async def start_move(self, angle_deg: float) -> None:
        self._course = Course(Move(None, angle_deg), self._settings.limits_deg)
        await self._session.call("start_move", angle_deg)

    async def read_position(self) -> object:
        return await self._session.call("read_position" if self._tells_position else "read_angle")

    async def is_moving(self) -> object:
        is_moving = await self._session.call("is_moving")
        try:
            if is_moving and self._course and (position_deg := await read_position(self)) is not None:
                self._course.check(position_deg)
        except (Stalled, TransientError):
            await self.stop()
            raise
        return is_moving

    async def stop(self) -> None:
        self._course = None
        await self._session.call("stop")


async def _record_identity(instrument: Instrument[Any], trial: Trial) -> None:
    """Tries twice, because half a command that another program left spoils the first try."""
    async with instrument.lent():
        try:
            with contextlib.suppress(InstrumentError):
                await trial.identify()
            await trial.identify()
        except AssertionError as error:
            raise InstrumentError(str(error)) from error
        finally:
            await trial.driver.close()


async def _reach(instrument: Instrument[Any]) -> None:
    fault = await first_contact(instrument, connect)
    if fault is not None:
        raise fault


def _travel_objection(instrument: Instrument[Any]) -> str | None:
    if ROLES[instrument.entry.role].protocol != "stage":
        return None
    if instrument.entry.is_homed_by_hand:
        return "it has no home switch, and it would lose its zero in each test"
    low_deg, high_deg = instrument.entry.settings.limits_deg
    if low_deg <= 0 and high_deg >= FAR_DEG:
        return None
    return f"the checks need 0° to {FAR_DEG:g}°, and its travel is {low_deg:g}° to {high_deg:g}°"


async def _light_objection(meter: Instrument[Any]) -> str | None:
    await _reach(meter)
    async with meter.use() as driver:
        await driver.output_on()
        point = await driver.read_point(0.0)
    await secure(meter)
    if (
        point.limited
        or point.current_a < 0
        or is_faint(point.current_a, meter.entry.settings.current_limit_a)
    ):
        return f"it reads {point.current_a:.3g} A, which is no usable Isc. 'labd check --move' says why"
    return None
