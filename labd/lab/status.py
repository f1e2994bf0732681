"""The state of the lab now: the bench, what it waits for, the queue, and the latest runs."""

import dataclasses
import datetime
import math
import zlib
from pathlib import PurePath
from statistics import fmean
from typing import Literal

from sqlalchemy import Connection, func, or_, select
from typing_extensions import TypedDict

from labd.bench.file import BenchFile
from labd.bench.lock import is_claimed
from labd.bench.operator import Request, RequestInfo, describe_request
from labd.bench.safe_state import left_unsafe
from labd.fitting.setup import COVERAGE_FACTOR
from labd.home import BenchLabels, home_folder, timestamp
from labd.lab.archive_state import ArchiveState, archive_state
from labd.lab.live import InstrumentState, LiveValues
from labd.lab.news import News, describe_news, last_looked
from labd.lab.owner import BenchOwner, Snapshot
from labd.model.facts import COEFFICIENT, ILLUMINATION
from labd.model.record import VisitState, with_dark_currents
from labd.protocol.model import RunInfo
from labd.results.listing import find_runs
from labd.store import queue, record
from labd.store.benches import Doubt, Hold, Mount, bench_state, bench_states
from labd.store.database import Database
from labd.store.queue import QueuedRun
from labd.store.runs import TRANSITIONS, UNFINISHED, Run, RunSearch, get_run
from labd.store.tables import visits
from labd.sweep.gate import standard_deviation


def mount_request(run: Run, change: Literal["sample", "azimuth"], *, is_rear: bool = False) -> Request:
    sample = f"the sample '{run.sample_id}'" if run.sample_id else "the sample"
    if change == "azimuth":
        text = f"Turn {sample} in its mount to an azimuth of {run.azimuth_deg:g}°, for run {run.id}."
        return Request("set_azimuth", text, "It is turned", value=run.azimuth_deg)
    azimuth = f" at an azimuth of {run.azimuth_deg:g}°"
    side = ", with its rear toward the lamp" if is_rear else ""
    return Request("mount", f"Mount {sample}{azimuth}{side}, for run {run.id}.", "It is mounted")


# The zero offset is known only when both sides are measured. Until then it is the largest doubt.
ZERO_OFFSET_DEG = 0.25  # one standard uncertainty
STANDARD_C = 25.0  # any temperature would do, because the reference is corrected to it too


class LivePoint(TypedDict):
    """A point at a signed angle. Its uncertainty (k = 2) is from its repeats and the unknown zero offset."""

    angle_deg: float
    iam: float
    uncertainty: float


class LiveIvCurve(TypedDict):
    angle_deg: float
    voltage: list[float]
    current: list[float]


def provisional_curve(connection: Connection, run: Run) -> list[LivePoint]:
    """List the points of the run's latest sweep, in the order in which they were taken.

    Each current is corrected for the irradiance and the temperature, and divided by the latest reference and
    by the projection. It lacks only the zero offset and the corrections that a result lists.
    """
    facts, points, reference = record.read_facts(connection, run).during(), [], 0.0
    latest = connection.scalar(select(func.max(visits.c.sweep)).where(visits.c.run_id == run.id)) or 1
    taken = [
        visit
        for visit in record.read_visits(connection, run, latest)
        if visit.is_accepted or visit.state == VisitState.PENDING
    ]
    is_monitored = any(visit.irradiance_w_m2 for visit in taken)
    for visit, dark_a in with_dark_currents(taken):
        if (
            visit.kind == "blocked"
            or abs(visit.target_deg) >= 90
            or (is_monitored and not visit.irradiance_w_m2)
        ):
            continue
        angle_rad = math.radians(visit.target_deg)
        warmer_k = 0.0 if visit.temperature_c is None else visit.temperature_c - STANDARD_C
        light = (visit.irradiance_w_m2 or 1.0) * (1 + facts.value(COEFFICIENT) * warmer_k)
        if facts.value(ILLUMINATION) != "spot":
            light *= math.cos(angle_rad)
        signal = (fmean(visit.isc_a) - dark_a) / light
        if visit.kind == "reference":
            reference = signal
        if reference > 0:
            noise_a = (
                standard_deviation(visit.isc_a) / math.sqrt(len(visit.isc_a)) if visit.isc_a[1:] else 0.0
            )
            from_zero = signal * math.tan(angle_rad) * math.radians(ZERO_OFFSET_DEG)
            expanded = COVERAGE_FACTOR * math.hypot(noise_a / light, from_zero) / reference
            points.append(LivePoint(angle_deg=visit.target_deg, iam=signal / reference, uncertainty=expanded))
    return points


