"""Reading a run's raw record back."""

import json
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, Table, func, insert, select

from labd.store.database import StoreError
from labd.store.tables import conditions, connections, documents, events, readings, visits

READING_COLUMNS = (
    visits.c.angle_deg,
    readings.c.isc_a,
    visits.c.irradiance_w_m2,
    visits.c.temperature_c,
    readings.c.elapsed_s,
    visits.c.kind,
    visits.c.accepted,
    visits.c.reason,
    visits.c.target_deg,
    visits.c.sweep,
    visits.c.segment,
    visits.c.id.label("visit"),
    readings.c.timestamp,
)


def read_readings(connection: Connection, run_id: int) -> Iterable[Any]:
    query = select(*READING_COLUMNS).join_from(visits, readings).where(visits.c.run_id == run_id)
    return connection.execute(query.order_by(visits.c.id, readings.c.id))


def read_accepted_visits(connection: Connection, run_id: int, first_sweep: int) -> Sequence[Any]:
    """Each with the mean of its repeats as ``isc_a``."""
    columns = [column for column in visits.c if column is not visits.c.iv_curve]
    query = select(*columns, func.avg(readings.c.isc_a).label("isc_a")).join_from(visits, readings)
    query = query.where(visits.c.run_id == run_id, visits.c.accepted, visits.c.sweep >= first_sweep)
    return connection.execute(query.group_by(visits.c.id).order_by(visits.c.id)).all()


def read_iv_curves(connection: Connection, run_id: int, last_sweep: int) -> Iterable[Any]:
    query = select(visits.c.target_deg, visits.c.iv_curve)
    return connection.execute(
        query.where(visits.c.run_id == run_id, visits.c.accepted, visits.c.sweep <= last_sweep)
    )


def last_segment(connection: Connection, run_id: int) -> int:
    return connection.scalar(select(func.max(visits.c.segment)).where(visits.c.run_id == run_id)) or 0


def _rows_of(table: Table, connection: Connection, run_id: int) -> list[dict[str, Any]]:
    columns = [column for column in table.c if column.name not in ("id", "run_id")]
    query = select(*columns).where(table.c.run_id == run_id).order_by(table.c.id)
    return [dict(row) for row in connection.execute(query).mappings()]


def read_events(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    return _rows_of(events, connection, run_id)


def read_conditions(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    return _rows_of(conditions, connection, run_id)


def read_connections(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    return _rows_of(connections, connection, run_id)


def count_events(connection: Connection, run_ids: Sequence[int]) -> dict[str, int]:
    query = select(events.c.kind, func.count()).where(events.c.run_id.in_(run_ids)).group_by(events.c.kind)
    return {row[0]: row[1] for row in connection.execute(query)}


def read_document(connection: Connection, run_id: int) -> dict[str, Any] | None:
    packed = connection.scalar(select(documents.c.zlib_json).where(documents.c.run_id == run_id))
    try:
        return None if packed is None else dict(json.loads(zlib.decompress(packed)))
    except zlib.error as error:
        raise StoreError(
            f"the stored result of run {run_id} is damaged; 'labd show {run_id} --again' derives it"
        ) from error


def write_document(connection: Connection, run_id: int, document: dict[str, Any]) -> None:
    row = {"run_id": run_id, "zlib_json": zlib.compress(json.dumps(document).encode())}
    connection.execute(insert(documents).prefix_with("OR REPLACE"), row)
