"""``labd serve``: the safe state, the worker and the HTTP server, started and stopped in the right order."""

import logging
from collections.abc import Callable, Sequence

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

import labd
from labd.bench.lock import mark, own_queue
from labd.bench.simulation import check_scenario
from labd.daemon import page
from labd.daemon.client import RESULTS_ONLY
from labd.daemon.listener import Listener, open_port
from labd.daemon.routes import files, results
from labd.daemon.routes.control import Office, control_routes, page_queue_routes, status_routes, ui_routes
from labd.daemon.routes.control_chart import control_chart_routes
from labd.daemon.routes.forms import form_routes
from labd.daemon.routes.records import record_routes
from labd.daemon.routes.runs import run_routes
from labd.errors import InputError, LabdError, WrongValues
from labd.lab.handle import Stop, catching_signals
from labd.lab.lab import Lab
from labd.lab.owner import BenchOwner
from labd.lab.sync import AutoSync
from labd.lab.worker import Worker
from labd.store.database import Database
from labd.userfiles import reason_of

log = logging.getLogger(__name__)


NO_BENCH = "This daemon serves only results, and has no bench. Use the bench's own computer."


def build_app(worker: Worker | Office) -> FastAPI:
    app = FastAPI(title="labd", version=labd.__version__, docs_url=None, redoc_url=None)
    app.include_router(status_routes(worker))
    if isinstance(worker, Worker):
        app.include_router(control_routes(worker))
        app.include_router(page_queue_routes(worker.lab))
        app.include_router(control_chart_routes(worker.lab))
    for routes in (run_routes(worker.lab.database), form_routes(worker.lab), files.routes, results.routes):
        app.include_router(routes, prefix="/api")
    app.include_router(ui_routes)
    app.include_router(results.page_routes)
    app.include_router(record_routes(worker.lab.database))
    app.include_router(page.routes)
    if isinstance(worker, Office):

        @app.api_route("/api/{_:path}", methods=["GET", "POST", "PUT", "DELETE"], include_in_schema=False)
        def refuse() -> JSONResponse:
            return JSONResponse({"detail": NO_BENCH}, 404)

    @app.exception_handler(LabdError)
    def explain(_: Request, error: LabdError) -> JSONResponse:
        reasons = {"reasons": error.reasons} if isinstance(error, WrongValues) else {}
        return JSONResponse({"detail": str(error), **reasons}, 400 if isinstance(error, InputError) else 503)

    @app.exception_handler(RequestValidationError)
    def explain_request(request: Request, error: RequestValidationError) -> JSONResponse:
        reasons = {".".join(map(str, found["loc"][1:])): reason_of(found) for found in error.errors()}
        message = "; ".join(f"{key}: {reason}".lstrip(": ") for key, reason in reasons.items())
        return explain(request, WrongValues(message, reasons))

    return app


def serve(
    owner: BenchOwner, host: str, port: int | None, host_names: Sequence[str], tell: Callable[[str], None]
) -> int:
    """Serve until a signal comes, and return its number. The caller holds the bench's lock."""
    bench = owner.bench
    check_scenario(bench, owner.scenario)
    try:
        with catching_signals(lambda stop: None) as early:  # the way to the safe state is never broken off
            owner.make_safe()
    except LabdError as error:  # the instruments may be off; each run tries again before it moves anything
        log.warning("%s", error)
        tell(f"warning: {error}")
    if early:
        return early[0]
    with own_queue("labd serve"), Database() as database, open_port(host, port) as opened:
        worker = Worker(database, owner)
        listener = Listener(build_app(worker), opened, [host, *host_names])

        def shut_down(stop: Stop) -> None:
            worker.shut_down(stop)
            listener.stop()

        label = "SIMULATED bench. " if bench.is_simulated else ""
        with catching_signals(shut_down) as caught, listener.announced(tell, label), AutoSync(database):
            worker.start()
            try:
                listener.serve_until(lambda: worker.is_stopping)
            finally:
                worker.shut_down(Stop("interrupt", "the daemon stopped"))
                worker.join()
    return _signal_of(caught)


def serve_results(host: str, port: int | None, host_names: Sequence[str], tell: Callable[[str], None]) -> int:
    """Serve with no bench until a signal comes, and return its number."""
    with (
        own_queue("labd serve"),
        mark(RESULTS_ONLY),
        Database() as database,
        open_port(host, port) as opened,
    ):
        office = Office(Lab(database))
        listener = Listener(build_app(office), opened, [host, *host_names])

        def shut_down(_: Stop) -> None:
            office.is_stopping = True
            listener.stop()

        with (
            catching_signals(shut_down) as caught,
            listener.announced(tell, "Results only. "),
            AutoSync(database),
        ):
            listener.serve_until(lambda: office.is_stopping)
    return _signal_of(caught)


def _signal_of(caught: Sequence[int]) -> int:
    if not caught:
        raise LabdError("the HTTP server stopped by itself; details are in the log")
    return caught[0]
