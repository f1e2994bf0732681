"""One run on a bench that this process owns: from connecting, through the safe state, to its result and report.

Every way out of ``execute`` ends in the safe state, and records how the run ended and whether the queue is held.
"""

import asyncio
import contextlib
import datetime
import functools
import logging
from pathlib import Path
from typing import NamedTuple, cast

from sqlalchemy import Connection

import labd
from labd.bench.connected import HURRIED_RETRY_LIMIT_S, RETRY_LIMIT_S, Bench, ConnectionFailed, operate
from labd.bench.file import BenchFile
from labd.bench.instrument import back_off_s
from labd.bench.lock import claim_run, is_claimed
from labd.bench.operator import Answer, Ask, Request
from labd.bench.safe_state import in_use, note_connected, restore, unsafe_message
from labd.bench.simulation import ScenarioTables
from labd.bench.surveys import bench_facts, stored_survey
from labd.errors import InputError, LabdError, WaitLimitReached
from labd.home import timestamp
from labd.lab.handle import JobHandle, Stop
from labd.lab.kinds import KINDS, Job
from labd.lab.notify import Notifier
from labd.lab.request import check_bench, within_sample_limits
from labd.lab.status import mount_request
from labd.model.facts import Session
from labd.model.result import Result, amendments_of
from labd.protocol.definition import Protocol
from labd.protocol.model import Document
from labd.report.control import outcome_in_words
from labd.report.home_reports import report_path, write_report
from labd.results import load_run
from labd.results.control import control_chart, outcome_of
from labd.results.derive import bare_document
from labd.store import queue, record
from labd.store.benches import Doubt
from labd.store.database import Database, StoreError
from labd.store.journal import Journal
from labd.store.runs import (
    ALL_DONE,
    TRANSITIONS,
    Ending,
    Event,
    EventKind,
    Run,
    get_run,
    get_setup,
    keep_ending,
    list_runs,
    lost_ending,
    reserve_ending,
    series_of,
)
from labd.sweep.plan import Step
from labd.sweep.wait_limits import LONGEST_WAIT_S

log = logging.getLogger(__name__)


def needs_operator(error: BaseException) -> bool:
    """Say whether a person must look before the next run. Every fault needs one, unless it may pass by itself."""
    if isinstance(error, StoreError):
        return not error.is_locked
    may_pass = isinstance(error, WaitLimitReached) or getattr(error, "is_transient", False)
    return not (may_pass or isinstance(error, InputError))


def ending_after(error: Exception, stop: Stop | None = None) -> Ending:
    """Describe the end of a run that raised an error. ``stop`` is a request that came at the same time."""
    holds_queue = needs_operator(error) or (stop is not None and stop.event == "pause")
    if isinstance(error, StoreError):
        is_wanted = stop is None or not stop.is_deliberate
        return Ending("interrupt", str(error), holds_queue, resumes_by_itself=is_wanted, blames_database=True)
    if isinstance(error, LabdError):
        return Ending("fail", str(error), holds_queue)
    log.error("a run failed", exc_info=error)
    return Ending("fail", f"unexpected {type(error).__name__}: {error} (details are in the log)", holds_queue)


def ending_on_request(stop: Stop) -> Ending:
    return Ending(
        stop.event, stop.reason, holds_queue=stop.event == "pause", resumes_by_itself=not stop.is_deliberate
    )


def lost_runs(connection: Connection, also_run_id: int | None = None) -> list[Run]:
    """List the runs that the database calls running, and that no process is measuring.

    ``also_run_id`` is a run that the caller has just claimed, and has not yet started.
    """
    return [
        run for run in list_runs(connection, ["running"]) if run.id == also_run_id or not is_claimed(run.id)
    ]


def record_lost_endings(connection: Connection, also_run_id: int | None = None) -> None:
    for run in lost_runs(connection, also_run_id):
        ending = lost_ending(run.id)
        log.warning("run %s: %s", run.id, ending.reason)
        queue.end_run(connection, run, ending)


WAIT_CHECK_S = 5.0
LIVE_EVERY_S = 1.0


