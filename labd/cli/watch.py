"""Live progress on standard error: one line that changes on a terminal, a line for each step in a log."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.text import Text

from labd.cli.output import err, tell

REFRESH_S = 0.2


def span(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def progress_line(progress: Mapping[str, Any]) -> str:
    def figure(key: str, form: str) -> str:
        return "" if progress[key] is None else form.format(progress[key])

    sweeps = progress["sweeps"]
    parts = [
        "SIMULATED" * progress["simulated"],
        f"sweep {progress['sweep']}{f'/{sweeps}' if sweeps else ''}"
        * (sweeps != 1 and progress["steps"] > 0),
        f"{progress['steps_done']}/{progress['steps']}" * (progress["steps"] > 0),
        figure("angle_deg", "{:g}°"),
        progress["activity"],
        figure("irradiance_w_m2", "{:.0f} W/m²"),
        figure("temperature_c", "{:.1f} °C"),
        "" if progress["left_s"] is None else f"{span(progress['left_s'])} left",
    ]
    return "  ".join(filter(None, parts)) + (f"\n{progress['hold']}" if progress["hold"] else "")


def event_line(event: Mapping[str, Any]) -> str:
    return f"{span(event['elapsed_s']):>7}  {event['kind']}: {event['message']}"


def tell_event(event: Mapping[str, Any]) -> None:
    tell(event_line(event))


@contextlib.contextmanager
def watching(read: Callable[[], Mapping[str, Any] | None]) -> Iterator[None]:
    """Shows what ``read`` gives, from a thread of its own."""
    from rich.live import Live

    done = threading.Event()
    live = Live(console=err, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

    def show() -> None:
        last_step = None
        with contextlib.suppress(OSError, SystemExit), live if err.is_terminal else contextlib.nullcontext():
            while not done.wait(REFRESH_S):
                progress = read()
                if err.is_terminal:
                    live.update(Text(progress_line(progress) if progress else ""), refresh=True)
                elif (
                    progress
                    and progress["steps"]
                    and last_step != (progress["sweep"], progress["steps_done"])
                ):
                    last_step = (progress["sweep"], progress["steps_done"])
                    tell(f"{span(progress['elapsed_s']):>7}  {progress_line({**progress, 'hold': None})}")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(1.0)
