"""Routes that watch and steer the bench and its queue. Each only calls the command's one implementation."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from labd.errors import LabdError
from labd.lab import bench_commands
from labd.lab.bench_commands import CheckReport, Moved
from labd.lab.lab import Added, Lab
from labd.lab.live import History
from labd.lab.news import note_seen
from labd.lab.request import Estimate, RunRequest
from labd.lab.status import Status
from labd.lab.worker import Worker
from labd.protocol.model import RunInfo
from labd.results.listing import find_run
from labd.store.queue import QueuedRun
from labd.survey.result import SurveyResult, survey_result
from labd.userfiles import Settings

STREAM_EVERY_S = 0.5


class WhichRun(Settings):
    run_id: str | None = None


class Resumption(WhichRun):
    mounted: bool = False
    hold_id: str | None = None  # of the status' `queue_hold`; if that hold is over, nothing is resumed


class Seen(Settings):
    until: str = Field(max_length=40)


class Place(Settings):
    place: int = Field(ge=1, le=1_000_000)


class Angle(Settings):
    angle_deg: float


class OperatorAnswer(Settings):
    id: str
    value: float | None = None
    skip: bool = False


class CheckOptions(Settings):
    move: bool = False
    scenario: dict[str, object] | None = None


@dataclass
class Office:
    """What a daemon with no bench has in the place of a worker."""

    lab: Lab
    is_stopping: bool = False
    events: Sequence[tuple[int, object]] = ()


def status_routes(worker: Worker | Office) -> APIRouter:
    routes, shared = APIRouter(prefix="/api"), _SharedStatus(worker.lab)

    @routes.get("/status")
    def status() -> Status:
        """The bench now, what it waits for, the curve so far, the queue, and the latest runs."""
        return worker.lab.status()

    @routes.get("/events", response_class=StreamingResponse)
    def events() -> StreamingResponse:
        """Server-sent events: `status` twice a second, `event` for each line of a run's log, or `problem`."""
        return StreamingResponse(_stream(worker, shared), media_type="text/event-stream")

    @routes.get("/runs/{run_id}/survey")
    def survey(run_id: str) -> SurveyResult:
        """What a completed survey found, and the errors that remain. A queued run's `purpose` makes a survey."""
        return survey_result(worker.lab.database, find_run(worker.lab.database, run_id))

    return routes


def control_routes(worker: Worker) -> APIRouter:
    routes, lab, owner = APIRouter(prefix="/api"), worker.lab, worker.owner

    @routes.get("/conditions")
    def conditions() -> History:
        """The irradiance, the temperature and the angle during about the last hour."""
        return owner.live.history()

    @routes.get("/queue")
    def list_queue() -> list[QueuedRun]:
        """The queued runs in order, each with what it waits for."""
        return lab.queued()

    @routes.post("/queue", status_code=201)
    def add(request: RunRequest) -> Added:
        """Check a run and queue it. Its `settings` have the keys of `--set`. With `azimuths_deg`, one run is
        queued for each azimuth."""
        return lab.add(request, lab.bench_file())

    @routes.post("/estimate")
    def estimate(request: RunRequest) -> Estimate:
        """Check a run, and say how long it would take. Nothing is stored."""
        return lab.order(request, lab.bench_file()).estimate()

    @routes.put("/queue/{run_id}")
    def move(run_id: str, to: Place) -> RunInfo:
        """Move a queued run to another place. The front is place 1."""
        return lab.move_run(run_id, to.place)

    @routes.delete("/queue/{run_id}")
    def remove(run_id: str) -> RunInfo:
        """Take a run out of the queue."""
        return lab.remove_run(run_id)

    @routes.post("/mount")
    def confirm_mount(which: WhichRun | None = None) -> RunInfo:
        """Say that a queued run's sample is on the stage. By default it is the first run that waits."""
        return lab.confirm_mount(which.run_id if which else None)

    @routes.post("/resume")
    def resume(which: Resumption | None = None) -> RunInfo | None:
        """Let the queue go on, with an unfinished run first. Returns that run, if there is one."""
        which = which or Resumption()
        return lab.resume(which.run_id, is_mounted=which.mounted, hold_id=which.hold_id)

    @routes.post("/abort")
    def abort(which: WhichRun | None = None) -> RunInfo:
        """End a run for good. By default it is the one on the bench. Its readings are kept."""
        return lab.abort(which.run_id if which else None)

    @routes.post("/answer")
    def answer(given: OperatorAnswer) -> Status:
        """Answer the `request` of the status: confirm it, give its number, or skip it. Returns the status."""
        lab.answer(given.id, given.value, skip=given.skip)
        return lab.status()

    @routes.post("/check")
    def check(options: CheckOptions | None = None) -> CheckReport:
        """Check every instrument. With `move`, also face the beam and open the shutter for a moment."""
        options = options or CheckOptions()
        scenario = owner.scenario if options.scenario is None else options.scenario
        return bench_commands.check_instruments(owner, scenario, may_move=options.move)

    @routes.post("/move")
    def move_stage(to: Angle) -> Moved:
        """Home the stage and turn it, for mounting. Queued runs then wait for their mount to be confirmed."""
        return bench_commands.move_stage(owner, to.angle_deg)

    @routes.post("/pause")
    def pause() -> Status:
        """Stop the run in the safe state, and hold the queue. Returns the status."""
        return lab.pause()

    @routes.post("/safe")
    def safe() -> Status:
        """Pause, and then command the safe state and read it back. Returns the status."""
        return lab.make_safe()

    return routes


def page_queue_routes(lab: Lab) -> APIRouter:
    routes = APIRouter(prefix="/ui", include_in_schema=False)

    @routes.post("/queue", status_code=201)
    def add(request: RunRequest) -> Added:
        return lab.add(request, lab.bench_file(), is_from_afar=True)

    return routes


ui_routes = APIRouter(prefix="/ui", include_in_schema=False)  # only for the page, and not public


@ui_routes.post("/seen", status_code=204)
def seen(news: Seen) -> None:
    note_seen(news.until)


class _SharedStatus:
    """Builds the stream's status once for all open pages, so that more pages cost a run nothing more."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._building = threading.Lock()
        self._text = ""
        self._built_s = 0.0

    def message(self) -> str:
        with self._building:
            if not self._text or time.monotonic() - self._built_s >= STREAM_EVERY_S:
                self._built_s = time.monotonic()
                try:
                    self._text = _message("status", self._lab.status())
                except LabdError as error:
                    self._text = _message("problem", {"detail": str(error)})
            return self._text


async def _stream(worker: Worker | Office, status: _SharedStatus) -> AsyncIterator[str]:
    sent = max((number for number, _ in list(worker.events)), default=0)
    while not worker.is_stopping:
        for number, event in list(worker.events):
            if number > sent:
                yield _message("event", event)
                sent = number
        yield await run_in_threadpool(status.message)
        await asyncio.sleep(STREAM_EVERY_S)


def _message(name: str, content: object) -> str:
    return f"event: {name}\ndata: {json.dumps(content)}\n\n"