class RunObserver:
    """It only reads the run's progress. Nothing that it does can delay or end the run."""

    def __init__(self, run: Run, handle: JobHandle, notifier: Notifier) -> None:
        self._run = run
        self._handle = handle
        self._notifier = notifier
        self._retake: str | None = None  # why the step in hand was last taken again

    def start(self, bench: Bench) -> list[asyncio.Task[None]]:
        """Start the tasks that look on. The caller cancels them."""
        return [asyncio.create_task(self._report_long_waits(bench)), asyncio.create_task(self._show(bench))]

    def pass_on(self, event: Event) -> None:
        if event["kind"] == "retake":
            self._retake = event["message"]
        with contextlib.suppress(Exception, SystemExit):
            self._handle.on_event(event)

    async def _show(self, bench: Bench) -> None:
        while self._handle.live is not None:
            is_asking = self._handle.operator.pending is not None
            self._handle.live.note_run(bench, self._handle.progress, is_asking=is_asking)
            await asyncio.sleep(LIVE_EVERY_S)

    async def _report_long_waits(self, bench: Bench) -> None:
        """Tell the operator when a step has taken too long, and again when the run goes on."""
        progress, limit_s = self._handle.progress, bench.file.general.notify.long_hold_s
        while True:
            place, since_s = (progress["sweep"], progress["steps_done"]), bench.clock()
            self._retake, is_reported = None, False
            while place == (progress["sweep"], progress["steps_done"]):
                request = self._handle.operator.pending
                trouble = request["text"] if request else progress["hold"] or self._retake
                if trouble and not is_reported and bench.clock() - since_s >= limit_s:
                    self._notifier.send(self._run, f"has been waiting for {limit_s:g} s", trouble)
                    is_reported = True
                await asyncio.sleep(WAIT_CHECK_S)
            if is_reported:
                self._notifier.send(self._run, "goes on", f"it waited for {bench.clock() - since_s:.0f} s")


def load_job(database: Database, run: Run, bench: BenchFile, scenario: ScenarioTables | None = None) -> Job:
    with database.reading() as connection:
        setup = get_setup(connection, run.id)
    if bench.is_simulated and not run.simulated:
        raise InputError(f"run {run.id} is for a real bench, and this one is simulated")
    plan = [Step(*step) for step in setup.plan]
    protocol = Protocol.from_json(setup.protocol)
    narrowed = within_sample_limits(bench, protocol)
    job = Job(run, narrowed, protocol, plan, setup.scenario if scenario is None else scenario)
    check_bench(bench, job.protocol, plan, job.scenario)
    job.control = control_chart(database, bench.labels)["latest"]
    return job


def execute(database: Database, job: Job, handle: JobHandle, notifier: Notifier) -> Run:
    """Take the run, and return it as it ended. The caller holds the bench's lock."""
    this_bench = job.bench.labels

    def start(connection: Connection) -> Run:
        record_lost_endings(connection, also_run_id=job.run.id)
        if not job.asks_for_azimuth:
            queue.set_mount(connection, job.run, this_bench)
        return queue.start_run(connection, job.run, this_bench)

    with claim_run(job.run.id):
        job.run = database.write_patiently(start, lambda: handle.stop)
        reserve_ending(job.run.id)
        handle.progress["run_id"], handle.progress["simulated"] = str(job.run.id), job.run.simulated
        with in_use(job.bench):
            execution = _Execution(database, job, handle, notifier)
            try:
                return operate(
                    job.bench,
                    execution.execute,
                    job.scenario,
                    job.run.duration_s,
                    ask=handle.operator.ask,
                    azimuth_deg=job.run.azimuth_deg,
                )
            except Exception as error:  # in opening or closing the ports, which would look like a crash
                keep_ending(job.run.id, ending_after(error))
                raise


