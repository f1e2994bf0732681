"""Two processes never drive one bench. The system frees these locks when their holder dies."""

import contextlib
import datetime
import hashlib
import os
import re
import socket
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from labd.errors import LabdError
from labd.home import home_folder

PROBE_S = 0.05  # longer than another prober holds the lock
WAIT_S = 0.5


class BenchBusy(LabdError):
    pass


@contextlib.contextmanager
def own_bench(addresses: Iterable[str], purpose: str) -> Iterator[None]:
    """Lock this home, and each address for the whole computer: another home may name the same instruments."""
    since = datetime.datetime.now().strftime("%Y-%m-%d %H:%M")
    holder = f"'{purpose}' (process {os.getpid()} on {socket.gethostname()}, since {since})"
    paths = [home_folder() / "bench.lock", *sorted({_address_lock(address) for address in addresses})]
    with contextlib.ExitStack() as held:
        for path in paths:
            note = path.with_suffix(".holder")
            try:
                held.enter_context(FileLock(path, timeout=WAIT_S, mode=0o666))
            except Timeout:
                raise BenchBusy(
                    f"the bench is in use by {_read_note(note)}; let it end, or stop it first"
                ) from None
            except OSError as error:
                raise LabdError(f"cannot lock the bench at {path}: {error.strerror}") from error
            _write_note(note, holder)
        yield


def mark(name: str) -> FileLock:
    """Held to show that something lives: a "run" is running only while it is, whatever the database says."""
    return FileLock(home_folder() / f"{name}.lock")


def is_marked(name: str) -> bool:
    try:
        with mark(name).acquire(timeout=PROBE_S, poll_interval=0.005):
            return False
    except Timeout:
        return True
    except OSError:  # a read-only copy of a home
        return False


def _address_lock(address: str) -> Path:
    """One name for ``/dev/ttyUSB0``, a link to it, and ``ASRL/dev/ttyUSB0::INSTR``."""
    name = address[4:].split("::")[0] if address.upper().startswith("ASRL") else address
    name = f"COM{name}" if name.isdigit() else os.path.realpath(name) if name.startswith("/") else name
    name = re.sub("^([a-z]+)0::", r"\1::", name.lower()).removesuffix("::instr")  # board 0 is the default
    shared = os.environ.get("PROGRAMDATA", tempfile.gettempdir()) if sys.platform == "win32" else "/tmp"
    folder = Path(shared) / "labd-locks"
    with contextlib.suppress(OSError):  # it is there already
        folder.mkdir()
        folder.chmod(0o777)  # not sticky: Linux would keep users out of each other's lock files
    return folder / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.lock"


def _write_note(note: Path, holder: str) -> None:
    with contextlib.suppress(OSError):  # a full disk must not stand in the way of "labd safe"
        note.unlink(missing_ok=True)
        with note.open("x", encoding="utf-8") as file:
            file.write(holder)


def _read_note(note: Path) -> str:
    try:
        return note.read_text(encoding="utf-8")[:300] or "another labd"
    except OSError:
        return "another labd"
