"""Corrections to the description of a stored run.

What the run was started with is never rewritten. Each correction is stored as an amendment, and the amendments
are laid over the run whenever its document is loaded or derived.
"""

import dataclasses
import datetime
from collections.abc import Callable, Mapping, Sequence

from sqlalchemy import Connection

from labd.errors import InputError, WrongValues
from labd.formats.changes import ONLY_FOR_THIS_OUTPUT, label_of, login_name, new_amendment, restate, set_value
from labd.home import timestamp
from labd.model.facts import (
    AZIMUTH,
    COEFFICIENT,
    CONTROL,
    SAMPLE_ID,
    SIDE,
    SURVEY_DATE,
    Fact,
    RunFacts,
    is_description,
)
from labd.protocol.definition import SHIPPED, Protocol, load_protocol
from labd.protocol.model import Amendment, Document
from labd.store import record
from labd.store.database import Database
from labd.store.queue import amend_mount
from labd.store.runs import Run, get_run, get_setup

LONGEST_NAME, LONGEST_TEXT = 200, 5000

TEST_DATE = "protocol_info.test_date"
MOUNT_KEYS = (SAMPLE_ID, SIDE, AZIMUTH)
# Settings that state a fact about the sample or the light. The curve depends on them.
SAMPLE_SETTINGS = (
    *(
        f"analysis_settings.{name}"
        for name in ("surface", "illumination", "spot_width_mm", "junctions", "cells_in_series")
    ),
    COEFFICIENT,
)
# A key can be amended if it starts with one of these.
AMENDABLE = (
    "sample_info.",
    *(f"protocol_info.{name}" for name in ("customer", "report_number", "operator", "facility", "test_date")),
    "test_configuration.azimuth",
    "test_configuration.side",
    "metadata.notes",
    "setup.",
    *SAMPLE_SETTINGS,
    CONTROL,
)


def describe_anew(document: Document, amendments: Sequence[Amendment]) -> None:
    """Give the document the amended description, and list all of the run's amendments in it."""
    for amendment in amendments:
        if is_description(amendment["key"]):
            restate(document, Fact.of_amendment(amendment))
    for name, value in record.amended_columns(amendments).items():
        set_value(document, f"run.{name}", value)
    if amendments:
        set_value(document, "metadata.amendments", list(amendments))


def checked_changes(own: Protocol, changes: Mapping[str, object]) -> dict[str, object]:
    """Return the changes with their full keys and typed values, or raise InputError."""
    shipped, checked = load_protocol(SHIPPED), {}
    for name, value in changes.items():
        # Today's protocol is asked first, because an old run's protocol lacks the newer keys and values.
        try:
            protocol, key = shipped, shipped.full_key(name)
        except InputError:
            protocol, key = own, own.full_key(name)
        checked[key] = protocol.with_settings({key: value}).value_of(key)
    return checked


def values_in_force(connection: Connection, run: Run, stated: RunFacts) -> Callable[[str], object]:
    """Return a function that gives the value that a run's result uses for a key, wherever it comes from."""
    protocol, facts = Protocol.from_json(get_setup(connection, run.id).protocol), stated.during()

    def value_in_force(key: str) -> object:
        if key == TEST_DATE and not (key in facts and facts[key].origin == "amendment"):
            return run.started_at
        return facts[key].value if key in facts else protocol.value_of(key)

    return value_in_force


def trial_amendments(connection: Connection, run: Run, settings: Mapping[str, object]) -> list[Amendment]:
    """Return the amendments that say how ``settings`` change the analysis. They are never stored."""

    def check(run: Run, key: str, new: object) -> None:
        if not is_of_the_analysis(key):
            raise InputError(
                f"'{key}' cannot apply to a run that is already measured. "
                "Only its setup and the settings of the analysis, such as weighting, can."
            )

    return _amendments(connection, run, settings, check, ONLY_FOR_THIS_OUTPUT)


def is_of_the_analysis(key: str) -> bool:
    """Say whether stored readings can be analyzed again with another value of this key."""
    return key.startswith(("analysis_settings.", "setup."))


def _amendments(
    connection: Connection,
    run: Run,
    changes: Mapping[str, object],
    check: Callable[[Run, str, object], None],
    reason: str,
    author: str | None = None,
) -> list[Amendment]:
    """Return one amendment for each change that would give some of the run's readings another value."""
    stated, made = record.read_facts(connection, run), list[Amendment]()
    in_force = values_in_force(connection, run, stated)
    segments = [session.first_segment for session in stated.sessions]
    own = Protocol.from_json(get_setup(connection, run.id).protocol)
    for key, new in checked_changes(own, changes).items():
        check(run, key, new)
        amendment = _after(
            [*stated.amendments, *made], new_amendment(key, in_force(key), new, reason, author)
        )
        after = dataclasses.replace(stated, amendments=[*stated.amendments, amendment])
        earlier = {repr(stated.during(segment).value(key, in_force(key))) for segment in segments}
        if after.during().value(key) != in_force(key) or len(earlier) > 1:
            made.append(amendment)
    return made


