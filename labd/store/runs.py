"""Runs: their states, their events and what they were set up with, and finding them without opening a document."""

import contextlib
import datetime
import json
import os
import re
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

from sqlalchemy import (
    CTE,
    ColumnElement,
    Connection,
    Select,
    Text,
    and_,
    func,
    insert,
    or_,
    select,
    true,
    union_all,
    update,
)
from typing_extensions import TypedDict

from labd.errors import InputError
from labd.home import home_folder, timestamp
from labd.model.record import NEVER_JUDGED, VisitState
from labd.protocol.model import RunInfo, RunState
from labd.store import tables
from labd.store.tables import runs

EventKind = Literal[
    "started",
    "resumed",
    "warm-up",  # the run waits for its first steady conditions
    "hold",  # the run waits for the light or the temperature
    "parked",  # a long wait goes on in the safe state
    "steady",  # a wait is over
    "shaded",  # the guard has closed the shutter
    "gap",  # time that labd did not see
    "retake",
    "slow-sample",  # the sample must rest at 0 V before each visit
    "fault",
    "reconnected",
    "warning",  # from a driver
    "answer",  # what the operator entered
    "safe",
    "unsafe",
    # The last event of a run is the state in which it ended.
    "completed",
    "failed",
    "interrupted",
    "paused",
    "aborted",
]


class Event(TypedDict):
    """One thing that happened during a run."""

    elapsed_s: float  # bench time
    timestamp: str
    kind: EventKind
    message: str


RunEvent = Literal["start", "resume", "complete", "fail", "interrupt", "pause", "abort"]
Purpose = Literal["measurement", "alignment", "survey"]

# For each state, the events that it allows, and the state that each of them leads to.
TRANSITIONS: dict[RunState, dict[RunEvent, RunState]] = {
    "queued": {"start": "running", "fail": "failed", "pause": "paused", "abort": "aborted"},
    "running": {
        "complete": "completed",
        "fail": "failed",
        "interrupt": "interrupted",
        "pause": "paused",
        "abort": "aborted",
    },
    "paused": {"start": "running", "resume": "queued", "abort": "aborted"},
    "interrupted": {"start": "running", "resume": "queued", "abort": "aborted"},
    "failed": {"start": "running", "resume": "queued", "abort": "aborted"},
    "completed": {},
    "aborted": {},
}
UNFINISHED = [state for state, events in TRANSITIONS.items() if "resume" in events]
ALL_DONE = "all steps are done"
ENDING_BYTES = 16_384
CRASHED = "labd was killed, or the computer lost power"


class Run(NamedTuple):
    id: int
    status: RunState
    reason: str | None
    simulated: bool
    protocol_id: str
    sample_id: str
    azimuth_deg: float
    position: int
    start_at: str | None
    repeat: int | None
    until: str | None
    until_s: float | None
    queued_at: str
    started_at: str | None
    ended_at: str | None
    duration_s: float
    sweeps_done: int
    labd_version: str
    a_r: float | None
    verdict: str | None
    customer: str | None = None
    purpose: Purpose = "measurement"
    series: int | None = None  # the first of the runs that one request for several azimuths made
    uuid: str = ""
    bench_uuid: str = ""
    control: bool = False
    withdrawn: bool = False
    origin: str | None = None  # of a run that another home has measured: the number that it has there

    def to_json(self) -> RunInfo:
        """Make the document's ``run`` object."""
        public = {key: value for key, value in self._asdict().items() if key not in ("position", "until_s")}
        return cast(RunInfo, public | {"id": str(self.id), "series": self.series and str(self.series)})


class Ending(NamedTuple):
    """How a run ended."""

    event: RunEvent
    reason: str | None = None
    holds_queue: bool = False
    resumes_by_itself: bool = False  # no person stopped it, so a daemon may take it up unasked
    blames_database: bool = False
    unsafe: str | None = None  # what could not be made safe afterwards

    @property
    def whole_reason(self) -> str | None:
        return "\n".join(filter(None, [self.reason, self.unsafe])) or None


