"""The lab: the runs of one home, the commands that steer them, and a job's life. Both fronts drive it.

``Lab.take`` is the life of every run: the bench file is read again, the run is claimed and gets the bench, it is
measured, the bench is made safe, and the result is derived and reported. A terminal calls it for the runs that it
was asked for, and the daemon's worker for the next run of the queue.

Every command finds its run in the database first, and only then compares it with anything. So "last", "7" and
"007" pass the same guards.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

from sqlalchemy import Connection

from labd.bench.file import BenchFile
from labd.bench.lock import claim_run, is_claimed
from labd.errors import InputError, LabdError
from labd.home import BenchLabels
from labd.lab.handle import JobHandle, Stop
from labd.lab.job import Finished, execute, finish, holds_the_queue, load_job, record_lost_endings
from labd.lab.kinds import KINDS, Job
from labd.lab.owner import BenchOwner
from labd.lab.request import Order, RunRequest, check_request
from labd.lab.status import MOUNT_REQUEST, Status, bench_in_view, describe_lab, shown_hold
from labd.protocol.model import RunInfo
from labd.store import queue
from labd.store.benches import bench_state
from labd.store.database import Database, StoreError
from labd.store.queue import QueuedRun
from labd.store.runs import UNFINISHED, Event, Run, get_run, list_runs, next_state, series_of, transition


class NothingToResume(InputError):
    pass


def runs_to_resume(connection: Connection, run_id: str | None, daemon: BenchOwner | None) -> list[Run]:
    """List the runs to go on with, in order. The list is empty if the daemon need only let its queue go on.

    A named run comes with the unfinished azimuths after it. Otherwise it is the run that holds the daemon's
    queue, or the latest unfinished one, with all the unfinished azimuths of its request.
    """
    if run_id is not None:
        run = get_run(connection, run_id)
        next_state(run, "resume" if daemon else "start")
        if is_claimed(run.id):
            raise InputError(f"run {run.id} is already being measured")
        if daemon and not queue.takes(connection, daemon.id, run):
            raise InputError(f"run {run.id} is not for the daemon's bench; name its bench file with --bench")
        return [each for each in _rest_of_series(connection, run) if each.id >= run.id]

    hold = queue.queue_hold(connection, daemon.id) if daemon else None
    if hold is not None:
        holder = get_run(connection, hold["run_id"]) if hold["run_id"] else None
        return _rest_of_series(connection, holder) if holder and holder.status in UNFINISHED else []
    for run in list_runs(connection, UNFINISHED if daemon else [*UNFINISHED, "queued"]):
        # The daemon brings back a run that a person took out of its queue only if that run is named.
        is_left_out = daemon and (
            run.position == queue.REMOVED or not queue.takes(connection, daemon.id, run)
        )
        if _was_left(connection, run) and not is_left_out:
            return _rest_of_series(connection, run)
    if daemon and daemon.problem:
        return []
    raise NothingToResume("there is no unfinished run; 'labd runs' lists them all")


def _was_left(connection: Connection, run: Run) -> bool:
    """A queued run counts too if labd was killed between two azimuths."""
    has_begun = run.series is not None and get_run(connection, run.series).started_at is not None
    return (run.status != "queued" or has_begun) and not is_claimed(run.id)


def _rest_of_series(connection: Connection, run: Run) -> list[Run]:
    left = [each for each in series_of(connection, run) if each.status in (*UNFINISHED, "queued")]
    return [each for each in left if not is_claimed(each.id)]


CHECK_S = 0.5  # for damage in the database, before a run. A small one is checked whole
ABORTED = "aborted by the operator"
PAUSED = "paused by the operator"
NO_DAEMON = "no daemon is running; a run that was started by hand is stopped with Ctrl-C in its terminal"


class Added(RunInfo):
    """The first run of a request. ``runs`` has all of them, one for each azimuth."""

    runs: list[QueuedRun]
    details_from: str | None  # the earlier run whose details of the sample were taken over
    advice: str | None  # what the person who asked for the run should know


class Lab:
    """The runs of one home. Where it owns a bench, it can also take them, and stop what is on the bench."""

    def __init__(self, database: Database, owner: BenchOwner | None = None) -> None:
        self.database = database
        self._owner = owner
        self.on_start: Callable[[Run], None] = lambda run: None
        self.on_event: Callable[[Run, Event], None] = lambda run, event: None

    @property
    def owner(self) -> BenchOwner:
        if self._owner is None:
            raise LabdError(NO_DAEMON)
        return self._owner

    @property
    def has_bench(self) -> bool:
        return self._owner is not None

    @property
    def _bench(self) -> BenchLabels | None:
        return self._owner.id if self._owner else None

    def bench_file(self) -> BenchFile:
        """Return the bench file as it is now. While it is broken, this is the last one that was sound."""
        with contextlib.suppress(InputError):
            return self.owner.file_now()
        return self.owner.bench

    def status(self) -> Status:
        return describe_lab(self.database, self._owner)

    def queued(self) -> list[QueuedRun]:
        with self.database.reading() as connection:
            return queue.describe_queue(connection, self._bench)

    def order(self, request: RunRequest, bench: BenchFile) -> Order:
        """Check a request, and store nothing."""
        return check_request(request, bench, self.database)

    def add(self, request: RunRequest, bench: BenchFile, *, is_from_afar: bool = False) -> Added:
        """Check a request, and put its runs at the end of the queue.

        Somebody who asks from afar cannot see the stage, so then even a bench's first run asks for its mount.
        """
        order, this_bench = self.order(request, bench), bench.labels

        def write(connection: Connection) -> list[Run]:
            self._doubt_the_mount(connection)
            if is_from_afar and bench_state(connection, this_bench).mount is None:
                queue.forget_mount(connection, this_bench)
            runs, state = order.write(connection), bench_state(connection, this_bench)
            is_in_doubt = state.doubt and not (state.cut_short and is_claimed(state.cut_short))
            if request.mounted and (is_in_doubt or state.mount != queue.mount_of(connection, runs[0])):
                self._confirm(connection, runs[0], this_bench)
            self._doubt_the_mount(connection)
            return runs

        with self._turn():
            runs = self.database.write_patiently(write)
            ids = [str(run.id) for run in runs]
            queued = [run for run in self.queued() if run["id"] in ids]
        details_from = str(order.details_from) if order.details_from else None
        return {**runs[0].to_json(), "runs": queued, "details_from": details_from, "advice": order.advice}

    def note_open_request(self) -> None:
        """Put the mount in doubt if labd asks for another one now. Every change of the queue does this too."""
        with self.database.reading() as connection:
            asked = queue.run_to_mount(connection, self._bench, is_claimed)
            known = (
                asked and bench_state(connection, queue.bench_for(connection, asked[0], self._bench)).doubt
            )
        if asked and known in (None, "azimuth") and known != asked[1]:
            with self.database.writing() as connection:
                self._doubt_the_mount(connection)

    def move_run(self, run_id: str, place: int) -> RunInfo:
        with self._writing() as connection:
            return queue.move_run(connection, _unclaimed(get_run(connection, run_id)), place).to_json()

    def remove_run(self, run_id: str) -> RunInfo:
        with self._writing() as connection:
            return queue.remove_run(connection, _unclaimed(get_run(connection, run_id))).to_json()

    def confirm_mount(self, run_id: str | None) -> RunInfo:
        """Take the operator's word that a run's sample is on the stage. By default it is the first that waits."""
        with self._writing() as connection:
            self._require_free_stage(connection, self._bench)
            run = (
                queue.run_to_confirm(connection, self._bench)
                if run_id is None
                else get_run(connection, run_id)
            )
            queue.require_queued(run)
            self._confirm(connection, run, queue.bench_for(connection, run, self._bench))
            return run.to_json()

    def answer(self, request_id: str, value: float | None = None, *, skip: bool = False) -> None:
        """Answer the request that the status shows."""
        if self._owner and self._owner.handle:
            self._owner.answer(request_id, value, skip=skip)
            return
        request = self.status()["request"]
        if request is None or request["id"] != request_id:
            raise InputError("labd is no longer waiting for that answer")
        if skip:
            raise InputError("this step cannot be skipped")
        self.confirm_mount(request_id.removeprefix(MOUNT_REQUEST))

    def pause(self) -> Status:
        """Stop what is on the bench, and hold the queue."""
        owner = self.owner
        with owner.stopped(Stop("pause", PAUSED)):
            owner.hold_queue(PAUSED, keeps_earlier=True)
        return self.status()

    def make_safe(self) -> Status:
        """Pause, and then command the safe state and read it back."""
        owner, reason = self.owner, "the operator asked for the safe state"
        with owner.stopped(Stop("pause", reason)), owner.wires():
            try:
                owner.make_safe()
            finally:
                owner.hold_queue(reason, keeps_earlier=True)
        return self.status()

    def resume(
        self, run_id: str | None, *, is_mounted: bool = False, hold_id: str | None = None
    ) -> RunInfo | None:
        """Let the daemon's queue go on, with unfinished runs first. Returns the first of those, if there is one.

        ``hold_id`` names the hold that the operator has seen. If that is over, nothing happens.
        """
        owner = self.owner
        with self._writing() as connection:
            hold = shown_hold(queue.queue_hold(connection, owner.id), owner.problem)
            if hold_id is not None and hold_id != (hold and hold["id"]):
                raise InputError("that hold is already over, so nothing was resumed")
            runs = runs_to_resume(connection, run_id, owner)
            for place, run in enumerate(runs, start=1):
                if run.status == "queued":
                    queue.move_run(connection, run, place)
                else:
                    queue.requeue(connection, run, place)
            if runs and is_mounted:
                self._confirm(connection, runs[0], owner.id)
            elif runs:
                self._take_resuming_as_an_answer(connection, runs[0], owner.id)
            queue.release_queue(connection, owner.id)
            owner.problem = None
            return get_run(connection, runs[0].id).to_json() if runs else None

    def unfinished(self, run_id: str | None) -> list[Run]:
        """List the runs that this process should go on with. If there is none, let a held queue go on."""
        with self._writing() as connection:
            try:
                return runs_to_resume(connection, run_id, None)
            except NothingToResume:
                bench = bench_in_view(connection)
                if queue.queue_hold(connection, bench) is None:
                    raise
                queue.release_queue(connection, bench)
                return []

    def abort(self, run_id: str | None) -> RunInfo:
        """End a run for good. By default it is the one on the bench, or else the one that holds the queue."""
        stop = Stop("abort", ABORTED)
        handle = self._owner.handle if self._owner else None
        if self._owner and handle and run_id is None:
            run_id = handle.progress["run_id"]
            if run_id is None:
                with self._owner.stopped(stop):
                    raise InputError(f"no run is on the bench, but the {handle.task} has been stopped")
        with self.database.reading() as connection:
            run = get_run(connection, run_id or self._default_to_abort(connection))
        stopping = self._owner.stopped(stop, run.id) if self._owner else contextlib.nullcontext(False)
        with stopping as was_on_bench, self._writing() as connection:
            run = _unclaimed(get_run(connection, run.id))
            if was_on_bench and run.status == "aborted":
                return run.to_json()
            return transition(
                connection, run.id, "abort", queue.with_reminder(connection, run, ABORTED)
            ).to_json()

    def run_now(self, order: Order) -> list[Finished]:
        """Take a request's runs in this process. Whoever asks stands at the bench, and knows what is mounted."""
        self.database.check(CHECK_S)
        with contextlib.ExitStack() as claims:

            def submit(connection: Connection) -> list[Run]:
                runs = order.write(connection)
                for run in runs:  # at once, so that no daemon takes one of them
                    claims.enter_context(claim_run(run.id))
                return runs

            return self._take_all(
                self.database.write_patiently(submit, lambda: self.owner.last_stop), is_mounted=True
            )

    def resume_now(self, runs: Sequence[Run], *, is_mounted: bool) -> list[Finished]:
        """Go on with unfinished runs in this process. ``is_mounted`` is the operator's word about the first."""
        owner, first = self.owner, runs[0]

        def release(connection: Connection) -> None:
            record_lost_endings(connection)
            self._take_resuming_as_an_answer(connection, first, owner.id)
            change = queue.mount_change(connection, first, owner.id)
            is_asked_later = change == "azimuth" and first.series is not None
            if change and not (is_mounted or is_asked_later):
                raise InputError(
                    f"the mount may have changed since run {first.id}; put its sample back, and add --mounted"
                )
            queue.release_queue(connection, owner.id)

        load_job(self.database, first, owner.bench, owner.scenario)  # a refusal changes nothing
        self.database.write_patiently(release, lambda: owner.last_stop)
        with contextlib.ExitStack() as claims:
            for run in runs:
                claims.enter_context(claim_run(run.id))
            return self._take_all(runs, is_mounted=is_mounted)

    def take(self, choose: Callable[[], Job | None]) -> Finished | None:
        """Take one run from its start to its report. ``choose`` gives its job, and nothing else can start meanwhile."""
        database, owner = self.database, self.owner
        with contextlib.ExitStack() as in_hand:
            with owner.turn:
                job = choose()
                if job is None:
                    return None
                database.check(CHECK_S)
                run = job.run
                handle = JobHandle(functools.partial(self.on_event, run), KINDS[run.purpose].task)
                handle.progress["run_id"] = str(run.id)
                self.on_start(run)
                owner.take(handle)
                in_hand.enter_context(owner.using())
                in_hand.enter_context(claim_run(run.id))
            ended = execute(database, job, handle, owner.notifier)
            if handle.ending and handle.ending.holds_queue and not holds_the_queue(database, job, ended):
                owner.hold_in_memory(f"run {run.id} {ended.status}: {ended.reason}")
        with contextlib.suppress(StoreError):
            self.note_open_request()
        return finish(database, job, ended, owner.notifier)

    def _take_all(self, runs: Sequence[Run], *, is_mounted: bool) -> list[Finished]:
        owner, finished = self.owner, list[Finished]()

        def job_of(run: Run) -> Job:
            owner.reload()
            job = load_job(self.database, run, owner.bench, owner.scenario)
            with self.database.reading() as connection:
                job.asks_for_azimuth = not (
                    (is_mounted and not finished) or queue.is_mounted(connection, run, owner.id)
                )
            return job

        try:
            for run in runs:
                done = self.take(functools.partial(job_of, run))
                assert done is not None
                finished.append(done)
                ended = done.document["run"]
                # In an unattended night, a lamp that was out for one azimuth's time may be back for the next.
                may_pass = ended["sweeps_done"] > 0 or (ended["until"] and owner.id.turns_azimuth)
                is_sound = ended["status"] == "completed" or (ended["status"] == "failed" and may_pass)
                if not is_sound or done.holds_queue or owner.problem or owner.last_stop:
                    break
        finally:
            self._put_aside(runs)
        return finished

    def _put_aside(self, runs: Sequence[Run]) -> None:
        """Pause the runs that did not begin, or the next daemon would start them unasked."""
        stop = self.owner.last_stop
        if stop is not None and not stop.is_deliberate:
            return  # the daemon resumes the run that was cut short, and these follow it
        with contextlib.suppress(StoreError):
            with self.database.reading() as connection:
                waiting = [run for run in runs if get_run(connection, run.id).status == "queued"]
            for run in waiting:
                with self.database.writing() as connection:
                    transition(connection, run.id, "pause", "it was put aside before it began")

    def _default_to_abort(self, connection: Connection) -> str:
        if self._owner is None:
            for run in list_runs(connection, ["running"]):
                _unclaimed(run)
        hold = self.status()["queue_hold"]
        if hold is None or hold["run_id"] is None:
            raise InputError("no run is on the bench; name the one to abort")
        return hold["run_id"]

    def _confirm(self, connection: Connection, run: Run, bench: BenchLabels) -> None:
        self._require_free_stage(connection, bench)
        queue.set_mount(connection, run, bench)

    def _require_free_stage(self, connection: Connection, bench: BenchLabels | None) -> None:
        advice = "change the sample when it has ended"
        if self._owner and bench == self._bench:
            self._owner.require_free(advice)
        started = bench_state(connection, bench).cut_short if bench else None
        if started is not None and is_claimed(started):
            raise InputError(f"run {started} is using the stage; {advice}")

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        """Keep the daemon from starting a run in the meantime."""
        return self._owner.turn if self._owner else contextlib.nullcontext()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[Connection]:
        with self._turn(), self.database.writing() as connection:
            record_lost_endings(connection)
            self._doubt_the_mount(connection)
            yield connection
            self._doubt_the_mount(connection)

    def _doubt_the_mount(self, connection: Connection) -> None:
        if asked := queue.run_to_mount(connection, self._bench, is_claimed):
            run, change = asked
            queue.doubt_mount(connection, queue.bench_for(connection, run, self._bench), change)

    def _take_resuming_as_an_answer(self, connection: Connection, run: Run, bench: BenchLabels) -> None:
        """A person who resumes a run has left the bench as that run needs it. It asks its own request again."""
        if bench_state(connection, bench).mounted_for == run.id:
            queue.end_doubt(connection, bench, "request", "screen")


def _unclaimed(run: Run) -> Run:
    """Refuse to change the record of a run that a process is measuring: the bench would go on regardless."""
    if run.status not in ("completed", "aborted") and is_claimed(run.id):
        raise InputError(
            f"run {run.id} is using the bench; stop it with Ctrl-C in its terminal, or with 'labd pause' "
            "if the daemon has it"
        )
    return run
