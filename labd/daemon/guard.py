"""What every request must pass before any route sees it. The API moves hardware."""

import ipaddress
import secrets
from collections.abc import Collection

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labd.userfiles import MAX_FILE_BYTES

MAX_BODY_BYTES = 1_000_000
UPLOAD_PATH = "/api/fit"
COOKIE_AGE_S = 30 * 86400
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, token: str, host_names: Collection[str], is_loopback: bool) -> None:
        self._app = app
        self._token = token
        self._host_names = {"localhost", *(name.lower() for name in host_names)}
        self._is_loopback = is_loopback

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if scope["type"] == "http":
            await (self._intercept(HTTPConnection(scope)) or self._app)(scope, receive, send_with_headers)

    def _intercept(self, request: HTTPConnection) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_our_host(host):
            return _refusal(403, "this Host is not allowed; see 'labd serve --allow-host'")
        if origin is not None and origin.partition("://")[2] != host:
            return _refusal(403, "requests from other sites are not allowed")
        # A browser sends a host's cookies to all its ports; two daemons must not overwrite each other's.
        cookie = f"labd-{request.scope['server'][1]}"
        if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
            logged_in = RedirectResponse("/", status_code=303)
            logged_in.set_cookie(cookie, self._token, max_age=COOKIE_AGE_S, httponly=True, samesite="lax")
            return logged_in
        by_header = self._is_token(request.headers.get("authorization", "").removeprefix("Bearer "))
        by_cookie = self._is_token(request.cookies.get(cookie, "")) and (
            request.scope["method"] == "GET" or origin
        )
        if not (by_header or by_cookie):
            return _refusal(
                401, "open the link that 'labd serve' printed, or send 'Authorization: Bearer TOKEN'"
            )
        if "transfer-encoding" in request.headers:
            return _refusal(411, "send a Content-Length")
        limit = MAX_FILE_BYTES if request.scope["path"] == UPLOAD_PATH else MAX_BODY_BYTES
        if int(request.headers.get("content-length", 0)) > limit:
            return _refusal(413, f"the request is larger than the limit of {limit // 1_000_000} MB")
        return None

    def _is_token(self, offered: str) -> bool:
        return secrets.compare_digest(offered.encode(), self._token.encode())

    def _is_our_host(self, host: str) -> bool:
        """A foreign name could have been pointed at us by a web page's own DNS; a number cannot."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_loopback
        except ValueError:
            return name.lower() in self._host_names


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status)
