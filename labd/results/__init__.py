"""Stored runs, as documents and as raw readings."""

from typing import Any

from labd.results.listing import find_run
from labd.store import record
from labd.store.database import Database

__all__ = ["load_readings", "load_run"]


def load_run(run_id: int | str = "last", *, again: bool = False) -> dict[str, Any]:
    """The document of a stored run. ``again`` derives it anew from the readings, and keeps that."""
    with Database() as database:
        run = find_run(database, run_id)
        if run.status == "completed" and not again:
            with database.reading() as connection:
                if (document := record.read_document(connection, run.id)) is not None:
                    return document

        from labd.results.derive import derive_and_keep

        return derive_and_keep(database, run)


def load_readings(run_id: int | str = "last") -> list[dict[str, Any]]:
    """Every raw reading of a stored run, rejected ones too: ready for ``pandas.DataFrame``."""
    with Database() as database:
        run = find_run(database, run_id)
        with database.reading() as connection:
            return [row._asdict() for row in record.read_readings(connection, run.id)]