def _after(earlier: Sequence[Amendment], amendment: Amendment) -> Amendment:
    """The latest amendment holds. So a new one must be the latest, even if another home's clock is ahead."""
    latest = max((each["timestamp"] for each in earlier), default="")
    if latest >= amendment["timestamp"]:
        amendment["timestamp"] = timestamp(
            datetime.datetime.fromisoformat(latest) + datetime.timedelta(milliseconds=1)
        )
    return amendment


def record_withdrawal(database: Database, run: Run, reason: str, author: str | None) -> None:
    """Say for good that a run's result must not be used. Its readings stay."""
    reason, author = signed(reason, author, "the withdrawal")
    with database.writing() as connection:
        run = get_run(connection, run.id)
        if run.withdrawn or not run.started_at:
            raise InputError(f"Run {run.id} {'is already withdrawn' if run.withdrawn else 'has not begun'}.")
        amendment = new_amendment(record.WITHDRAWN, None, True, reason, author)
        record.add_amendment(
            connection, run.id, _after(record.read_amendments(connection, run.id), amendment)
        )


def signed(reason: str, author: str | None, what: str) -> tuple[str, str]:
    """Check the reason for a change to the records, and return it with its author."""
    if not reason.strip():
        raise InputError(f"Give the reason for {what}.")
    _check_text("The reason", reason, LONGEST_TEXT)
    _check_text("The author's name", author, LONGEST_NAME)
    return reason.strip(), (author or "").strip() or login_name()


def record_amendments(
    database: Database, runs: Sequence[Run], changes: Mapping[str, object], reason: str, author: str | None
) -> dict[int, list[Amendment]]:
    """Store one amendment for each value that changes, and return them by run. All are stored, or none."""
    if not changes:
        raise InputError("Say what to change, for example with --set sample_id=M17.")
    reason, author = signed(reason, author, "the amendment. The report prints it")
    with database.writing() as connection:
        made = {run.id: _record(connection, run, changes, reason, author) for run in runs}
        if not any(made.values()):
            who = f"Run {runs[0].id} already has" if len(runs) == 1 else "These runs already have"
            raise InputError(f"{who} those values, so nothing was amended.")
    return made


def _record(
    connection: Connection, run: Run, changes: Mapping[str, object], reason: str, author: str | None
) -> list[Amendment]:
    made = _amendments(connection, run, changes, _check_change, reason, author)
    for amendment in made:
        record.add_amendment(connection, run.id, amendment)
    if any(amendment["key"] in MOUNT_KEYS for amendment in made):
        amend_mount(connection, run)
    return made


def _check_change(run: Run, key: str, new: object) -> None:
    if not key.startswith(AMENDABLE) or key == SURVEY_DATE:
        raise InputError(
            f"'{key}' cannot be amended, because it says how the run was measured or analyzed. "
            "You can amend the sample's details and setup, the customer, the report number, the operator, "
            "the facility, the test date, the azimuth, the side and the notes."
        )
    if run.purpose == "survey" and not is_description(key):
        raise InputError(
            f"Run {run.id} is a survey, so '{key}' cannot be amended. Take that step of the survey again, "
            "for example with 'labd survey --sample NAME --only ruler'."
        )
    if key == TEST_DATE and new:
        try:
            datetime.datetime.fromisoformat(str(new))
        except ValueError:
            reason = "write it as year-month-day, such as 2026-12-03"
            raise WrongValues(f"{new!r:.60} is no test date; {reason}.", {key: reason}) from None
    if key == SAMPLE_ID and not str(new or "").strip():
        raise InputError("The sample's name cannot be empty.")
    _check_text(label_of(key), new, LONGEST_NAME if key in record.AMENDED_COLUMNS else LONGEST_TEXT)
    # The azimuth and the side say how the sample is mounted, and a run that goes on would act on them.
    if key.startswith("test_configuration.") and run.status not in ("completed", "aborted"):
        raise InputError(
            f"Run {run.id} is {run.status} and can still measure, so its azimuth and side cannot be amended yet. "
            "Let it finish, or abort it."
        )


def _check_text(name: str, text: object, longest: int) -> None:
    if not isinstance(text, str):
        return
    if len(text) > longest:
        raise InputError(f"{name} has {len(text)} characters, and the limit is {longest}.")
    if text.encode(errors="replace").decode() != text:
        raise InputError(f"{name} has a character that is not valid text. Check the terminal's encoding.")
