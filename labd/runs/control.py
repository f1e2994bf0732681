"""Stopping a run from outside: from a signal handler, or from another thread."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from labd.sweep.progress import Progress

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class Stop(NamedTuple):
    event: str  # "interrupt", "pause" or "abort"
    reason: str
    is_deliberate: bool = True  # False: a daemon may resume the run unasked


class Control:
    """Only the first request counts, and it cancels only the measuring: never the clean-up after it."""

    def __init__(self, on_event: Callable[[dict[str, Any]], None] = lambda event: None) -> None:
        self.progress = Progress()
        self.on_event = on_event
        self.stop: Stop | None = None
        self._task: asyncio.Task[None] | None = None

    def request_stop(self, stop: Stop) -> None:
        if self.stop is None:
            self.stop = stop
            if (task := self._task) is not None:
                with contextlib.suppress(RuntimeError):  # its loop has just closed
                    task.get_loop().call_soon_threadsafe(task.cancel)

    def attach(self, task: asyncio.Task[None]) -> None:
        self._task = task
        if self.stop is not None:
            task.cancel()


@contextlib.contextmanager
def catching_signals(on_signal: Callable[[Stop], None]) -> Iterator[list[int]]:
    """Turn the signals that would end the process into a call. Yields the list of those that came."""
    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        caught.append(number)
        on_signal(Stop("interrupt", f"stopped by {signal.Signals(number).name}", number == signal.SIGINT))

    # Under nohup a hang-up is ignored, and must stay so.
    wanted = [n for n in STOP_SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
