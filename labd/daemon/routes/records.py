"""The page's routes for whole records, amendments and the register of reports. They are not public."""

import io

from fastapi import APIRouter
from fastapi.responses import Response

from labd.daemon.routes.results import PDF, FileContent, FileName, ReportChoices, Sources, file_answer
from labd.daemon.routes.runs import Correction
from labd.errors import InputError
from labd.formats.write.exports import Format
from labd.lab.amend import amend_runs
from labd.lab.issuing import issue_report, withdraw_report, withdraw_run
from labd.lab.transfer import export_records, import_records
from labd.protocol.model import RunInfo
from labd.results.listing import find_run
from labd.results.record_file import SUFFIX
from labd.results.register import IssuedReport, issued_reports, name_of
from labd.store.database import Database
from labd.store.register import read_pdf
from labd.store.runs import RunSearch, search_runs, series_of
from labd.userfiles import Settings

MOST_REPORTS = 200


class NewIssue(Settings):
    number: str
    approver: str | None = None
    reason: str | None = None


class Withdrawal(Settings):
    reason: str
    author: str | None = None


class ReportWithdrawal(Withdrawal):
    number: str


def record_routes(database: Database) -> APIRouter:
    routes = APIRouter(prefix="/ui", include_in_schema=False)

    @routes.get("/records")
    def export(sources: Sources) -> Response:
        file = io.BytesIO()
        runs = export_records(sources, file)
        name = [
            "SIMULATED" if any(run.simulated for run in runs) else "",
            "run",
            *(str(run.id) for run in runs[:8]),
        ]
        return file_answer(file.getvalue(), name, Format(SUFFIX, "application/zip"))

    @routes.post("/records")
    def import_(content: FileContent, name: FileName = "the file") -> list[str]:
        arrivals, notes = import_records([(io.BytesIO(content), name)])
        return [*(each.in_words for each in arrivals), *notes]

    @routes.get("/reports")
    def reports(instrument: str | None = None, text: str = "") -> list[IssuedReport]:
        """List the reports whose number has the text, or that hold a run that it finds."""
        with database.reading() as connection:
            found = issued_reports(connection, instrument=instrument)
            if text and found:
                runs = {run.uuid for run in search_runs(connection, RunSearch(text=text))}
                found = [
                    each
                    for each in found
                    if text.casefold() in each["number"].casefold() or runs.intersection(each["run_uuids"])
                ]
        return found[:MOST_REPORTS]

    @routes.post("/reports")
    def issue(sources: Sources, new: NewIssue, edition: ReportChoices) -> IssuedReport:
        return issue_report(sources, None, new.number, new.reason, new.approver, edition)[0]

    @routes.get("/reports/{report_uuid}")
    def pdf(report_uuid: str) -> Response:
        with database.reading() as connection:
            report = next((each for each in issued_reports(connection) if each["uuid"] == report_uuid), None)
            if report is None:
                raise InputError("The register has no such report.")
            notes = (
                [] if report["status"] == "valid" else [f"Report {name_of(report)} is {report['status']}."]
            )
            name = [report["number"], f"revision-{report['revision']}"]
            return file_answer(
                read_pdf(connection, report_uuid) or b"", name, PDF, [*notes, *report["warnings"]]
            )

    @routes.post("/reports/withdrawals")
    def withdraw_a_report(withdrawal: ReportWithdrawal) -> IssuedReport:
        return withdraw_report(withdrawal.number, withdrawal.reason, withdrawal.author)

    @routes.get("/runs/{run_id}/series")
    def series(run_id: str) -> list[RunInfo]:
        run = find_run(database, run_id)
        with database.reading() as connection:
            return [each.to_json() for each in series_of(connection, run)]

    @routes.post("/amendments")
    def amend(sources: Sources, correction: Correction) -> list[str]:
        """Amend several runs, and return what the person should know."""
        amended = amend_runs(sources, correction.changes, reason=correction.reason, author=correction.author)
        namesakes = [
            f"Run {run_id} still has {f'the name “{name}”' if name else 'no name'}. Amend it too if that is wrong."
            for name, others in amended.namesakes.items()
            for run_id in others
        ]
        return [*amended.notes, *namesakes]

    @routes.post("/runs/{run_id}/withdrawal")
    def withdraw_a_run(run_id: str, withdrawal: Withdrawal) -> list[str]:
        return withdraw_run(run_id, withdrawal.reason, withdrawal.author)

    return routes
