import contextlib
import shutil
import sqlite3

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from labd.home import home_folder
from labd.store import database as module
from labd.store import tables
from labd.store.database import Database, StoreError
from tests.processes import query
from tests.support import SHORT, WARM, bench_with, carry_out, submit

NEXT_MIGRATION = """
import sqlalchemy as sa
from alembic import op
revision, down_revision = "next", "{last}"
def upgrade():
    op.add_column("runs", sa.Column("more", sa.Text))
    {ending}
"""


def execute(sql):
    with contextlib.closing(sqlite3.connect(home_folder() / "labd.db")) as connection, connection:
        connection.execute(sql)


def test_the_migrations_build_the_tables_that_the_code_uses():
    with Database() as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2


def test_the_raw_record_is_only_ever_appended_to_and_counts_a_step_once():
    with Database() as database:
        carry_out(database, submit(database, bench_with(), WARM, SHORT), bench_with())
    for sql in (
        "UPDATE readings SET isc_a = 0",
        "DELETE FROM readings",
        "UPDATE visits SET accepted = 0",
        "UPDATE visits SET accepted = 0, reason = 'withdrawn: why', angle_deg = 1",
    ):
        with pytest.raises(sqlite3.IntegrityError, match="only ever appended"):
            execute(sql)
    columns = "run_id, sweep, segment, step, kind, target_deg, angle_deg, accepted, reason"
    with pytest.raises(sqlite3.IntegrityError, match="UNIQUE"):
        execute(f"INSERT INTO visits ({columns}) SELECT {columns} FROM visits LIMIT 1")


def from_a_newer_labd():
    with Database():
        execute("UPDATE alembic_version SET version_num = '9999'")


def with_damaged_pages():
    with Database() as database:
        pass
    content = database.path.read_bytes()
    database.path.write_bytes(content[:100] + b"\xff" * (len(content) - 100))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (from_a_newer_labd, "newer labd"),
        (with_damaged_pages, "damaged"),
        (lambda: (home_folder() / "labd.db").write_text("not a database, but precious" * 99), "damaged"),
        (lambda: execute("CREATE TABLE recipes (name)"), "not a labd database"),
    ],
)
def test_a_database_that_labd_cannot_use_is_left_as_it_is(labd, spoil, message):
    spoil()
    before = (home_folder() / "labd.db").read_bytes()
    for command in (["run", "iam-001"], ["runs"], ["status"], ["serve", "--port=0"]):
        outcome = labd(*command)
        assert outcome.status == 1 and message in outcome.stderr
    assert labd("safe").status == 0
    assert (home_folder() / "labd.db").read_bytes() == before


@pytest.fixture
def newer_labd(tmp_path, monkeypatch):
    with Database() as database:
        submit(database, bench_with(), sample_id="precious")

    def install(ending):
        folder = shutil.copytree(module.MIGRATIONS, tmp_path / "migrations")
        (folder / "versions" / "next.py").write_text(
            NEXT_MIGRATION.format(last=tables.REVISION, ending=ending)
        )
        monkeypatch.setattr(module, "MIGRATIONS", folder)
        monkeypatch.setattr(module, "REVISION", "next")

    return install


def test_a_back_up_is_made_before_a_migration(newer_labd):
    newer_labd("")
    with Database() as database:
        assert query("SELECT sample_id, more FROM runs") == [("precious", None)]
    with contextlib.closing(sqlite3.connect(f"{database.path}.before-next")) as backup:
        found = backup.execute("SELECT sample_id, version_num FROM runs, alembic_version").fetchall()
    assert found == [("precious", tables.REVISION)]


def test_a_migration_that_fails_changes_nothing(newer_labd):
    newer_labd("op.execute('nonsense')")
    before = query("SELECT * FROM runs, alembic_version")
    with pytest.raises(StoreError):
        Database()
    assert query("SELECT * FROM runs, alembic_version") == before != []
