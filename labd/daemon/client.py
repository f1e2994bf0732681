"""The command line's side of the HTTP API. It uses the standard library alone, to start quickly."""

import json
from typing import Any, Self

from labd.daemon.address import daemon_token, daemon_url
from labd.errors import InputError, LabdError

TIMEOUT_S = 60.0


class DaemonLost(LabdError):
    pass


class Client:
    def __init__(self, url: str) -> None:
        self.url = url
        self._token = daemon_token()

    @classmethod
    def find(cls) -> Self | None:
        url = daemon_url()
        return None if url is None else cls(url)

    def call(self, method: str, path: str, body: object = None, timeout_s: float | None = TIMEOUT_S) -> Any:
        import http.client  # no proxy is consulted, so the token stays on this computer

        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        connection = http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=timeout_s)
        try:
            connection.request(method, f"/api{path}", None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            answer = json.loads(response.read())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise DaemonLost(f"the daemon at {self.url} does not answer: {error}") from error
        finally:
            connection.close()
        if response.status >= 400:
            raise (InputError if response.status in (400, 404, 413) else LabdError)(answer["detail"])
        return answer
