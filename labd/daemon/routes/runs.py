"""Routes that find stored runs, give one run's result, and amend its description."""

import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response
from pydantic import JsonValue

from labd.daemon.routes.forms import Setting, describe_settings
from labd.daemon.routes.results import ExportFormat, ReportChoices, answers, export_answer, result_answer
from labd.lab.amend import amend_run
from labd.lab.status import LivePoint, provisional_curve
from labd.model.result import Result
from labd.protocol.definition import Protocol
from labd.protocol.model import Document, RunInfo, RunState, Status
from labd.results import load_run
from labd.results.amendments import AMENDABLE, values_in_force
from labd.results.listing import find_events, find_run, find_runs
from labd.store import record
from labd.store.database import Database
from labd.store.runs import Event, RunSearch, get_setup
from labd.userfiles import Settings

LARGEST_ID = 2**63 - 1  # SQLite's largest integer


class Correction(Settings):
    """What to amend, with dotted keys as for ``--set``; why; and who does it."""

    changes: dict[str, JsonValue]
    reason: str
    author: str | None = None


def run_routes(database: Database) -> APIRouter:
    routes = APIRouter(prefix="/runs")

    @routes.get("", responses=answers(list[RunInfo]))
    def list_runs(
        limit: Annotated[int, Query(ge=1, le=100_000)] = 50,
        text: str | None = None,
        sample: str | None = None,
        customer: str | None = None,
        since: datetime.date | None = None,
        until: datetime.date | None = None,
        status: Annotated[list[RunState] | None, Query()] = None,
        verdict: Status | None = None,
        before: Annotated[int | None, Query(ge=0, le=LARGEST_ID)] = None,
        removed: bool = True,
        instrument: str | None = None,
    ) -> Response:
        """List the stored runs that match, newest first. Each word of `text` is a part of the sample, the
        customer or a report's number, or is the run's number. `before` is a run's number. `removed=false` leaves
        out what was removed from the queue. `instrument` is a part of a serial number or of a certificate."""
        search = RunSearch(
            text=text,
            sample=sample,
            customer=customer,
            since=since,
            until=until,
            states=status,
            verdict=verdict,
            before_id=before,
            include_removed=removed,
            instrument=instrument,
        )
        return JSONResponse([run.to_json() for run in find_runs(database, limit, search)])

    @routes.get("/{run_id}", responses=answers(Document))
    def document(run_id: str) -> Response:
        """Return a run's document."""
        return JSONResponse(load_run(run_id))

    @routes.get("/{run_id}/events", responses=answers(list[Event]))
    def events(run_id: str, skip: Annotated[int, Query(ge=0)] = 0) -> Response:
        """Return a run's log, without its first `skip` lines."""
        return JSONResponse(find_events(database, run_id)[skip:])

    @routes.get("/{run_id}/points")
    def points(run_id: str) -> list[LivePoint]:
        """Return the provisional points of a run's latest sweep. They are all that an unfinished run has."""
        run = find_run(database, run_id)
        with database.reading() as connection:
            return provisional_curve(connection, run)

    @routes.get("/{run_id}/report")
    def report(run_id: str, edition: ReportChoices) -> Response:
        """Return a run's report as one HTML page."""
        return result_answer(Result(load_run(run_id)), "html", edition)

    @routes.get("/{run_id}/export/{format}")
    def export(run_id: str, format: ExportFormat, edition: ReportChoices) -> Response:
        """Return a run as a file to save."""
        found = Result(load_run(run_id))
        return export_answer(found, format, found.run_id, edition=edition)

    @routes.get("/{run_id}/description")
    def description(run_id: str) -> list[Setting]:
        """List what can be amended in a run, with the present values."""
        run = find_run(database, run_id)
        with database.reading() as connection:
            protocol = Protocol.from_json(get_setup(connection, run.id).protocol)
            stated = record.read_facts(connection, run)
            in_force = values_in_force(connection, run, stated)
        settings = [each for each in describe_settings(protocol) if each["key"].startswith(AMENDABLE)]
        for setting in settings:
            setting["value"] = in_force(setting["key"])
        return settings

    @routes.post("/{run_id}/amendments", responses=answers(Document))
    def amend(run_id: str, correction: Correction) -> Response:
        """Correct a run's description, as `labd amend` does, and return its document."""
        amended = amend_run(run_id, correction.changes, reason=correction.reason, author=correction.author)
        return JSONResponse(amended)

    return routes