class _Execution:
    def __init__(self, database: Database, job: Job, handle: JobHandle, notifier: Notifier) -> None:
        self._database = database
        self._job = job
        self._handle = handle
        self._observer = RunObserver(job.run, handle, notifier)

    async def execute(self, bench: Bench) -> Run:
        handle = self._handle
        journal = Journal(self._database, self._job.run.id, bench.clock, self._observer.pass_on)
        bench.guard.on_event, bench.ask = journal.add_event, functools.partial(self._ask, bench.ask, journal)
        ending = await self._measure_until_the_end(bench, journal)
        handle.progress["activity"], handle.progress["hold"] = "making the bench safe", None
        # A stop can come before all have been identified, and a crash may have left any of them on.
        instruments = list(bench.instruments.values()) if handle.stop else bench.identified
        unsafe = await restore(
            bench, instruments, lambda: HURRIED_RETRY_LIMIT_S if handle.stop else RETRY_LIMIT_S
        )
        if unsafe:
            ending = ending._replace(unsafe=unsafe_message(unsafe), holds_queue=True)
            journal.add_event("unsafe", unsafe_message(unsafe))
        elif len(instruments) == len(bench.instruments):
            journal.add_event("safe", "the bench is in its safe state")
        return await self._record(ending, journal)

    async def _ask(self, ask: Ask, journal: Journal, request: Request) -> Answer:
        """Ask a person. If the run ends before the answer, the mount stays in doubt."""
        bench = self._job.bench.labels
        doubt: Doubt = "azimuth" if request.task == "set_azimuth" else "request"
        await journal.commit(lambda connection: queue.doubt_mount(connection, bench, doubt))
        answer = await ask(request)
        await journal.commit(lambda connection: queue.end_doubt(connection, bench, doubt))
        return answer

    async def _measure_until_the_end(self, bench: Bench, journal: Journal) -> Ending:
        helpers = self._observer.start(bench)
        try:
            if not await self._handle.do(
                bench.guard.protect(lambda: self._measure(bench, journal), is_measuring=True)
            ):
                return ending_on_request(self._handle.stop or Stop("interrupt", "cancelled"))
        except Exception as error:
            return ending_after(error, self._handle.stop)
        finally:
            for task in helpers:
                task.cancel()
        return Ending("complete")

    async def _measure(self, bench: Bench, journal: Journal) -> None:
        job = self._job
        journal.add_event(
            "resumed" if job.run.duration_s else "started", job.bench.general.name or str(job.bench.path)
        )
        await self._connect(bench, journal)
        note_connected(job.bench)
        self._check_it_is_as_simulated(bench, journal)
        identities = {role: instrument.identity for role, instrument in bench.instruments.items()}
        journal.add_session(self._session(bench, identities), labd.__version__)
        await journal.commit()
        if job.asks_for_azimuth:  # connecting has made the bench safe for hands
            await bench.ask(mount_request(job.run, "azimuth"))
            await journal.commit(lambda connection: queue.set_mount(connection, job.run, job.bench.labels))
        await KINDS[job.run.purpose].take(job, bench, journal, self._handle.progress)

    def _session(self, bench: Bench, identities: dict[str, str | None]) -> Session:
        """Note what the bench states now. The readings from here on keep these facts."""
        snapshot = bench.file.snapshot()
        if self._job.control:
            snapshot["control"] = self._job.control
        with self._database.reading() as connection:
            run = get_run(connection, self._job.run.id)  # its name may have been amended meanwhile
            sample = (run.sample_id, queue.mount_of(connection, run).get("side"))
            facts = bench_facts(connection, bench.file, *sample, simulated=bench.is_simulated)
            if survey := stored_survey(connection, bench.file, sample, simulated=bench.is_simulated):
                snapshot["survey"] = survey.model_dump(mode="json", exclude_none=True)
            return Session(
                record.last_segment(connection, run.id) + 1, timestamp(), facts, snapshot, identities
            )

    def _check_it_is_as_simulated(self, bench: Bench, journal: Journal) -> None:
        run = self._job.run
        if bench.is_simulated == run.simulated:
            return
        with self._database.reading() as connection:
            has_readings = bool(record.last_segment(connection, run.id))
        if run.simulated or has_readings:
            kind = "a simulated" if run.simulated else "a real"
            raise InputError(f"the run is for {kind} bench, and this is not one")
        journal.change_run(simulated=True)
        self._handle.progress["simulated"] = True

    async def _connect(self, bench: Bench, journal: Journal) -> None:
        give_up_s = bench.clock() + self._wait_limit_s()
        failures = 0
        while True:
            try:
                await bench.connect()
                break
            except ConnectionFailed as error:
                if not (error.is_transient and bench.clock() < give_up_s):
                    raise
                self._handle.progress["hold"] = str(error)
                if not failures:
                    journal.add_event("fault", str(error))
                    await journal.commit()
            failures += 1
            await asyncio.sleep(back_off_s(failures))
        if failures:
            self._handle.progress["hold"] = None
            journal.add_event("reconnected", "every instrument answers")

    def _wait_limit_s(self) -> float:
        """Say how long to wait for an instrument that is off when the run begins."""
        job = self._job
        if not job.is_unattended:
            return 0.0
        if job.run.until is None:
            return LONGEST_WAIT_S
        left = datetime.datetime.fromisoformat(job.run.until) - datetime.datetime.now(datetime.UTC)
        return max(left.total_seconds(), job.protocol.config.sweep.hold_limit_s)

    async def _record(self, ending: Ending, journal: Journal) -> Run:
        run = self._job.run

        def close(connection: Connection) -> None:
            nonlocal run
            run = queue.end_run(connection, run, ending)

        try:
            await journal.commit(close, in_a_hurry=bool(self._handle.stop) or ending.event == "interrupt")
        except StoreError as error:
            ending = _without_the_database(
                ending._replace(reason=ending.whole_reason, unsafe=None), error, journal.rescue()
            )
            log.error("run %s: %s", run.id, ending.reason)
            keep_ending(run.id, ending)
            run = run._replace(status=TRANSITIONS["running"][ending.event], reason=ending.reason)
        else:
            keep_ending(run.id, None)
        journal.announce(cast(EventKind, run.status), run.reason or ALL_DONE)
        self._handle.ending = ending
        return run


