"""Rotating log files in labd's home, and the byte-by-byte trace."""

import contextlib
import logging
from collections.abc import Iterator
from logging.handlers import RotatingFileHandler
from pathlib import Path

from labd.errors import InputError
from labd.home import home_folder

LOG_BYTES, LOG_FILES = 5_000_000, 5


@contextlib.contextmanager
def keeping_logs(trace_path: Path | None = None) -> Iterator[None]:
    """For the process that owns the bench: only one may rotate the files."""
    logging.raiseExceptions = False  # a full disk is reported once, by the store
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            (folder := home_folder() / "logs").mkdir(exist_ok=True)
            files = RotatingFileHandler(
                folder / "labd.log", maxBytes=LOG_BYTES, backupCount=LOG_FILES, encoding="utf-8"
            )
            for name in ("labd", "uvicorn.error"):
                stack.enter_context(_logging_to(files, name, logging.INFO))
        if trace_path is not None:
            try:
                trace = logging.FileHandler(trace_path, encoding="utf-8")
            except OSError as error:
                raise InputError(f"cannot write the trace to {trace_path}: {error.strerror}") from error
            stack.enter_context(_logging_to(trace, "labd_drivers.trace", logging.DEBUG))
        yield


@contextlib.contextmanager
def _logging_to(handler: logging.Handler, name: str, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(logging.NOTSET)
        logger.removeHandler(handler)
        with contextlib.suppress(OSError):
            handler.close()
