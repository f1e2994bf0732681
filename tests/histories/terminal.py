"""labd's public interface, as a history uses it: the command line, and the daemon's HTTP API."""

import contextlib
import http.client
import io
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from labd.cli import main
from tests.processes import SIGKILL, wait_for


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


def labd(*arguments):
    """Run a command in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8") for _ in range(2))
    with mock.patch.multiple(sys, argv=["labd", *map(str, arguments)], stdout=out, stderr=err):
        try:
            main()
        except SystemExit as ended:
            status = ended.code or 0
    return Outcome(
        status, *(each.buffer.getvalue().decode().replace(os.linesep, "\n") for each in (out, err))
    )


def labd_json(*arguments):
    outcome = labd(*arguments, "--json")
    assert outcome.stdout, outcome.stderr
    return json.loads(outcome.stdout)


class Child:
    """A command in a process of its own, which can be killed. A fork spares it seconds of imports."""

    def __init__(self, *arguments):
        self.pid, self._has_ended = os.fork(), False
        if not self.pid:
            try:
                labd(*arguments)
            finally:
                os._exit(0)

    def has_ended(self):
        self._has_ended = self._has_ended or os.waitpid(self.pid, os.WNOHANG)[0] != 0
        return self._has_ended

    def stop(self, number=SIGKILL):
        if not self.has_ended():
            os.kill(self.pid, number)
        wait_for(self.has_ended)


def call_daemon(method, path, body=None):
    """Return the answer of the daemon of this home, or None if it gives none."""
    home = Path(os.environ["LABD_HOME"])
    with contextlib.suppress(OSError, http.client.HTTPException):
        address = (home / "daemon.url").read_text().removeprefix("http://")
        headers = {
            "Authorization": f"Bearer {(home / 'token').read_text()}",
            "Content-Type": "application/json",
        }
        with contextlib.closing(http.client.HTTPConnection(address, timeout=60)) as connection:
            connection.request(method, f"/api{path}", None if body is None else json.dumps(body), headers)
            return json.loads(connection.getresponse().read())
    return None
