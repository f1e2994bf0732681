"""From a run's raw readings to its document. A result can always be derived again."""

import contextlib
import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal

import labd
from labd.bench.lock import is_claimed
from labd.errors import InputError
from labd.home import local_day
from labd.model.facts import RunFacts, Session, bears_on_the_result
from labd.model.record import Part, Record, Visit, VisitState
from labd.model.result import a_r_of, add_failure, amendments_of
from labd.protocol.definition import Protocol, new_document
from labd.protocol.model import (
    Amendment,
    Calibration,
    Document,
    InstrumentInfo,
    Metadata,
    RunConditions,
    Wait,
    table_at,
)
from labd.results.amendments import describe_anew, trial_amendments
from labd.results.listing import find_run
from labd.store import record
from labd.store.database import Database, StoreError
from labd.store.record import ConditionRow
from labd.store.runs import Event, EventKind, Run, change_run, get_run, get_setup

MOST_LOG_POINTS = 600
# The kind of event that ends a wait, by the kind that began it.
END_OF = {"hold": "steady", "fault": "reconnected"}

_MONITORED: tuple[Literal["irradiance_w_m2", "temperature_c"], ...] = ("irradiance_w_m2", "temperature_c")


def describe_bench(session: Session) -> Metadata:
    """Return the instruments, their calibration, the bench file and the survey that the run used."""
    bench, identities = session.bench, session.identities
    equipment, calibration = {}, {}
    for role, identity in identities.items():
        table = bench[role]
        equipment[role] = InstrumentInfo(driver=table["driver"], identity=identity, address=table["address"])
        date, due, certificate = map(table.get, ("calibration_date", "calibration_due", "certificate"))
        calibration[role] = Calibration(date=date, due=due, certificate=certificate)
    described = Metadata(equipment=equipment, calibration=calibration, bench=bench)
    if bench.get("survey"):
        described["survey"] = bench["survey"]
    return described


def condition_log(rows: Sequence[ConditionRow]) -> dict[str, list[float | None]]:
    """Return the monitors' values as columns. A long log is thinned, but no excursion or gap is hidden."""
    if len(rows) > MOST_LOG_POINTS:
        rows = _thinned(rows)
    log: dict[str, list[float | None]] = {"elapsed_s": [round(row["elapsed_s"], 2) for row in rows]}
    for key in _MONITORED:
        values = [row[key] for row in rows]
        log[key] = [None if value is None else round(value, 2) for value in values]
    return log


def _thinned(rows: Sequence[ConditionRow]) -> list[ConditionRow]:
    """From each stretch, keep each monitor's lowest value, its highest value and its first gap."""
    length = math.ceil(3 * len(_MONITORED) * len(rows) / MOST_LOG_POINTS)
    kept: set[int] = set()
    for start in range(0, len(rows), length):
        for key in _MONITORED:
            stretch = list(enumerate((row[key] for row in rows[start : start + length]), start))
            known = sorted((value, index) for index, value in stretch if value is not None)
            gaps = [index for index, value in stretch if value is None]
            kept.update(index for _, index in known[:1] + known[-1:])
            kept.update(gaps[:1])
    return [rows[index] for index in sorted(kept)]


def waits(events: Sequence[Event], end_s: float) -> list[Wait]:
    """Return the times during which the run waited for the conditions or for an instrument."""
    found: list[Wait] = []
    ended_by = None
    for event in events:
        if event["kind"] in END_OF:
            if ended_by is None:
                found.append(Wait(start_s=event["elapsed_s"], end_s=end_s, reason=event["message"]))
            if ended_by != END_OF["hold"]:  # a sensor that is back has yet to show steady conditions
                ended_by = END_OF[event["kind"]]
        elif ended_by is not None and event["kind"] in (ended_by, "resumed"):
            found[-1]["end_s"] = event["elapsed_s"]
            ended_by = None
    return found


def is_overdue(due: datetime.date, moment: datetime.datetime) -> bool:
    """Say whether a calibration is overdue at ``moment``, by the calendar of this computer's time zone."""
    return due < moment.astimezone().date()


