"""The checks that every request must pass before a route sees it, because the API moves hardware."""

import ipaddress
import secrets
from collections.abc import Collection

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labd.daemon.page import read_page_file
from labd.userfiles import MAX_FILE_BYTES

MAX_BODY_BYTES = 1_000_000
# The body of a request to one of these is a user's file, which may be larger.
UPLOAD_PATHS = (
    "/api/fit",
    "/api/files",
    "/api/results/energy",
    "/api/results/export/pan",
    "/ui/records",
    "/ui/weather",
)
OPEN_TO_OTHER_USERS = (("GET", "/api/status"), ("POST", "/api/safe"))
COOKIE_AGE_S = 30 * 86400
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
WRONG_TOKEN = '<p role="alert">That is not the token of this daemon. Please try again.</p>'


class AccessCheck:
    """Wraps the app. It checks a request's host, origin, token and size, in that order."""

    def __init__(self, app: ASGIApp, token: str, host_names: Collection[str], is_loopback: bool) -> None:
        self.safe_token = secrets.token_urlsafe(32)  # for the computer's other users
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
            answer = self._intercept(HTTPConnection(scope)) or self._app
            await answer(scope, receive, send_with_headers)

    def _intercept(self, request: HTTPConnection) -> Response | None:
        """Return the answer to a request that must not reach the app, or None for one that may."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_our_host(host):
            return _refusal(403, "This Host is not allowed. See 'labd serve --allow-host'.")
        if origin is not None and origin.partition("://")[2] != host:
            return _refusal(403, "Requests from other sites are not allowed.")
        if request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "").strip()):
            return self._log_in(request)
        if secrets.compare_digest(_bearer(request).encode(), self.safe_token.encode()):
            if (request.scope["method"], request.scope["path"]) not in OPEN_TO_OTHER_USERS:
                return _refusal(
                    403, "another user runs the daemon, so you have only 'labd safe' and 'labd status'"
                )
        elif not self._has_token(request):
            return _ask_for_token(request)
        if "transfer-encoding" in request.headers:
            return _refusal(411, "Send a Content-Length with the request.")
        limit = MAX_FILE_BYTES if request.scope["path"] in UPLOAD_PATHS else MAX_BODY_BYTES
        if int(request.headers.get("content-length", 0)) > limit:
            return _refusal(413, f"The request is larger than the limit of {limit // 1_000_000} MB.")
        return None

    def _log_in(self, request: HTTPConnection) -> Response:
        response = RedirectResponse("/", status_code=303)
        response.set_cookie(
            _cookie_name(request), self._token, max_age=COOKIE_AGE_S, httponly=True, samesite="lax"
        )
        return response

    def _has_token(self, request: HTTPConnection) -> bool:
        if self._is_token(_bearer(request)):
            return True
        # A cookie may change something only if the browser says that our own page sent the request.
        if request.scope["method"] != "GET" and "origin" not in request.headers:
            return False
        return self._is_token(request.cookies.get(_cookie_name(request), ""))

    def _is_token(self, offered: str) -> bool:
        return secrets.compare_digest(offered.encode(), self._token.encode())

    def _is_our_host(self, host: str) -> bool:
        """Accept known names and numeric addresses. A foreign site's DNS could point any other name at us."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_loopback
        except ValueError:
            return name.lower() in self._host_names


def _bearer(request: HTTPConnection) -> str:
    return request.headers.get("authorization", "").removeprefix("Bearer ")


def _cookie_name(request: HTTPConnection) -> str:
    """Name the cookie by the port. A browser sends a host's cookies to all its ports, and so to every daemon."""
    return f"labd-{request.scope['server'][1]}"


def _ask_for_token(request: HTTPConnection) -> Response:
    """Tell a browser how to get in with a page, and a program with JSON."""
    if "text/html" not in request.headers.get("accept", ""):
        return _refusal(
            401, "Open the link that 'labd serve' printed, or send 'Authorization: Bearer TOKEN'."
        )
    page = read_page_file("login.html")
    if "token" in request.query_params:
        page = page.replace("<!-- refusal -->", WRONG_TOKEN)
    return HTMLResponse(page, 401)


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status)
