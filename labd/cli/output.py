"""Standard output and standard error. Results go to the first, and everything else goes to the second.

Users' text is never markup, and a blocked or lost stream costs only its text.
"""

import contextlib
import io
import json
import math
import os
import stat
import sys
from collections.abc import Iterator
from typing import Annotated, Any, TextIO

import typer
from rich.console import Console

from labd.lab.background_writer import STALLED_S, BackgroundWriter


def option(usage: str, text: str, **more: Any) -> Any:
    """Declare an option as a usage line has it, such as ``"--output -o FILE"``. Its name may be left to typer."""
    names = [word for word in usage.split() if word.startswith("-")]
    metavar = next((word for word in usage.split() if word not in names), None)
    return typer.Option(*names, metavar=metavar, help=text, **more)


JsonFlag = Annotated[bool, option("--json", "Print JSON, and nothing else, on standard output.")]
AllFlag = Annotated[bool, option("--all", "Also print the corrections, the models and what was assumed.")]

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def print_json(value: object) -> None:
    sys.stdout.write(json.dumps(value, indent=2, allow_nan=False) + "\n")


def tell(message: str) -> None:
    err.print(printable(message), soft_wrap=True)


def say(line: str) -> None:
    """Print one line of a result."""
    out.print(printable(line), soft_wrap=True)


def simulated_mark(is_simulated: bool) -> str:
    return "SIMULATED " if is_simulated else ""


def complain(message: str) -> None:
    err.print(printable(f"error: {message}"), style="red", soft_wrap=True)


def printable(text: str) -> str:
    """Replace control characters, so that a name or an instrument's reply cannot steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


SIGNALLED = 128  # a command that signal n stopped exits with this plus n
BLOCKED_TERMINAL_S = 10.0


class Stream(io.TextIOBase):
    """Stands in for ``sys.stdout`` or ``sys.stderr``. Its writer's thread does the real writing."""

    def __init__(self, real: TextIO | None, writer: BackgroundWriter, *, is_result: bool) -> None:
        self.writer = writer
        self.last_wait_s = math.inf  # a reader such as `less` may take its time
        self._real = real
        self._is_result = is_result
        self._is_terminal = real is not None and real.isatty()

    @property
    def encoding(self) -> str:  # type: ignore[override]
        """A file or a pipe gets UTF-8. The code page that Windows would choose lacks most of the world's names."""
        is_chosen = self._is_terminal or "PYTHONIOENCODING" in os.environ
        return self._real.encoding if self._real is not None and is_chosen else "utf-8"

    def isatty(self) -> bool:
        return self._is_terminal

    def fileno(self) -> int:
        if self._real is None:
            raise io.UnsupportedOperation("the stream is closed")
        return self._real.fileno()

    def write(self, text: str) -> int:
        # A terminal may have no θ or °; a lost symbol is better than a lost result.
        content = text.replace("\n", os.linesep).encode(self.encoding, errors="replace")
        if self._real is not None:
            # Write below the buffer. Python cannot exit while a blocked thread holds the buffer's lock.
            file = getattr(self._real.buffer, "raw", self._real.buffer)
            self.writer.put(file.write, content, is_result=self._is_result)
        return len(text)


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """Replace both streams for one command. At its end, wait for the results unless a signal stopped it."""
    _fill_closed_descriptors()
    real_out, real_err = sys.stdout, sys.stderr
    out_status, err_status = _file_status(real_out), _file_status(real_err)
    results = BackgroundWriter()
    # Text for the same terminal or pipe must keep its order.
    is_shared = out_status and err_status and out_status.st_ino and os.path.samestat(out_status, err_status)
    messages = results if is_shared else BackgroundWriter()
    sys.stdout = stdout = Stream(real_out, results, is_result=True)
    sys.stderr = Stream(real_err, messages, is_result=False)
    try:
        yield
    except SystemExit as ended:
        if isinstance(ended.code, int) and ended.code > SIGNALLED:
            stdout.last_wait_s = STALLED_S
        raise
    finally:
        try:
            with contextlib.suppress(KeyboardInterrupt):
                results.close(stdout.last_wait_s)
            if results.error and out_status and stat.S_ISREG(out_status.st_mode):
                sys.stderr.write(f"error: the output file is not complete: {results.error}\n")
                sys.exit(1)
        finally:
            if not is_shared:
                messages.close()
            sys.stdout, sys.stderr = real_out, real_err


def limit_wait_for_terminal() -> None:
    """Let this command end even if its terminal stays blocked. A script's next run may be waiting for that."""
    if isinstance(sys.stdout, Stream) and sys.stdout.isatty():
        sys.stdout.last_wait_s = BLOCKED_TERMINAL_S


def is_behind(stream: object) -> bool:
    """Say whether earlier text still waits, so that a progress display can leave out a frame."""
    return isinstance(stream, Stream) and stream.writer.is_behind


def _file_status(stream: TextIO | None) -> os.stat_result | None:
    try:
        return None if stream is None else os.fstat(stream.fileno())
    except (OSError, ValueError):
        return None


def _fill_closed_descriptors() -> None:
    """A closed stream's number would go to the next file opened, which may be an instrument's port."""
    descriptor = os.open(os.devnull, os.O_RDWR)
    while descriptor <= 2:
        descriptor = os.open(os.devnull, os.O_RDWR)
    os.close(descriptor)
