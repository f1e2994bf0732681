"""The queue: which run is next, and what keeps it waiting.

What is mounted and what was cut short are kept apart for simulated runs: a trial says nothing of the real stage.
"""

from typing import Any

from sqlalchemy import Connection, insert, select

from labd.errors import InputError
from labd.store.runs import Run, change_run, get_run, list_runs, timestamp, transition
from labd.store.tables import facts

ABORTED = "aborted by the operator"


def queued_runs(connection: Connection) -> list[Run]:
    return sorted(list_runs(connection, ["queued"]), key=lambda run: (run.position, run.id))


def due_run(connection: Connection) -> Run | None:
    """The first whose time has come. None overtakes it while it waits for its mount: hands may be on the bench."""
    now = timestamp()
    return next((run for run in queued_runs(connection) if (run.start_at or now) <= now), None)


def next_run(connection: Connection) -> Run | None:
    run = due_run(connection)
    return run if run and not queue_hold(connection) and is_mounted(connection, run) else None


def describe_queue(connection: Connection) -> list[dict[str, Any]]:
    """Each run, with ``waits_for``: "time", "mount" or null."""
    now, described = timestamp(), []
    for run in queued_runs(connection):
        waits_for = (
            "mount" if not is_mounted(connection, run) else "time" if (run.start_at or now) > now else None
        )
        described.append(run.to_json() | {"waits_for": waits_for})
    return described


def move_run(connection: Connection, run_id: int | str, place: int) -> Run:
    """``place`` counts from 1."""
    run = _queued(connection, run_id)
    order = [other for other in queued_runs(connection) if other.id != run.id]
    order.insert(place - 1, run)
    for position, each in enumerate(order, start=1):
        change_run(connection, each.id, position=position)
    return run


def remove_run(connection: Connection, run_id: int | str) -> Run:
    """One that has begun can still be resumed."""
    run = _queued(connection, run_id)
    return transition(connection, run.id, "pause" if run.started_at else "abort", "removed from the queue")


def abort_run(connection: Connection, run_id: int | str | None) -> Run:
    """One that is not on the bench; by default, the one that holds the queue."""
    run_id = run_id or (queue_hold(connection) or {}).get("run_id")
    if run_id is None:
        raise InputError("no run is on the bench; name the one to abort")
    return transition(connection, get_run(connection, run_id).id, "abort", ABORTED)


def requeue(connection: Connection, run_id: int) -> Run:
    """An unfinished run goes to the front."""
    transition(connection, run_id, "resume")
    return move_run(connection, run_id, 1)


def confirm_mount(connection: Connection, run_id: int | str | None = None) -> Run:
    """The operator says that this run's sample is on the stage; by default, that of the first run that waits."""
    if running := list_runs(connection, ["running"]):
        raise InputError(f"run {running[0].id} is using the stage; change the sample when it has ended")
    if run_id is not None:
        run = _queued(connection, run_id)
    elif waiting := [run for run in queued_runs(connection) if not is_mounted(connection, run)]:
        run = waiting[0]
    else:
        raise InputError("no queued run is waiting for its sample")
    set_mount(connection, run)
    return run


def mount(connection: Connection, *, simulated: bool) -> dict[str, Any] | None:
    mounted: dict[str, Any] | None = _get_fact(connection, _kept_apart("mount", simulated))
    return mounted


def set_mount(connection: Connection, run: Run) -> None:
    _set_fact(connection, _kept_apart("mount", run.simulated), _mount_of(run))


def is_confirmed(connection: Connection, run: Run) -> bool:
    return mount(connection, simulated=run.simulated) == _mount_of(run)


def is_mounted(connection: Connection, run: Run) -> bool:
    """Before the very first run there is no other sample to mistake it for."""
    return mount(connection, simulated=run.simulated) in (None, _mount_of(run))


def forget_mount(connection: Connection, *, simulated: bool) -> None:
    """Someone is changing the sample: every run waits until its mount is confirmed."""
    _set_fact(connection, _kept_apart("mount", simulated), {"sample_id": None, "azimuth_deg": None})


def queue_hold(connection: Connection) -> dict[str, Any] | None:
    """``reason``, and the ``run_id`` that caused it, if one did."""
    hold: dict[str, Any] | None = _get_fact(connection, "hold")
    return hold


def hold_queue(connection: Connection, reason: str, run: Run | None = None) -> None:
    _set_fact(connection, "hold", {"reason": reason, "run_id": run and str(run.id)})


def release_queue(connection: Connection) -> None:
    _set_fact(connection, "hold", None)


def set_cut_short(connection: Connection, run: Run | None, *, simulated: bool) -> None:
    """The run that the next daemon should take up by itself. It is set at the start: a crash leaves no time."""
    _set_fact(connection, _kept_apart("cut_short", simulated), run and run.id)


def requeue_cut_short(connection: Connection, *, simulated: bool) -> Run | None:
    run_id = _get_fact(connection, _kept_apart("cut_short", simulated))
    if run_id is None or get_run(connection, run_id).status != "interrupted":
        return None
    return requeue(connection, run_id)


def _kept_apart(name: str, simulated: bool) -> str:
    return f"simulated_{name}" if simulated else name


def _mount_of(run: Run) -> dict[str, Any]:
    return {"sample_id": run.sample_id, "azimuth_deg": run.azimuth_deg}


def _queued(connection: Connection, run_id: int | str) -> Run:
    run = get_run(connection, run_id)
    if run.status != "queued":
        raise InputError(f"run {run.id} is not in the queue: it is {run.status}")
    return run


def _get_fact(connection: Connection, name: str) -> Any:
    return connection.scalar(select(facts.c.value).where(facts.c.name == name))


def _set_fact(connection: Connection, name: str, value: Any) -> None:
    connection.execute(insert(facts).prefix_with("OR REPLACE"), {"name": name, "value": value})
