"""``labd queue``: through the daemon if there is one, else straight into the database for the next one."""

from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import Annotated, Any

import typer

from labd.cli.history import local_time, sample_name
from labd.cli.options import (
    AzimuthOption,
    BenchOption,
    MountedFlag,
    ProtocolArgument,
    RepeatOption,
    SampleOption,
    ScenarioOption,
    SetOption,
    UntilOption,
    run_request,
)
from labd.cli.output import JsonFlag, out, print_json, tell
from labd.daemon.client import Client
from labd.errors import InputError

app = typer.Typer(help="Add, list, reorder and remove the daemon's runs, and confirm a mount.")

RunArgument = Annotated[int, typer.Argument(metavar="RUN")]
TIMES = {"start_at": "from", "until": "until"}


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context, as_json: JsonFlag = False) -> None:
    if context.invoked_subcommand is None:
        list_(as_json)


@app.command()
def add(
    protocol: ProtocolArgument,
    sample: SampleOption = None,
    azimuth: AzimuthOption = None,
    bench: BenchOption = None,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start at 22:00, 2027-01-30T22:00 or +2h.")
    ] = None,
    repeat: RepeatOption = None,
    until: UntilOption = None,
    mounted: MountedFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a run, and put it at the end of the queue."""
    from labd.bench.file import load_bench
    from labd.cli.service import daemon_for
    from labd.runs.request import check_request
    from labd.store.database import Database

    request = run_request(protocol, sample, azimuth, settings, scenario, repeat, until, at)
    request = request.model_copy(update={"mounted": mounted})
    if client := daemon_for(bench):
        run = client.call("POST", "/queue", request.model_dump(mode="json"))
    elif Client.find():
        raise InputError(f"the daemon owns another bench than {bench}")
    else:
        order = check_request(request, load_bench(bench))
        with Database() as database:
            run = order.submit(database).to_json()
    if as_json:
        print_json(run)
    else:
        times = [f", {word} {local_time(run[key])}" for key, word in TIMES.items() if run[key]]
        out.print(f"{'SIMULATED run' if run['simulated'] else 'Run'} {run['id']} is queued{''.join(times)}.")
    if any(queued["id"] == run["id"] and queued["waits_for"] == "mount" for queued in _queued()):
        tell(f"It waits for its sample: mount it, then run 'labd queue confirm {run['id']}'.")
    if client is None:
        tell("No daemon is running; 'labd serve' works through the queue.")


@app.command("list")
def list_(as_json: JsonFlag = False) -> None:
    """List the queued runs, in order."""
    (print_json if as_json else print_queue)(_queued())


@app.command()
def move(
    run_id: RunArgument, place: Annotated[int, typer.Argument(min=1, max=10**6, help="1 is the front.")]
) -> None:
    """Move a queued run to another place."""
    _change(
        ("PUT", f"/queue/{run_id}", {"place": place}), lambda queue, db: queue.move_run(db, run_id, place)
    )
    print_queue(_queued())


@app.command()
def remove(run_id: RunArgument) -> None:
    """Take a run out of the queue."""
    _change(("DELETE", f"/queue/{run_id}", None), lambda queue, db: queue.remove_run(db, run_id))
    print_queue(_queued())


@app.command()
def confirm(
    run_id: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="Default: the first that waits.")
    ] = None,
) -> None:
    """Say that a queued run's sample is now on the stage."""
    run = _change(("POST", "/mount", {"run_id": run_id}), lambda queue, db: queue.confirm_mount(db, run_id))
    out.print(f"On the stage: {sample_name(run)}.")
    ahead = list(takewhile(lambda other: other["id"] != run["id"], queued := _queued()))
    if len(ahead) < len(queued) and (waiting := [other for other in ahead if other["waits_for"] == "mount"]):
        tell(
            f"Run {waiting[0]['id']} is ahead, and waits for another sample; "
            f"'labd queue move {run['id']} 1' lets this one go first."
        )


def print_queue(queued: Sequence[Mapping[str, Any]]) -> None:
    from rich.table import Column, Table

    table = Table(
        "Place", "Run", Column("Sample", overflow="fold"), "Sweeps", "Starts", "", box=None, pad_edge=False
    )
    for place, run in enumerate(queued, start=1):
        sweeps = [str(run["repeat"] or ""), f"until {local_time(run['until'])}" * bool(run["until"])]
        starts = [local_time(run["start_at"]), "after 'labd queue confirm'" * (run["waits_for"] == "mount")]
        cells = [", ".join(filter(None, sweeps)), ", ".join(filter(None, starts)) or "in turn"]
        table.add_row(str(place), run["id"], sample_name(run), *cells, "SIMULATED" * run["simulated"])
    out.print(table if queued else "Nothing is queued.")


def _queued() -> Any:
    if client := Client.find():
        return client.call("GET", "/queue")

    from labd.store.database import Database
    from labd.store.queue import describe_queue

    with Database() as database, database.reading() as connection:
        return describe_queue(connection)


def _change(request: tuple[str, str, object], directly: Callable[[Any, Any], Any]) -> Any:
    if client := Client.find():
        return client.call(*request)

    from labd.bench.lock import is_marked
    from labd.store import queue
    from labd.store.database import Database
    from labd.store.runs import mark_crashed

    with Database() as database, database.writing() as connection:
        if not is_marked("run"):
            mark_crashed(connection)
        return directly(queue, connection).to_json()
