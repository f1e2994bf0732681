"""Amending a run, for the terminal, the HTTP API and Python alike."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from labd.errors import InputError
from labd.fitting.setup import SAMPLE_KEYS
from labd.lab.job import combined_result
from labd.model.facts import AZIMUTH, SAMPLE_ID, SIDE
from labd.protocol.model import Amendment, Document
from labd.report.home_reports import report_path, write_report
from labd.results import load_run
from labd.results.amendments import record_amendments
from labd.results.listing import find_run
from labd.results.register import issued_reports
from labd.results.samples import source_name
from labd.store import record
from labd.store.database import Database
from labd.store.runs import Run, RunSearch, get_run, runs_of_sample, search_runs, series_of

__all__ = ["amend_run"]


class Amended(NamedTuple):
    documents: list[Document]  # one for each run
    unchanged: list[int]  # the runs that already had the values
    namesakes: dict[str, list[int]]  # for each old name of the sample, the runs that still have it
    notes: list[str]  # on other values that may be wrong too


def amend_run(
    run_id: int | str, changes: Mapping[str, object], *, reason: str, author: str | None = None
) -> Document:
    """Correct the description of a stored run, and return its document.

    ``changes`` has the keys of ``--set``, such as ``{"sample_id": "M17"}``. The old values are kept, with the
    author, the time and the reason. The default author is the user who is logged in. The readings never change.
    A change to the sample's ``setup`` or ``surface`` derives the result again.
    """
    return amend_runs([run_id], changes, reason=reason, author=author).documents[0]


def amend_runs(
    run_ids: Sequence[int | str], changes: Mapping[str, object], *, reason: str, author: str | None = None
) -> Amended:
    """Make the same correction in several runs. If it is refused for one, none is amended."""
    with Database() as database:
        found = [find_run(database, run_id) for run_id in run_ids]
        runs = list({run.id: run for run in found}.values())
        made = record_amendments(database, runs, changes, reason, author)
        keys = {run.id: {amendment["key"] for amendment in made[run.id]} for run in runs}
        documents = renew_reports(database, runs)
        namesakes = _namesakes(database, [run for run in runs if SAMPLE_ID in keys[run.id]])
        notes = [note for run in runs for note in _follow_up(database, run, made[run.id])]
        with database.reading() as connection:
            notes += _left_in_series(connection, runs, keys)
            notes += report_warnings(connection, runs)
    return Amended(documents, [run.id for run in runs if not made[run.id]], namesakes, notes)


def renew_reports(database: Database, runs: Sequence[Run]) -> list[Document]:
    """Return the documents of amended runs. The reports that these runs wrote must not keep a mistake."""
    documents = [load_run(run.id) for run in runs]
    for run, document in zip(runs, documents, strict=True):
        if report_path(run.id).exists():
            write_report(document)
    for series in {run.series for run in runs if run.series is not None and not run.origin}:
        # The amendment is stored, even if the runs no longer combine.
        with contextlib.suppress(InputError):
            combined_result(database, series)
    return documents


def report_warnings(connection: Connection, runs: Sequence[Run]) -> list[str]:
    reports = [report for run in runs for report in issued_reports(connection, run_uuid=run.uuid)]
    return list(dict.fromkeys(warning for report in reports for warning in report["warnings"]))


def _follow_up(database: Database, run: Run, made: Sequence[Amendment]) -> Iterator[str]:
    """Amend the runs that took a mistake over and have not begun. Tell of the values that only a person can judge."""
    new = {amendment["key"]: amendment["new"] for amendment in made}
    with database.reading() as connection:
        own = record.read_facts(connection, run).during()
        later = runs_of_sample(connection, run.sample_id, simulated=run.simulated)
        others = [get_run(connection, run_id) for run_id in reversed(later) if run_id > run.id]
        copies = [(other, record.read_facts(connection, other).during()) for other in others]
    for other, facts in copies:
        taken = [
            key
            for key, fact in facts.items()
            if (fact.origin, fact.source) == ("earlier_run", source_name(run))
        ]
        changes = {key: new[key] for key in taken if key in new and new[key] != facts.value(key)}
        if changes and other.started_at is None:
            reason = f"It was taken over from run {run.id}, which was amended."
            record_amendments(database, [other], changes, reason, made[0]["author"])
            yield f"Run {other.id} has not begun, and had taken the old value over. It is amended too."
        elif changes:
            yield f"Run {other.id} took the old {_names(changes)} over. Amend it too if that is wrong."
    if new.keys() & {SAMPLE_ID, SIDE}:
        of_the_sample = [f"setup.{name}" for name in SAMPLE_KEYS]
        kept = [
            key
            for key, fact in own.items()
            if fact.origin == "earlier_run" or (fact.origin == "survey" and key in of_the_sample)
        ]
        if kept:
            yield (
                f"Run {run.id} keeps what it had from its old name or side: {_names(kept)}. "
                f"Check these with 'labd show {run.id} --facts', and amend those that are wrong."
            )


def _left_in_series(connection: Connection, runs: Sequence[Run], keys: Mapping[int, set[str]]) -> list[str]:
    """Tell of the other azimuths of the same request. The namesakes tell of a sample's name."""
    notes = {}
    for run in runs:
        shared = sorted(keys[run.id] - {SAMPLE_ID, AZIMUTH})
        for other in series_of(connection, run):
            if shared and other.id not in keys:
                notes[other.id] = (
                    f"Run {other.id} is the same request at an azimuth of {other.azimuth_deg:g}°, and was not "
                    f"amended. Amend its {_names(shared)} too if that is wrong."
                )
    return list(notes.values())


def _names(keys: Iterable[str]) -> str:
    return ", ".join(key.partition(".")[2] for key in keys)


def _namesakes(database: Database, renamed: Sequence[Run]) -> dict[str, list[int]]:
    """Find the runs that still have the old name. Of those without a name, only the same request counts."""
    found: dict[str, set[int]] = {}
    with database.reading() as connection:
        for run in renamed:
            if run.sample_id:
                others = search_runs(connection, RunSearch(sample=run.sample_id, include_removed=False))
            else:
                others = series_of(connection, run)
            for other in others:
                if (other.sample_id, other.simulated) == (run.sample_id, run.simulated):
                    found.setdefault(run.sample_id, set()).add(other.id)
    return {name: sorted(ids) for name, ids in found.items()}