def latest_iv_curve(connection: Connection, run_id: int) -> LiveIvCurve | None:
    """Give the latest I-V curve among the run's last few visits. There is none in the dark, or at 90°."""
    column = visits.c
    query = select(column.target_deg, column.iv_curve).where(
        column.run_id == run_id, or_(column.accepted, column.pending)
    )
    for visit in connection.execute(query.order_by(column.id.desc()).limit(4)):
        if visit.iv_curve:
            voltage, current = zip(*visit.iv_curve, strict=True)
            return LiveIvCurve(angle_deg=visit.target_deg, voltage=list(voltage), current=list(current))
    return None


NIGHT = datetime.timedelta(hours=24)
MOST_IN_A_NIGHT = 200
SHIPPED_BENCH = "the simulated bench"  # it has no path
DOUBTS_IN_WORDS: dict[Doubt, str] = {
    "sample": "labd has asked for another sample, and nobody has confirmed what is on the stage.",
    "azimuth": "labd has asked for another azimuth, and nobody has confirmed it.",
    "request": "labd has asked for something at the bench, and nobody has answered.",
    "screen": f"A survey has asked for a screen in the beam. {queue.TAKE_THE_SCREEN_OUT}",
}
MOUNT_REQUEST = "mount-"  # the id of such a request is this, and then the run's id


class BenchInfo(TypedDict):
    name: str
    path: str | None
    simulated: bool


class UnsafeBench(TypedDict):
    path: str | None
    reason: str


class Night(TypedDict):
    """The runs of the last 24 hours and those that nobody has seen, and how many events of each kind they had."""

    runs: list[RunInfo]
    events: dict[str, int]


class Status(Snapshot):
    """The state of the lab. Without a daemon, what only a daemon knows is null or empty."""

    bench: BenchInfo | None
    moving: bool
    running: RunInfo | None
    instruments: list[InstrumentState]
    live: LiveValues | None
    curve_run_id: str | None  # the run on the bench, or else the unfinished run that holds the queue
    curve: list[LivePoint]
    iv_curve: LiveIvCurve | None
    queue: list[QueuedRun]
    queue_hold: Hold | None
    mount: Mount | None
    mount_doubt: str | None  # why the mount is not known
    left_unsafe: str | None  # the first of left_unsafe_benches
    left_unsafe_benches: list[str]
    unsafe: list[UnsafeBench]  # the same benches, with the reasons
    night: Night
    news: News | None
    archive: ArchiveState | None  # null if lab.toml names none


def describe_lab(database: Database, owner: BenchOwner | None) -> Status:
    now = owner.snapshot() if owner else Snapshot(task=None, progress=None, request=None)
    task, progress, request = now["task"], now["progress"], now["request"]
    night = _runs_of_the_night(database)
    unsafe = [
        UnsafeBench(path=str(note.path) if note.path else None, reason=note.reason) for note in left_unsafe()
    ]
    paths = [each["path"] or SHIPPED_BENCH for each in unsafe]
    with database.reading() as connection:
        bench = owner.id if owner else bench_in_view(connection)
        state = bench_state(connection, bench)
        queued = queue.describe_queue(connection, owner.id if owner else None)
        events = record.count_events(connection, [run.id for run in night])
        if task is None:
            request = _mount_request(connection, owner.id if owner else None)
        hold = shown_hold(state.hold, owner.problem if owner else None)
        news = describe_news(connection, night, _next_step(bool(unsafe), request, hold))
        shown_id = progress["run_id"] if progress else state.hold and state.hold["run_id"]
        shown = get_run(connection, shown_id) if shown_id and owner else None
        if shown and not progress and shown.status not in UNFINISHED:
            shown = None
        curve = provisional_curve(connection, shown) if shown else []
        iv_curve = latest_iv_curve(connection, shown.id) if shown else None
    if task is None and owner and owner.handle:  # a run has just left the queue, and the bench is not idle
        return describe_lab(database, owner)

    if owner and owner.problem:
        for run in queued:
            run["blocked_by"] = run["blocked_by"] or queue.HELD
    running = [run for run in night if run.status == "running" and (not owner or run.id == state.cut_short)]
    return Status(
        bench=_describe_bench(owner.bench) if owner else None,
        task=task,
        moving=task == "move",
        running=running[0].to_json() if running else None,
        progress=progress,
        request=request,
        instruments=owner.live.instruments() if owner else [],
        live=owner.live.values() if owner else None,
        curve_run_id=str(shown.id) if shown else None,
        curve=curve,
        iv_curve=iv_curve,
        queue=queued,
        queue_hold=hold,
        mount=state.mount,
        mount_doubt=DOUBTS_IN_WORDS[state.doubt] if state.doubt and not running else None,
        left_unsafe=paths[0] if paths else None,
        left_unsafe_benches=paths,
        unsafe=unsafe,
        news=news,
        archive=archive_state(database),
        night=Night(runs=[run.to_json() for run in night], events=events),
    )