def add_run(connection: Connection, run: Mapping[str, object], setup: Mapping[str, object]) -> Run:
    """Put a run at the end of the queue. The keys are the columns of the tables ``runs`` and ``setups``."""
    last = connection.scalar(select(func.max(tables.runs.c.position)).where(tables.runs.c.status == "queued"))
    fresh = {
        "uuid": str(uuid.uuid4()),
        "status": "queued",
        "position": (last or 0) + 1,
        "queued_at": timestamp(),
        "duration_s": 0.0,
        "sweeps_done": 0,
    }
    run_id = connection.execute(insert(tables.runs), {**fresh, **run}).lastrowid
    connection.execute(insert(tables.setups), {"run_id": run_id, **setup})
    return get_run(connection, run_id)


def get_run(connection: Connection, name: int | str) -> Run:
    """Find a run by its id. "last" is the one that is running, or else the one that began last.

    A run from another home can arrive at any time, so it is "last" only in a home that has none of its own.
    """
    column = tables.runs.c
    if name == "last":
        begun = select(tables.runs).where(column.started_at.is_not(None))
        latest_first = (
            column.status != "running",
            column.origin.is_not(None),
            column.started_at.desc(),
            column.id.desc(),
        )
        found = read_runs(connection, begun.order_by(*latest_first).limit(1))
    elif str(name).isdecimal() and len(str(name)) < 16:
        found = read_runs(connection, select(tables.runs).where(column.id == int(name)))
    else:
        found = []
    if not found:
        raise InputError(f"there is no run '{name}'; 'labd runs' lists those there are")
    return found[0]


def list_runs(
    connection: Connection, states: Collection[str] | None = None, limit: int | None = None
) -> list[Run]:
    """List this home's own runs, newest first."""
    query = select(tables.runs).where(runs.c.origin.is_(None)).order_by(tables.runs.c.id.desc()).limit(limit)
    if states is not None:
        query = query.where(tables.runs.c.status.in_(states))
    return read_runs(connection, query)


def series_of(connection: Connection, run: Run) -> list[Run]:
    """List the runs that were asked for together with this one, oldest first. It is one of them."""
    if run.series is None:
        return [run]
    together = select(tables.runs).where(tables.runs.c.id >= run.series, tables.runs.c.series == run.series)
    return read_runs(connection, together.order_by(tables.runs.c.id))


def read_runs(connection: Connection, query: Select[Any]) -> list[Run]:
    """Run a query that selects whole rows of the table of runs."""
    return [Run(**row._asdict()) for row in connection.execute(query)]


def get_setup(connection: Connection, run_id: int) -> Any:
    return connection.execute(select(tables.setups).where(tables.setups.c.run_id == run_id)).one()


def change_run(connection: Connection, run_id: int, **values: object) -> None:
    connection.execute(update(tables.runs).where(tables.runs.c.id == run_id), values)


def next_state(run: Run, event: RunEvent) -> RunState:
    if run.origin:
        raise InputError(
            f"cannot {event} run {run.id}: another home has measured it, where it is run {run.origin}"
        )
    if event not in TRANSITIONS[run.status]:
        raise InputError(f"cannot {event} run {run.id}: it is {run.status}")
    return TRANSITIONS[run.status][event]


def transition(connection: Connection, run_id: int, event: RunEvent, reason: str | None = None) -> Run:
    """Change a run's state. An ending also goes into the run's log, and rejects the visits that are pending."""
    run = get_run(connection, run_id)
    state = next_state(run, event)
    if event == "abort" and run.status in ("failed", "interrupted"):
        reason = f"{reason}, after it had {'failed' if run.status == 'failed' else 'been interrupted'}: {run.reason}"
    if state not in ("queued", "running"):
        ended = run._replace(status=state, reason=reason)
        connection.execute(insert(tables.events), {"run_id": run_id, **last_event(connection, ended)})
    pending = update(tables.visits).where(tables.visits.c.run_id == run_id, tables.visits.c.pending)
    connection.execute(pending.values(**state_columns(VisitState.REJECTED), reason=NEVER_JUDGED))
    started_at = run.started_at or (timestamp() if state == "running" else None)
    ended_at = None if state in ("queued", "running") else timestamp()
    change_run(connection, run_id, status=state, reason=reason, started_at=started_at, ended_at=ended_at)
    return get_run(connection, run_id)


def reserve_ending(run_id: int) -> None:
    """Make room for a run's ending beside the database, while the disk still has some."""
    with contextlib.suppress(OSError):
        _ending_path(run_id).write_bytes(b" " * ENDING_BYTES)