def deviations(sessions: Sequence[Session], protocol: Protocol, run: Run) -> list[str]:
    """Return the deviations of the bench. Each one is a warning in the verdict."""
    bench, identities = sessions[-1].bench, sessions[-1].identities
    found = []
    if any("thermometer" not in session.identities for session in sessions):
        found.append(
            "The bench file waives the thermometer: the sample's temperature was neither held nor corrected for."
        )
    wanted = protocol.config.test_settings.spectrum
    for spectrum in dict.fromkeys(session.bench["spectrum"] for session in sessions):
        if spectrum != wanted:
            found.append(f"The bench declares the spectrum {spectrum}; the protocol asks for {wanted}.")
    controls = [table_at(session.bench, "control") for session in sessions if not run.control]
    for moment in dict.fromkeys(each["started_at"] for each in controls if each.get("in_control") is False):
        found.append(
            f"The bench's control of {local_day(moment)} was out of its limits, so the bench may have changed."
        )
    started = datetime.datetime.fromisoformat(run.started_at or run.queued_at)
    for role, identity in identities.items():
        name, due = role.replace("_", " "), bench[role].get("calibration_due")
        if due and is_overdue(datetime.date.fromisoformat(due), started):
            found.append(f"The calibration of the {name} was due on {due}.")
        first = sessions[0].identities.get(role, identity)
        # A later labd can add a part to an identity, as it did with a Kipp & Zonen's batch.
        if first != identity and not str(identity).startswith(f"{first}, "):
            found.append(f"The {name} was changed during the run; at first it was {first}.")
    return found


def messages_of(events: Sequence[Event], kind: EventKind) -> list[str]:
    """Return each different message of one kind of event."""
    return list(dict.fromkeys(event["message"] for event in events if event["kind"] == kind))


def unfinished(run: Run) -> str:
    """Return the warning for a result from a run that has not completed."""
    state = (
        "is still running" if run.status == "running" else f"did not complete (its status is “{run.status}”)"
    )
    if run.sweeps_done == 0:
        return (
            f"The run {state}. Every angle was measured, but the closing reference at 0° was not. "
            "A drift or a slip of the stage during the last angles would not have been noticed."
        )
    sweeps = "one whole sweep" if run.sweeps_done == 1 else f"{run.sweeps_done} whole sweeps"
    return f"The run {state}. The result is from its {sweeps}."


def remarks(sessions: Sequence[Session], events: Sequence[Event], visits: Sequence[Visit]) -> list[str]:
    """Return the deviations that a reader should know of, but that do not count against the result."""
    found = messages_of(events, "slow-sample")
    if "shutter" not in sessions[-1].identities and not any(visit.kind == "dark" for visit in visits):
        found.append("The bench has no shutter, so no dark reading was subtracted.")
    found += [
        f"The run was resumed after {event['elapsed_s']:.0f} s of bench time, with a new reference."
        for event in events
        if event["kind"] == "resumed"
    ]
    return found


NOT_A_MEASUREMENT = "This sweep only aligned or surveyed the bench. It is not a measurement of the sample."


def bare_document(protocol: Protocol, run: Run) -> Document:
    """Return the document of a run without its readings or its result."""
    document = new_document(protocol)
    document["protocol_info"]["test_date"] = run.started_at
    document["metadata"]["labd_version"] = labd.__version__
    document["metadata"]["settings"] = protocol.config.model_dump(mode="json")
    document["run"] = run.to_json()
    return document


def derive(database: Database, run: Run, settings: Mapping[str, object] | None = None) -> Document:
    """Analyze the run's readings. ``settings`` change the analysis for this document alone."""
    from labd.analysis.measurements import readings_of  # late, because numpy is slow to import

    with database.reading() as connection:
        stated, setup = record.read_facts(connection, run), get_setup(connection, run.id)
        if settings:
            stated.amendments.extend(trial_amendments(connection, run, settings))
        events = record.read_events(connection, run.id)
        conditions = record.read_conditions(connection, run.id)
        visits = record.read_visits(connection, run, with_curves=True)
    last_sweep = _last_usable_sweep(run, setup.plan, visits)
    usable = [visit for visit in visits if visit.is_accepted and visit.sweep <= last_sweep]
    # A sweep belongs to the session that took its last angle. The runner has checked that the others agree.
    segments = {visit.sweep: visit.segment for visit in usable if visit.kind == "point"}
    session = stated.session_of(segments.get(last_sweep, math.inf))
    facts = stated.during(session.first_segment if session else math.inf)
    protocol = Protocol.from_json(setup.protocol)

    document = bare_document(facts.applied_to(protocol), run)
    document["run"]["a_r"] = document["run"]["verdict"] = None
    metadata = document["metadata"]
    metadata["facts"] = [fact.to_json() for fact in facts.values()]
    if session is not None:
        sessions, readings = stated.sessions[: stated.sessions.index(session) + 1], readings_of(usable)
        used = [stated.session_of(segment) for segment in set(segments.values())]
        warnings = deviations([each for each in sessions if each in (*used, session)], protocol, run)
        warnings += messages_of(events, "warning")
        if readings and run.status != "completed":
            warnings.append(unfinished(run))
        if run.purpose != "measurement":
            warnings.append(NOT_A_MEASUREMENT)
        metadata.update(describe_bench(session))
        judged = [visit for visit in visits if not (visit.is_accepted or visit.state == VisitState.PENDING)]
        metadata["environmental_conditions"] = RunConditions(
            log=condition_log(conditions),
            holds=waits(events, run.duration_s),
            rejected_readings=sum(len(visit.isc_a) for visit in judged),
        )
        metadata["deviations"] = [*warnings, *remarks(sessions, events, usable)]
        if readings:
            earlier = _parts(stated, segments)[:-1]
            document = _analyzed(
                Record(protocol, readings, facts, earlier, document, warnings), document, stated.amendments
            )
    if run.purpose != "measurement":
        document["run"]["a_r"] = document["run"]["verdict"] = None
    describe_anew(document, stated.amendments)
    return document