def _without_the_database(ending: Ending, error: StoreError, rescued: str) -> Ending:
    """Add to an ending that the database did not take it. A run whose last readings it lacks is not complete."""
    if ending.event == "complete":
        ending = ending_after(error)._replace(holds_queue=ending.holds_queue or not error.is_locked)
    reasons = [ending.reason or "", *([] if ending.blames_database else [str(error)]), rescued]
    return ending._replace(reason=". ".join(reasons))


class Finished(NamedTuple):
    document: Document
    report: Path | None
    holds_queue: bool = False


def finish(database: Database, job: Job, run: Run, notifier: Notifier) -> Finished:
    """Analyze a run that has ended, and report it. A stopped run is not analyzed, so that a stop is quick."""
    document, report = bare_document(job.protocol, run), None
    if run.status in ("completed", "failed"):
        try:
            document = KINDS[run.purpose].derive(database, run)
        except StoreError as error:
            document["run"]["reason"] = run.reason or str(error)
    if "analysis_results" in document:
        document, report = _file_report(database, run, document)
    is_held = holds_the_queue(database, job, run)
    if is_held or run.status != "aborted":
        ended = document["run"]
        lines = [ended["reason"], queue.HELD if is_held else None]
        if ended["a_r"] is not None:
            lines.insert(0, f"a_r = {ended['a_r']:.4f}, verdict {ended['verdict']}")
        if outcome := outcome_of(Result(document)):
            lines.append(outcome_in_words(outcome))
        notifier.send(run, run.status, "\n".join(filter(None, lines)))
    return Finished(document, report, is_held)


def _file_report(database: Database, run: Run, document: Document) -> tuple[Document, Path | None]:
    """Write the run's report. An amendment that came in the meantime found no report to correct, so look again."""
    report = write_report(document)
    with contextlib.suppress(StoreError):
        with database.reading() as connection:
            count = len(record.read_amendments(connection, run.id))
        if count > len(amendments_of(document)):
            return _file_report(database, run, load_run(run.id))
    return document, report


def holds_the_queue(database: Database, job: Job, run: Run) -> bool:
    try:
        with database.reading() as connection:
            hold = queue.queue_hold(connection, job.bench.labels)
    except StoreError:
        return True
    return hold is not None and hold["run_id"] == str(run.id)


def combined_result(database: Database, run_id: int | str) -> Finished | None:
    """Combine the runs of a series, and write their report. Returns None until each has ended with a curve."""
    with database.reading() as connection:
        runs = [run for run in series_of(connection, get_run(connection, run_id)) if run.status != "aborted"]
    if len(runs) < 2 or any(run.status not in ("completed", "failed") for run in runs):
        return None
    documents = [load_run(run.id) for run in runs]
    if not all("analysis_results" in document for document in documents):
        return None

    from labd.analysis.combine import combine

    document = combine([Result(document) for document in documents]).document
    return Finished(document, write_report(document, report_path(f"{runs[0].id}-to-{runs[-1].id}")))