def shown_hold(stored: Hold | None, problem: str | None) -> Hold | None:
    """Return the hold with its id. ``problem`` holds the queue where the database could not."""
    hold = Hold(reason=problem, run_id=None) if problem else stored
    return hold and {"id": f"{zlib.crc32(hold['reason'].encode(errors='replace')):08x}", **hold}


def _next_step(is_unsafe: bool, request: RequestInfo | None, hold: Hold | None) -> str | None:
    if is_unsafe:
        return "Check the bench's cables and power. Then make it safe, on the page or with 'labd safe'."
    if request:
        return request["text"]
    if hold:
        return "Mend what has stopped the queue. Then resume it, on the page or with 'labd resume'."
    return None


def _describe_bench(bench: BenchFile) -> BenchInfo:
    path = str(bench.path) if bench.path else None
    return BenchInfo(name=bench.general.name, path=path, simulated=bench.is_simulated)


def _runs_of_the_night(database: Database) -> list[Run]:
    since = min(timestamp(datetime.datetime.now() - NIGHT), last_looked())
    states = [state for state in TRANSITIONS if state != "queued"]
    search = RunSearch(states=states, include_removed=False, include_imported=False)
    return [run for run in find_runs(database, MOST_IN_A_NIGHT, search) if (run.ended_at or since) >= since]


def _mount_request(connection: Connection, daemon_bench: BenchLabels | None) -> RequestInfo | None:
    """Ask for the mount of the run that will start next, if it needs another."""
    asked = queue.run_to_mount(connection, daemon_bench, is_claimed)
    if asked is None:
        return None
    run, change = asked
    request = mount_request(run, change, is_rear="side" in queue.mount_of(connection, run))
    if bench_state(connection, queue.bench_for(connection, run, daemon_bench)).doubt == "screen":
        request = dataclasses.replace(request, text=f"{queue.TAKE_THE_SCREEN_OUT} {request.text}")
    return describe_request(request, f"{MOUNT_REQUEST}{run.id}")


def bench_in_view(connection: Connection) -> BenchLabels:
    """Choose the bench whose hold and mount the status shows when there is no daemon.

    A held bench with wires is never hidden. Otherwise it is the bench of the queue, or the home's own, or the
    one that was used last.
    """
    benches = [state.bench for state in bench_states(connection)]
    wired = [bench for bench in benches if bench.address or not bench.simulated]
    candidates = [bench for bench in wired if queue.queue_hold(connection, bench)]
    candidates += [queue.bench_of(connection, run) for run in queue.queued_runs(connection)[:1]]
    if (home_folder() / "bench.toml").exists():
        own = [bench for bench in benches if bench.path and PurePath(bench.path).name == "bench.toml"]
        # Release 0.2 stored whole paths, which lead nowhere after the home has moved.
        candidates += [b for b in own if b.path == "bench.toml" or not (home_folder() / str(b.path)).exists()]
        candidates.append(BenchLabels("bench.toml", False))
    return [*candidates, *benches, BenchLabels(None, True)][0]