def keep_ending(run_id: int, ending: Ending | None) -> None:
    """Keep an ending that the database did not take, so that it is not mistaken for a crash. None drops it."""
    with contextlib.suppress(OSError):
        if ending is None:
            _ending_path(run_id).unlink()
            return
        brief = ending._replace(
            reason=ending.whole_reason and ending.whole_reason[: ENDING_BYTES // 8], unsafe=None
        )
        with os.fdopen(
            os.open(_ending_path(run_id), os.O_WRONLY | os.O_CREAT, 0o666), "wb"
        ) as file:  # in place
            file.write(json.dumps(brief._asdict()).encode().ljust(ENDING_BYTES))


def lost_ending(run_id: int) -> Ending:
    """Say how a run ended that the database calls running, and that no process is measuring."""
    try:
        return Ending(**json.loads(_ending_path(run_id).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return Ending("interrupt", CRASHED, resumes_by_itself=True)


def _ending_path(run_id: int) -> Path:
    return home_folder() / f"run-{run_id}.ending"


def last_event(connection: Connection, run: Run) -> Event:
    """Return the line of the log that says how a run ended. A simulated bench's clock can be ahead of ours."""
    latest = connection.scalar(
        select(func.max(tables.events.c.timestamp)).where(tables.events.c.run_id == run.id)
    )
    kind, message = cast(EventKind, run.status), run.reason or ALL_DONE
    return Event(
        elapsed_s=run.duration_s, timestamp=max(timestamp(), latest or ""), kind=kind, message=message
    )


def state_columns(state: VisitState) -> dict[str, object]:
    return {"state": state, "accepted": state == VisitState.ACCEPTED, "pending": state == VisitState.PENDING}


LONGEST_TEXT, MOST_WORDS = 500, 20
REPORT_NUMBER = "protocol_info.report_number"
TRACED_KEYS = ("serial_number", "certificate", "sensor_serial_number", "sensor_certificate")
# Windows cannot convert a local time outside these days.
FIRST_DAY, LAST_DAY = datetime.date(1971, 1, 1), datetime.date(2999, 1, 1)

# A removed run was taken out of the queue before it began.
_IS_NOT_REMOVED = or_(runs.c.status != "aborted", runs.c.started_at.is_not(None))


@dataclass(frozen=True)
class RunSearch:
    """What a run must match. A text matches any part of a name, in upper or lower case."""

    sample: str | None = None
    customer: str | None = None
    text: str | None = None  # words, each of the sample, the customer, a report's number or the run's number
    since: datetime.date | None = None  # both days are local days, and both are included
    until: datetime.date | None = None
    states: Collection[str] | None = None
    verdict: str | None = None
    before_id: int | None = None  # for the next page of a list
    include_removed: bool = True
    include_imported: bool = True
    instrument: str | None = None  # a serial number or a certificate


def search_runs(connection: Connection, search: RunSearch, limit: int | None = None) -> list[Run]:
    """Return the runs that match, newest first."""
    query = select(runs).where(*_conditions(search)).order_by(runs.c.id.desc()).limit(limit)
    return read_runs(connection, query)


def sample_names(connection: Connection, text: str, limit: int) -> list[str]:
    """Return the names of the samples that contain ``text``. The sample that was run last comes first."""
    query = select(runs.c.sample_id).where(
        runs.c.sample_id != "", _contains(runs.c.sample_id, text), _IS_NOT_REMOVED
    )
    query = query.group_by(runs.c.sample_id).order_by(func.max(runs.c.id).desc())
    return list(connection.scalars(query.limit(limit)))


def runs_of_sample(connection: Connection, sample_id: str, *, simulated: bool) -> list[int]:
    """Return the numbers of the measurements of exactly this sample, newest first. A queued run counts too."""
    these = (runs.c.sample_id == sample_id, runs.c.simulated == simulated, runs.c.purpose == "measurement")
    query = select(runs.c.id).where(*these, _IS_NOT_REMOVED, ~runs.c.withdrawn)
    return list(connection.scalars(query.order_by(runs.c.queued_at.desc(), runs.c.id.desc())))


def _conditions(search: RunSearch) -> list[ColumnElement[bool]]:
    found = []
    if search.sample:
        found.append(_contains(runs.c.sample_id, search.sample))
    if search.customer:
        found.append(_contains(runs.c.customer, search.customer))
    if search.text:
        found.append(_has_words(search.text))
    moment = func.coalesce(runs.c.started_at, runs.c.queued_at)
    if search.since:
        found.append(moment >= _midnight(search.since))
    if search.until:
        found.append(moment < _midnight(search.until, days_later=1))
    if search.states is not None:
        found.append(runs.c.status.in_(search.states))
    if search.verdict:
        found.append(runs.c.verdict == search.verdict)
    if search.before_id is not None:
        found.append(runs.c.id < search.before_id)
    if not search.include_removed:
        found.append(_IS_NOT_REMOVED)
    if not search.include_imported:
        found.append(runs.c.origin.is_(None))
    if search.instrument:
        found.append(runs.c.id.in_(_runs_with(search.instrument)))
    return found


def _has_words(text: str) -> ColumnElement[bool]:
    """Each word must match. "run 7" and "#7" mean only the run with that number, or a sample of that name."""
    whole, numbers = _contains(runs.c.sample_id, text), _report_numbers()
    if named := re.fullmatch(r"\s*(?:run\s*#?|#)\s*(\d+)\s*", text, re.IGNORECASE):
        return whole | (runs.c.id.cast(Text) == named[1])
    words = list(dict.fromkeys(text.split()))
    if len(words) > MOST_WORDS:
        raise InputError(f"A text to search for can have at most {MOST_WORDS} words.")
    matches = (
        or_(
            _contains(runs.c.sample_id, word),
            _contains(runs.c.customer, word),
            runs.c.id.cast(Text) == word,
            runs.c.id.in_(select(numbers.c.id).where(_contains(numbers.c.number, word))),
        )
        for word in words
    )
    return and_(true(), *matches)


def _report_numbers() -> CTE:
    """Select each run's id with the report numbers that it has: from its request, an amendment or the register."""
    setups, amendments, entries = tables.setups.c, tables.amendments.c, tables.entries.c
    # The facts are searched first, because they are much shorter than the protocol.
    may_have_one = setups.facts.is_(None) | setups.facts.cast(Text).contains(REPORT_NUMBER)
    stated = func.json_extract(setups.protocol, f"$.template.{REPORT_NUMBER}")
    reported, run = func.json_each(entries.details, "$.runs").table_valued("value"), runs.alias()
    return union_all(
        select(setups.run_id.label("id"), stated.label("number")).where(may_have_one),
        select(amendments.run_id, func.json_extract(amendments.new, "$")).where(
            amendments.key == REPORT_NUMBER
        ),
        select(run.c.id, entries.subject)
        .select_from(tables.entries.join(reported, true()))
        .join(run, run.c.uuid == func.json_extract(reported.c.value, "$.uuid"))
        .where(entries.kind == "issue"),
    ).cte()


def _runs_with(instrument: str) -> Select[Any]:
    """Select the runs that used an instrument in any session. Many instruments name their own serial number."""
    sessions = tables.connections.c
    stated = func.json_tree(sessions.bench).table_valued("key", "atom")
    answered = func.json_each(sessions.identities).table_valued("atom")
    is_stated = select(stated).where(stated.c.key.in_(TRACED_KEYS), _contains(stated.c.atom, instrument))
    is_answered = select(answered).where(_contains(answered.c.atom, instrument))
    return select(sessions.run_id).where(is_stated.exists() | is_answered.exists())


def _midnight(day: datetime.date, days_later: int = 0) -> str:
    day = min(max(day, FIRST_DAY), LAST_DAY) + datetime.timedelta(days=days_later)
    return timestamp(datetime.datetime.combine(day, datetime.time()))


def _contains(column: ColumnElement[str], text: str) -> ColumnElement[bool]:
    """SQLite's LIKE knows upper and lower case only for A to Z, so this builds a GLOB such as ``*[äÄ]*``."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"A text to search for can have at most {LONGEST_TEXT} characters.")
    pattern = ""
    for char in text.strip().encode(errors="replace").decode():
        spellings = {each for each in (char, char.lower(), char.upper()) if len(each) == 1}
        pattern += f"[{''.join(spellings)}]" if len(spellings) > 1 or char in "*?[" else char
    return column.bool_op("GLOB")(f"*{pattern}*")
