"""The archive that a lab's homes share: PostgreSQL, or a SQLite file for trying it.

It has one row for each run, with plain columns for a lab's own tools and the whole record as a ``.labd`` file. A row
is replaced only by a record that holds all of the old one, and only if nobody has replaced it meanwhile.

The archive's password never leaves this file. Every message goes through ``Address.hidden``.
"""

import contextlib
import datetime
import re
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import sqlalchemy as sa

from labd.errors import InputError, LabdError
from labd.home import home_folder

FORMAT = 1
WAIT_S = 10
SET_UP_LOCK = 0x6C616264  # any number that no other program uses

metadata = sa.MetaData()
about = sa.Table(
    "labd_archive", metadata, sa.Column("format", sa.Integer, primary_key=True, autoincrement=False)
)
runs = sa.Table(
    "labd_runs",
    metadata,
    sa.Column("uuid", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text) for name in ("sample", "customer", "bench")),
    sa.Column("date", sa.DateTime(timezone=True)),
    sa.Column("a_r", sa.Double),
    *(sa.Column(name, sa.Text) for name in ("verdict", "status", "purpose")),
    *(sa.Column(name, sa.Boolean) for name in ("simulated", "withdrawn")),
    sa.Column("stamp", sa.Text, nullable=False),
    sa.Column("record", sa.LargeBinary, nullable=False),
    sa.Index("labd_runs_stamps", "date", "uuid", "stamp"),
)
register = sa.Table(
    "labd_register",
    metadata,
    sa.Column("uuid", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text) for name in ("kind", "subject")),
    sa.Column("revision", sa.Integer),
    sa.Column("date", sa.DateTime(timezone=True)),
    sa.Column("record", sa.LargeBinary, nullable=False),
)

_SERVER = re.compile(r"postgres(?:ql)?(?:\+psycopg)?://(?P<rest>.*)", re.IGNORECASE | re.DOTALL)
_IN_THE_QUERY = re.compile(r"([?&]\w*password=)([^&]*)")


def state_path() -> Path:
    """Return the file in which a home notes its last sync."""
    return home_folder() / "archive.json"


class Unreachable(LabdError):
    """The archive cannot be used now."""


class Address:
    """Where an archive is. As text, it has no password."""

    def __init__(self, given: str, folder: Path) -> None:
        self.path: Path | None = None
        self._secrets: list[str] = []
        server = _SERVER.fullmatch(given.strip())
        if server is None:
            given = given.strip().removeprefix("sqlite:///")
            if not given or re.search(r"://|password|:.*@", given):
                raise InputError(
                    "the archive must be a URL such as postgresql://host/database, or a file's path"
                )
            self.path = (folder / Path(given).expanduser()).absolute()
            self._shown = str(self.path)
            return

        def encoded(secret: str) -> str:
            self._secrets += [secret, unquote(secret), quote(unquote(secret), safe="")]
            return self._secrets[-1]

        # People do not encode the signs in a password, and libpq would then quote a part of it as the host.
        rest = _IN_THE_QUERY.sub(lambda found: found[1] + encoded(found[2]), server["rest"])
        login, at, place = rest.rpartition("@")
        user, colon, password = login.partition(":")
        self._url = f"postgresql://{user}{colon}{encoded(password)}{at}{place}"
        self._shown = f"postgresql://{user}{at}{place.partition('?')[0]}"

    def __str__(self) -> str:
        return self._shown

    def hidden(self, text: str) -> str:
        for secret in sorted(filter(None, self._secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def engine(self) -> sa.Engine:
        if path := self.path:
            return sa.create_engine("sqlite://", creator=lambda: sqlite3.connect(path, timeout=6 * WAIT_S))
        try:
            import psycopg
        except ImportError:
            raise Unreachable('a PostgreSQL archive needs psycopg: pip install "labd[archive]"') from None
        # A server that vanishes must not leave a sync waiting for ever.
        patience: dict[str, Any] = {
            "connect_timeout": WAIT_S,
            "keepalives_idle": WAIT_S,
            "tcp_user_timeout": 6000 * WAIT_S,
        }
        return sa.create_engine(
            "postgresql+psycopg://", creator=lambda: psycopg.connect(self._url, **patience)
        )


class Archive:
    """An open archive. Each method is one transaction."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def stamps(self) -> dict[str, str]:
        """Return the stamp of each run by its UUID, oldest first."""
        with self._connection.begin():
            rows = self._connection.execute(sa.select(runs.c.uuid, runs.c.stamp).order_by(runs.c.date))
            return {row.uuid: row.stamp for row in rows}

    def entry_uuids(self) -> list[str]:
        with self._connection.begin():
            return list(self._connection.scalars(sa.select(register.c.uuid).order_by(register.c.date)))

    def record(self, table: sa.Table, uuid: str) -> bytes:
        with self._connection.begin():
            return bytes(
                self._connection.scalar(sa.select(table.c.record).where(table.c.uuid == uuid)) or b""
            )

    def put(self, table: sa.Table, row: Mapping[str, object], old_stamp: str | None = None) -> bool:
        """Add a row, or replace the one that has ``old_stamp``. Say whether no other home was quicker."""
        from sqlalchemy.dialects import postgresql, sqlite  # slow to import, and few commands need them

        row = {
            key: value.replace("\0", " ") if isinstance(value, str) else value for key, value in row.items()
        }
        row = {**row, "date": datetime.datetime.fromisoformat(str(row["date"]))}
        insert = postgresql.insert if self._connection.dialect.name == "postgresql" else sqlite.insert
        change: Any = insert(table).on_conflict_do_nothing()
        if old_stamp is not None:
            change = sa.update(table).where(table.c.uuid == row["uuid"], table.c.stamp == old_stamp)
        with self._connection.begin():
            return self._connection.execute(change.values(row).returning(table.c.uuid)).first() is not None

    def set_up(self, address: Address) -> None:
        connection = self._connection
        with connection.begin():
            if not sa.inspect(connection).has_table(about.name):
                if address.path:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                else:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(SET_UP_LOCK)))
                names = sa.inspect(connection).get_table_names()
                if address.path and "alembic_version" in names:
                    raise InputError(f"{address} is a home's own database; name another file as the archive")
                if about.name not in names:
                    metadata.create_all(connection)
                    connection.execute(sa.insert(about), {"format": FORMAT})
            if connection.scalar(sa.select(sa.func.max(about.c.format))) != FORMAT:
                raise Unreachable(f"the archive {address} is from a newer labd than this one; upgrade labd")


@contextlib.contextmanager
def open_archive(address: Address) -> Iterator[Archive]:
    engine = address.engine()
    try:
        with engine.connect() as connection:
            archive = Archive(connection)
            archive.set_up(address)
            yield archive
    except sa.exc.DBAPIError as error:
        cause = address.hidden(str(error.orig)).strip().partition("\n")[0]
        raise Unreachable(f"the archive {address} cannot be reached: {cause}") from None
    finally:
        engine.dispose()
