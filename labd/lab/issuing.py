"""Issuing a report, and withdrawing a report or a run."""

import hashlib
from collections.abc import Sequence

from sqlalchemy import Connection

from labd.errors import InputError
from labd.formats.changes import login_name
from labd.formats.options import FileOptions
from labd.lab.amend import renew_reports, report_warnings
from labd.lab.sources import is_run, load_result
from labd.model.result import Result
from labd.report.edition import FOR_THE_CUSTOMER, Edition, Release
from labd.report.letterhead import load_lab
from labd.results.amendments import LONGEST_NAME, record_withdrawal, signed
from labd.results.listing import find_run
from labd.results.register import IssuedReport, find_report, issued_reports, name_of, stamp_now
from labd.store.database import Database
from labd.store.register import Issue, ReportedRun, add_entry, new_entry
from labd.store.runs import get_run
from labd.store.whole import has_ended

LONGEST_NUMBER = 60


def issue_report(
    names: Sequence[str],
    options: FileOptions | None,
    number: str,
    reason: str | None,
    approver: str | None,
    edition: Edition = FOR_THE_CUSTOMER,
) -> tuple[IssuedReport, bytes, Result]:
    """Make the PDF of these sources, and enter it in the register. A number that is there gets a new revision."""
    from labd.report.content import render_pdf  # late, because matplotlib is slow to import

    number = " ".join(number.split())
    if not (0 < len(number) <= LONGEST_NUMBER and number.isprintable()):
        raise InputError(f"A report's number must be 1 to {LONGEST_NUMBER} printable characters.")
    approver = (approver or "").strip() or _usual_approver()
    if len(approver) > LONGEST_NAME or not approver.isprintable():
        raise InputError(f"The approver's name must be at most {LONGEST_NAME} printable characters.")
    with Database() as database:
        runs = [find_run(database, name) for name in names if is_run(name)]
        for run in runs:
            if run.withdrawn or not has_ended(run):
                status = "withdrawn" if run.withdrawn else run.status
                raise InputError(f"Run {run.id} is {status}, so no report of it can be issued.")

        def state_now(connection: Connection) -> tuple[int, list[ReportedRun]]:
            revisions = [each["revision"] for each in issued_reports(connection, number=number)]
            stamps = [ReportedRun(uuid=run.uuid, stamp=stamp_now(connection, run)) for run in runs]
            return max(revisions, default=0), stamps

        with database.reading() as connection:
            before, reported = state = state_now(connection)
        if before or reason:
            reason, _ = signed(reason or "", None, f"a new revision: report {number} is already issued")
        result = load_result(names, options)
        result.require_curve()
        pdf = render_pdf(
            result, edition._replace(release=Release(number, before + 1, approver, reason or ""))
        )
        issue = Issue(
            revision=before + 1,
            replaces=before or None,
            approver=approver,
            sha256=hashlib.sha256(pdf).hexdigest(),
            simulated=result.is_simulated,
            samples=list(dict.fromkeys(member.sample for member in result.members)),
            runs=reported,
            files=[
                member.source for member in result.members if member.uuid not in [run.uuid for run in runs]
            ],
        )
        with database.writing() as connection:
            if state_now(connection) != state:
                raise InputError(
                    f"Report {number} or one of its runs has just changed, so nothing was issued. Try again."
                )
            add_entry(connection, new_entry("issue", number, login_name(), reason or "", **issue), pdf)
            return find_report(connection, number), pdf, result


def _usual_approver() -> str:
    lab = load_lab()
    return (lab.signatories[-1].name if lab and lab.signatories else "") or login_name()


def withdraw_report(number: str, reason: str, author: str | None = None) -> IssuedReport:
    """Withdraw the revision of a report that holds. Its PDF stays in the register."""
    reason, author = signed(reason, author, "the withdrawal")
    with Database() as database, database.writing() as connection:
        valid = [each for each in issued_reports(connection, number=number) if each["status"] == "valid"]
        if not valid:
            raise InputError(f"Report {name_of(find_report(connection, number))} is already withdrawn.")
        for report in valid:
            add_entry(connection, new_entry("withdrawal", report["uuid"], author, reason))
        return find_report(connection, number)


def withdraw_run(run_id: str, reason: str, author: str | None = None) -> list[str]:
    """Withdraw a run, and return what the person should know of the reports that hold it."""
    with Database() as database:
        run = find_run(database, run_id)
        record_withdrawal(database, run, reason, author)
        renew_reports(database, [run])
        with database.reading() as connection:
            return report_warnings(connection, [get_run(connection, run.id)])
