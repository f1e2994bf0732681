"""Which bench a crash may have left on. A plain file, because ``labd safe`` must work without the database."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from labd.home import home_folder

if TYPE_CHECKING:
    from labd.bench.file import BenchFile


def note_in_use(bench: "BenchFile") -> None:
    if not bench.is_in_process:
        with contextlib.suppress(OSError):
            _note().write_text(str(bench.path), encoding="utf-8")


def note_safe(bench: "BenchFile") -> None:
    if bench.path is not None and left_unsafe() == bench.path:
        with contextlib.suppress(OSError):
            _note().unlink()


def left_unsafe() -> Path | None:
    """The file of the bench that was last driven, unless its safe state has since been confirmed."""
    with contextlib.suppress(OSError, ValueError):
        if (path := Path(_note().read_text(encoding="utf-8"))).is_file():
            return path
    return None


def _note() -> Path:
    return home_folder() / "bench.in-use"
