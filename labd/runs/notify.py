"""Notifications through apprise. They go out on threads of their own, and no failure of theirs is the run's."""

import importlib.util
import logging
import threading
import time

from labd.bench.file import BenchFile
from labd.errors import InputError
from labd.store.runs import Run

log = logging.getLogger(__name__)

LAST_WAIT_S = 10.0


class Notifier:
    def __init__(self, bench: BenchFile) -> None:
        self._urls = bench.general.notify.urls
        self._sending: list[threading.Thread] = []
        if self._urls and importlib.util.find_spec("apprise") is None:
            raise InputError(f"{bench.path} asks for notifications, which need apprise: pip install apprise")

    def send(self, run: Run, what: str, body: str) -> None:
        if self._urls:
            title = f"{'SIMULATED ' * run.simulated}labd run {run.id} {what}"
            thread = threading.Thread(
                target=self._deliver, args=(title, f"Sample '{run.sample_id}': {body}"), daemon=True
            )
            self._sending = [*filter(threading.Thread.is_alive, self._sending), thread]
            thread.start()

    def wait(self) -> None:
        """Before the process ends."""
        deadline_s = time.monotonic() + LAST_WAIT_S
        for thread in self._sending:
            thread.join(max(0.0, deadline_s - time.monotonic()))

    def _deliver(self, title: str, body: str) -> None:
        try:
            import apprise

            sender = apprise.Apprise()
            for number, url in enumerate(self._urls, start=1):
                if not sender.add(url):
                    log.warning("notification URL number %d is not one that apprise knows", number)
            if not sender.notify(title=title, body=body, body_format=apprise.NotifyFormat.TEXT):
                log.warning("a notification was not delivered: %s", title)
        except Exception:
            log.exception("a notification failed")
