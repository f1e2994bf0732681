"""Writing a run's raw record. Nothing leaves memory until it is committed."""

import asyncio
import dataclasses
import datetime
import json
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, Update, insert, update

from labd.store import tables
from labd.store.database import Database, StoreError
from labd.store.runs import change_run, timestamp

log = logging.getLogger(__name__)

# Waiting for a locked database blocks the event loop, so it is done in slices that let a signal through.
LOCK_SLICE_S = 0.25
LOCK_SLICES, HURRIED_SLICES = 120, 4


@dataclass
class Visit:
    """One stop of the stage."""

    sweep: int
    segment: int
    step: int | None
    kind: str
    target_deg: float
    angle_deg: float
    isc_a: list[float] = field(default_factory=list)
    elapsed_s: list[float] = field(default_factory=list)
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    closing_isc_a: float | None = None
    iv_curve: list[tuple[float, float]] | None = None
    reason: str = ""  # why it was rejected; empty if it was not


class Journal:
    def __init__(
        self,
        database: Database,
        run_id: int,
        clock: Callable[[], float],
        on_event: Callable[[dict[str, Any]], None],
    ) -> None:
        self.database = database
        self.run_id = run_id
        self._clock = clock
        self._on_event = on_event
        # The wall clock is read once, so that its jumps cannot disorder a record.
        self._origin = datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=clock())
        self._visits: list[Visit] = []
        self._rows: dict[Table, list[dict[str, Any]]] = {}
        self._changes: dict[str, Any] = {}
        self._withdrawals: list[Update] = []

    def add_visit(self, visit: Visit) -> None:
        self._visits.append(visit)

    def withdraw(self, sweep: int, steps: Sequence[int], reason: str) -> None:
        """Reject steps that were accepted, so that they are taken again. Their readings stay as they are."""
        column = tables.visits.c
        these = (column.run_id == self.run_id, column.sweep == sweep, column.step.in_(steps), column.accepted)
        self._withdrawals.append(
            update(tables.visits).where(*these).values(accepted=False, reason=f"withdrawn: {reason}")
        )

    def add_event(self, kind: str, message: str) -> None:
        elapsed_s = self._clock()
        event = {
            "elapsed_s": elapsed_s,
            "timestamp": self._timestamp(elapsed_s),
            "kind": kind,
            "message": message,
        }
        self._add(tables.events, event)
        log.info("run %s: %s: %s", self.run_id, kind, message)
        self._on_event(event)

    def add_conditions(self, irradiance_w_m2: float | None, temperature_c: float | None) -> None:
        row = {"elapsed_s": self._clock(), "irradiance_w_m2": irradiance_w_m2, "temperature_c": temperature_c}
        self._add(tables.conditions, row)

    def add_connection(
        self, bench: dict[str, Any], identities: dict[str, str | None], labd_version: str
    ) -> None:
        self._add(
            tables.connections, {"bench": bench, "identities": identities, "labd_version": labd_version}
        )

    def change_run(self, **values: Any) -> None:
        self._changes |= values

    async def commit(
        self, also: Callable[[Connection], object] | None = None, *, in_a_hurry: bool = False
    ) -> None:
        for slices_left in reversed(range(HURRIED_SLICES if in_a_hurry else LOCK_SLICES)):
            try:
                with self.database.writing(LOCK_SLICE_S) as connection:
                    self._write(connection)
                    if also is not None:
                        also(connection)
                break
            except StoreError as error:
                if not (error.is_locked and slices_left):
                    raise
            await asyncio.sleep(0)
        self._visits, self._rows, self._changes, self._withdrawals = [], {}, {}, []

    def rescue(self) -> str:
        """When the database fails, put the readings it did not take wherever they can go; says where."""
        if not self._visits:
            return "No reading was lost"
        lines = "".join(json.dumps(dataclasses.asdict(visit)) + "\n" for visit in self._visits)
        for folder in (self.database.path.parent, Path(tempfile.gettempdir())):
            try:
                with tempfile.NamedTemporaryFile(
                    "w", dir=folder, prefix=f"rescued-run-{self.run_id}-", suffix=".jsonl", delete=False
                ) as file:
                    file.write(lines)
            except OSError:
                continue
            return f"The readings that it did not take are in {file.name}"
        return f"The readings that it did not take are: {lines}"

    def _add(self, table: Table, row: dict[str, Any]) -> None:
        self._rows.setdefault(table, []).append({"run_id": self.run_id, **row})

    def _timestamp(self, elapsed_s: float) -> str:
        return timestamp(self._origin + datetime.timedelta(seconds=elapsed_s))

    def _write(self, connection: Connection) -> None:
        for withdrawal in self._withdrawals:
            connection.execute(withdrawal)
        for visit in self._visits:
            row = {**vars(visit), "run_id": self.run_id, "accepted": not visit.reason}
            repeats = zip(row.pop("isc_a"), row.pop("elapsed_s"), strict=True)
            visit_id = connection.execute(insert(tables.visits), row).lastrowid
            readings = [
                {"visit_id": visit_id, "isc_a": isc_a, "elapsed_s": at_s, "timestamp": self._timestamp(at_s)}
                for isc_a, at_s in repeats
            ]
            connection.execute(insert(tables.readings), readings)
        for table, rows in self._rows.items():
            connection.execute(insert(table), rows)
        change_run(connection, self.run_id, duration_s=self._clock(), **self._changes)
