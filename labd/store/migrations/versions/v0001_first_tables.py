"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in columns.items()]


def _optional(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in columns.items()]


def _once_for_a_run(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name, sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True), *columns
    )


def _append_only(name: str, parent: str, *columns: sa.Column[Any]) -> None:
    link = sa.Column(f"{parent}_id", sa.Integer, sa.ForeignKey(f"{parent}s.id"), nullable=False, index=True)
    op.create_table(name, sa.Column("id", sa.Integer, primary_key=True), link, *columns)
    for change in ("update", "delete"):
        op.execute(
            f"CREATE TRIGGER no_{change}_of_{name} BEFORE {change} ON {name} "
            f"BEGIN SELECT RAISE(ABORT, '{name} are only ever appended'); END"
        )


def _let_visits_be_withdrawn() -> None:
    """The one change allowed: from accepted to rejected, with a reason, and all else as it was."""
    names = [column["name"] for column in sa.inspect(op.get_bind()).get_columns("visits")]
    same = " AND ".join(f"NEW.{name} IS OLD.{name}" for name in names if name not in ("accepted", "reason"))
    op.execute("DROP TRIGGER no_update_of_visits")
    op.execute(
        "CREATE TRIGGER no_update_of_visits BEFORE update ON visits "
        f"WHEN NOT (OLD.accepted AND NOT NEW.accepted AND NEW.reason LIKE 'withdrawn: %' AND {same}) "
        "BEGIN SELECT RAISE(ABORT, 'visits are only ever appended, or withdrawn'); END"
    )


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("status", sa.Text, nullable=False, index=True),
        *_required(simulated=sa.Boolean, protocol_id=sa.Text, sample_id=sa.Text, azimuth_deg=sa.Float),
        *_required(position=sa.Integer, queued_at=sa.Text, duration_s=sa.Float, sweeps_done=sa.Integer),
        *_required(labd_version=sa.Text),
        *_optional(reason=sa.Text, start_at=sa.Text, repeat=sa.Integer, until=sa.Text, until_s=sa.Float),
        *_optional(started_at=sa.Text, ended_at=sa.Text, a_r=sa.Float, verdict=sa.Text),
        sqlite_autoincrement=True,
    )
    _once_for_a_run(
        "setups", *_required(protocol=sa.JSON, plan=sa.JSON), *_optional(bench_path=sa.Text, scenario=sa.JSON)
    )
    _once_for_a_run("documents", *_required(zlib_json=sa.LargeBinary))
    _append_only("connections", "run", *_required(bench=sa.JSON, identities=sa.JSON, labd_version=sa.Text))
    _append_only(
        "visits",
        "run",
        *_required(
            sweep=sa.Integer, segment=sa.Integer, kind=sa.Text, target_deg=sa.Float, angle_deg=sa.Float
        ),
        *_required(accepted=sa.Boolean, reason=sa.Text),
        *_optional(step=sa.Integer, irradiance_w_m2=sa.Float, temperature_c=sa.Float),
        *_optional(closing_isc_a=sa.Float, iv_curve=sa.JSON),
    )
    _let_visits_be_withdrawn()
    op.create_index(
        "each_step_counts_once",
        "visits",
        ["run_id", "sweep", "step"],
        unique=True,
        sqlite_where=sa.text("accepted"),
    )
    _append_only("readings", "visit", *_required(isc_a=sa.Float, elapsed_s=sa.Float, timestamp=sa.Text))
    _append_only(
        "conditions",
        "run",
        *_required(elapsed_s=sa.Float),
        *_optional(irradiance_w_m2=sa.Float, temperature_c=sa.Float),
    )
    _append_only(
        "events", "run", *_required(elapsed_s=sa.Float, timestamp=sa.Text, kind=sa.Text, message=sa.Text)
    )
    op.create_table("facts", sa.Column("name", sa.Text, primary_key=True), sa.Column("value", sa.JSON))
