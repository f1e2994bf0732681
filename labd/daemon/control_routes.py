"""Routes that watch and steer the bench and its queue."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from labd.daemon.worker import Worker
from labd.errors import LabdError
from labd.results.listing import describe_lab
from labd.results.live import provisional_curve
from labd.runs.request import RunRequest, check_request
from labd.store import queue
from labd.userfiles import Settings

STREAM_EVERY_S = 0.5

Json = dict[str, Any]


class WhichRun(Settings):
    run_id: str | None = None


class Resumption(WhichRun):
    mounted: bool = False


class Place(Settings):
    place: int = Field(ge=1, le=1_000_000)


class Angle(Settings):
    angle_deg: float


def describe(worker: Worker) -> Json:
    control, bench = worker.control, worker.bench
    progress = control.progress.to_json() if control and control.progress.run_id else None
    status = describe_lab(worker.database, simulated=bench.is_simulated)
    if worker.problem:
        status["queue_hold"] = {"reason": worker.problem, "run_id": None}
    return status | {
        "bench": {
            "name": bench.general.name,
            "path": bench.path and str(bench.path),
            "simulated": bench.is_simulated,
        },
        "progress": progress,
        "moving": control is not None and progress is None,
        "curve": provisional_curve(worker.database, int(progress["run_id"]), progress["sweep"])
        if progress
        else [],
    }


def control_routes(worker: Worker) -> APIRouter:
    routes, database = APIRouter(prefix="/api"), worker.database

    @routes.get("/status")
    def status() -> Json:
        """The bench now, the curve so far, the queue, the mount, and the runs of the last 24 hours."""
        return describe(worker)

    @routes.get("/events", response_class=StreamingResponse)
    def events() -> StreamingResponse:
        """Server-sent events: `status` twice a second, `event` for each line of a run's log, or `problem`."""
        return StreamingResponse(_stream(worker), media_type="text/event-stream")

    @routes.get("/queue")
    def list_queue() -> list[Json]:
        """The queued runs in order, each with what it waits for."""
        with database.reading() as connection:
            return queue.describe_queue(connection)

    @routes.post("/queue", status_code=201)
    def add(request: RunRequest) -> Json:
        """Check a run and queue it."""
        return check_request(request, worker.bench).submit(database).to_json()

    @routes.put("/queue/{run_id}")
    def move(run_id: str, to: Place) -> Json:
        """Move a queued run to a place; 1 is the front."""
        with database.writing() as connection:
            return queue.move_run(connection, run_id, to.place).to_json()

    @routes.delete("/queue/{run_id}")
    def remove(run_id: str) -> Json:
        """Take a run out of the queue."""
        return worker.remove(run_id).to_json()

    @routes.post("/mount")
    def confirm_mount(which: WhichRun | None = None) -> Json:
        """Say that a queued run's sample is on the stage; by default, that of the first run that waits."""
        return worker.confirm_mount(which.run_id if which else None).to_json()

    @routes.post("/move")
    def move_stage(to: Angle) -> Json:
        """Home the stage and turn it, for mounting. Queued runs then wait for their mount to be confirmed."""
        return {"angle_deg": worker.move_stage(to.angle_deg), "simulated": worker.bench.is_simulated}

    @routes.post("/pause")
    def pause() -> Json:
        """Stop the run in the safe state, and hold the queue. Returns the status."""
        worker.pause()
        return describe(worker)

    @routes.post("/resume")
    def resume(which: Resumption | None = None) -> Json | None:
        """Let the queue go on, with an unfinished run first. Returns that run, if there is one."""
        which = which or Resumption()
        run = worker.resume(which.run_id, is_mounted=which.mounted)
        return run.to_json() if run else None

    @routes.post("/abort")
    def abort(which: WhichRun | None = None) -> Json:
        """End a run for good; by default the one on the bench. Its readings are kept."""
        return worker.abort(which.run_id if which else None).to_json()

    @routes.post("/safe")
    def safe() -> Json:
        """Pause, then command the safe state and read it back. Returns the status."""
        worker.make_safe()
        return describe(worker)

    return routes


async def _stream(worker: Worker) -> AsyncIterator[str]:
    sent = max((number for number, _ in list(worker.events)), default=0)
    while not worker.is_stopping:
        for number, event in list(worker.events):
            if number > sent:
                yield _message("event", event)
                sent = number
        try:
            yield _message("status", await run_in_threadpool(describe, worker))
        except LabdError as error:
            yield _message("problem", {"detail": str(error)})
        await asyncio.sleep(STREAM_EVERY_S)


def _message(name: str, data: Json) -> str:
    return f"event: {name}\ndata: {json.dumps(data)}\n\n"
