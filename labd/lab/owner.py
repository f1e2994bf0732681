"""The bench that this process owns, and the one job that may use it at a time."""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

from typing_extensions import TypedDict

from labd.bench.connected import Bench, ConnectionFailed, first_contact, operate
from labd.bench.file import BenchFile, parse_bench
from labd.bench.instrument import Instrument
from labd.bench.lamp import read_logbook
from labd.bench.lock import own_bench
from labd.bench.operator import RequestInfo
from labd.bench.safe_state import make_bench_safe
from labd.bench.simulation import ScenarioTables, check_scenario
from labd.errors import InputError, LabdError
from labd.home import BenchLabels
from labd.lab.awake import keeping_awake
from labd.lab.handle import JobHandle, Stop, Task
from labd.lab.live import Live
from labd.lab.notify import Notifier
from labd.store import queue
from labd.store.database import Database, StoreError
from labd.sweep.plan import Progress
from labd.userfiles import read_toml

log = logging.getLogger(__name__)

STOP_WAIT_S = 30.0


class Snapshot(TypedDict):
    """What the bench is doing now. The terminal and the page both draw this."""

    task: Task | None
    progress: Progress | None
    request: RequestInfo | None


class BenchOwner:
    """Gives the bench to one job at a time. The terminal and the daemon each have one, under the bench's lock.

    A job calls ``take``, and then does its work inside ``using``. To look at the queue and take the bench in one
    step, hold ``turn`` around both.
    """

    def __init__(self, bench: BenchFile, scenario: ScenarioTables | None = None) -> None:
        self.bench = bench
        self.scenario = scenario  # for jobs that bring none
        self.live = Live(bench)
        self.turn = threading.Condition()
        self.handle: JobHandle | None = None  # of the job that has the bench
        self.problem: str | None = None  # holds the queue when the database cannot
        self.last_stop: Stop | None = None  # set when the process is to end
        self._stoppers: set[object] = set()
        self._watch: JobHandle | None = None
        self._wires = threading.Lock()
        self._locks = contextlib.ExitStack()
        self._purpose: str | None = None

    @property
    def id(self) -> BenchLabels:
        return self.bench.labels

    @contextlib.contextmanager
    def owning(self, purpose: str) -> Iterator[None]:
        """Hold the bench's locks. ``purpose`` is what another labd is told."""
        self._purpose = purpose
        with self._locks:
            self._locks.enter_context(own_bench(self.bench, purpose))
            try:
                yield
            finally:
                if self.has_lamp_to_put_out:
                    with self.wires():
                        self.put_lamp_out()

    @property
    def has_lamp_to_put_out(self) -> bool:
        """Whether labd has left a lamp on, and may switch it off when its work is done."""
        lamp = self.bench.entries.get("lamp")
        return lamp is not None and lamp.settings.switch_off_when_done and read_logbook(lamp).is_lit_by_labd

    def put_lamp_out(self, *, tells: bool = True) -> bool:
        """Switch off the lamp that labd has lit, and return whether that worked. The caller has the instruments."""

        async def put_out(bench: Bench) -> None:
            lamp = bench.lamp
            assert lamp is not None

            async def attempt(_: Instrument[Any]) -> None:
                await lamp.identify(reopen=True)
                await lamp.put_out()

            if fault := await first_contact(lamp, attempt):
                raise ConnectionFailed([fault])

        try:
            operate(self.bench, put_out)
        except LabdError as error:
            if tells:
                log.warning("The lamp may still be on: %s", error)
                with contextlib.suppress(InputError):
                    self.notifier.send(None, "could not switch the lamp off", str(error))
            return False
        log.info("the lamp is off")
        return True

    def file_now(self) -> BenchFile:
        """Return the bench file as it is saved now. Raise InputError if it is broken."""
        path = self.bench.path
        if path is None or (tables := read_toml(path)) == self.bench.tables:
            return self.bench
        return parse_bench(tables, path)

    def reload(self) -> None:
        """Take in an edit of the bench file, unless a job has the bench. Raise if the new file cannot be used."""
        with self.turn:
            if not self.is_free or (bench := self.file_now()) is self.bench:
                return
            check_scenario(bench, self.scenario)
            with self.wires():
                if self._purpose and bench.real_addresses != self.bench.real_addresses:
                    self._locks.close()
                    try:
                        self._locks.enter_context(own_bench(bench, self._purpose))
                    except LabdError:
                        self._locks.enter_context(own_bench(self.bench, self._purpose))
                        raise
                if bench.labels.instruments != self.id.instruments:
                    self.live = Live(bench)
                self.bench = self.notifier.bench = bench
            log.info("%s has changed, and was read again", bench.path)

    def snapshot(self) -> Snapshot:
        """Return what the job on the bench is doing. This asks neither the database nor an instrument."""
        handle = self.handle
        if handle is None:
            return Snapshot(task=None, progress=None, request=None)
        progress = handle.progress.copy() if handle.progress["run_id"] else None
        request = handle.operator.pending
        if progress and request:
            progress["activity"] = "waiting for the operator"
        return Snapshot(task=handle.task, progress=progress, request=request)

    def answer(self, request_id: str, value: float | None = None, *, skip: bool = False) -> None:
        handle = self.handle
        if handle is None:
            raise InputError("labd is no longer waiting for that answer")
        handle.operator.answer(request_id, value, skip=skip)

    @functools.cached_property
    def notifier(self) -> Notifier:
        return Notifier(self.bench)

    def wait_for_notifications(self) -> None:
        with contextlib.suppress(InputError):
            self.notifier.wait()

    @property
    def is_free(self) -> bool:
        return self.handle is None and not self._stoppers

    def require_free(self, advice: str) -> None:
        if not self.is_free:
            handle = self.handle
            raise InputError(f"a {handle.task if handle else 'stop'} is using the stage; {advice}")

    def take(self, handle: JobHandle) -> None:
        with self.turn:
            self.require_free("wait for its end, or run 'labd pause'")
            handle.live = self.live
            self.handle = handle
        if self.last_stop is not None:
            handle.request_stop(self.last_stop)

    @contextlib.contextmanager
    def using(self) -> Iterator[None]:
        """Have the instruments for the job that took the bench, and give the bench back afterwards."""
        try:
            with keeping_awake(), self.wires():
                yield
        finally:
            with self.turn:
                self.handle = None
                self.turn.notify_all()

    @contextlib.contextmanager
    def wires(self) -> Iterator[None]:
        """Have the instruments alone. The watch over the idle bench gives way."""
        watch = self._watch
        if watch is not None:
            watch.request_stop(Stop("interrupt", "a job needs the bench"))
        with self._wires:
            yield

    def make_safe(self) -> None:
        """Command the safe state, and read it back. The caller must have the instruments."""
        make_bench_safe(self.bench, self.scenario)

    def watch_while_free(self, watch: Callable[[JobHandle], None]) -> None:
        """Call ``watch``, which must return when its handle is stopped. Do nothing if a job has the bench."""
        handle = JobHandle()
        with self.turn:
            if not self.is_free:
                return
            self._watch = handle
            self._wires.acquire()
        try:
            if self.last_stop is None:
                watch(handle)
        finally:
            self._wires.release()

    @contextlib.contextmanager
    def stopped(self, stop: Stop, only_run_id: int | None = None) -> Iterator[bool]:
        """Stop the job that has the bench, and let no other begin until the block ends.

        Yields whether there was a job to stop.
        """

        def ask_to_stop() -> JobHandle | None:
            handle = self.handle
            if handle is None or (only_run_id and handle.progress["run_id"] != str(only_run_id)):
                return None
            handle.request_stop(stop)
            return handle

        token = object()
        self._stoppers.add(token)
        try:
            asked = ask_to_stop()  # at once: whoever has the turn may be waiting for the database
            with self.turn:
                asked = ask_to_stop() or asked
                if asked and not self.turn.wait_for(lambda: self.handle is not asked, STOP_WAIT_S):
                    raise LabdError(
                        f"the {asked.task} has not stopped after {STOP_WAIT_S:g} s; check the bench"
                    )
                yield asked is not None
        finally:
            self._stoppers.discard(token)

    def shut_down(self, stop: Stop) -> None:
        """Stop this job and every later one. It takes no lock, so a signal handler may call it."""
        self.last_stop = self.last_stop or stop
        for handle in (self.handle, self._watch):
            if handle is not None:
                handle.request_stop(stop)

    def hold_queue(self, reason: str, *, keeps_earlier: bool = False) -> None:
        """Hold this bench's queue, and tell the operator. The hold works even if the database does not."""
        try:
            with Database() as database, database.writing() as connection:
                if keeps_earlier and queue.queue_hold(connection, self.id):
                    return
                queue.hold_queue(connection, self.id, reason)
        except StoreError as error:
            log.error("the queue's hold was not stored: %s", error)
            self.problem = reason
        self._tell_of_hold(reason)

    def hold_in_memory(self, reason: str) -> None:
        """Hold the queue where the database has failed."""
        self.problem = reason
        self._tell_of_hold(reason)

    def _tell_of_hold(self, reason: str) -> None:
        with contextlib.suppress(InputError):  # apprise is missing, which must not get in the way of a stop
            self.notifier.send(None, "holds its queue", f"{reason}. {queue.HELD}")