def derive_and_keep(database: Database, run: Run) -> Document:
    """Derive the document, and store what the list of runs shows. A completed run's document is stored too."""
    document = derive(database, run)
    a_r, verdict = document["run"]["a_r"], document["run"]["verdict"]
    has_news = run.status not in ("queued", "running") and (a_r, verdict) != (run.a_r, run.verdict)
    is_outdated = False
    if run.status == "completed" or has_news:
        # What cannot be kept is derived again when it is next asked for.
        with contextlib.suppress(StoreError), database.writing() as connection:
            is_outdated = lacks_an_amendment(document, record.read_amendments(connection, run.id))
            now = get_run(connection, run.id)
            if run.status == "completed" and not is_outdated:
                record.write_document(connection, run.id, document)
            # It may have been resumed meanwhile. One that was killed is still stored as running.
            if not is_outdated and (
                now.status == run.status or (now.status == "running" and not is_claimed(run.id))
            ):
                change_run(connection, run.id, a_r=a_r, verdict=verdict)
    return derive_and_keep(database, find_run(database, run.id)) if is_outdated else document


def lacks_an_amendment(document: Document, amendments: Sequence[Amendment]) -> bool:
    """Say whether an input was amended after the document's analysis began."""
    listed = amendments_of(document)
    return any(bears_on_the_result(each["key"]) for each in amendments if each not in listed)


def _parts(stated: RunFacts, segments: Mapping[int, int]) -> list[Part]:
    """Group the sweeps by their sessions. ``segments`` has the segment in which each sweep ended."""
    parts = []
    for _, group in groupby(segments, lambda sweep: stated.session_of(segments[sweep])):
        sweeps = list(group)
        parts.append(Part(range(sweeps[0], sweeps[-1] + 1), stated.during(segments[sweeps[-1]])))
    return parts


def _analyzed(found: Record, bare: Document, amendments: Sequence[Amendment]) -> Document:
    from labd.analysis.pipeline import analyze_record  # late, because pvlib is slow to import

    try:
        document = analyze_record(found)
    except InputError as error:
        if bare["run"].get("purpose") == "survey":  # most of its steps take no curve
            return bare
        bare["run"]["reason"] = bare["run"]["reason"] or f"the readings give no curve: {error}"
        bare["run"]["verdict"] = "fail"
        return bare
    results = document["analysis_results"]
    for each in (each for each in amendments if each["key"] == record.WITHDRAWN):
        message = (
            f"The run was withdrawn on {local_day(each['timestamp'])} by {each['author']}: {each['reason']}"
        )
        add_failure(results, "withdrawn", message, "Do not use its result.")
    document["run"].update({"a_r": a_r_of(results), "verdict": results["validation"]["overall_status"]})
    return document


def _last_usable_sweep(run: Run, plan: Iterable[Sequence[Any]], visits: Iterable[Visit]) -> int:
    """Return the number of the last sweep to analyze, or 0 if there is none.

    Half a sweep would give a curve that looks right but is one-sided, so only whole sweeps count. If there is
    none, a first sweep that has all its angles and lacks only its closing reference is used.
    """
    if run.sweeps_done or run.status == "running":
        return run.sweeps_done
    angles = {number for number, kind, _ in plan if kind == "point"}
    done = {visit.step for visit in visits if visit.is_accepted}
    return 1 if angles <= done else 0
