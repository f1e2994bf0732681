"""Commands for the daemon: serve, status, pause and abort."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from labd.cli.history import print_runs, sample_name
from labd.cli.options import BenchOption, ScenarioOption, TraceOption
from labd.cli.output import JsonFlag, out, print_json, printable, tell
from labd.daemon.client import Client
from labd.errors import InputError, LabdError

app = typer.Typer()

TROUBLES = {
    "hold": "hold",
    "retake": "retake",
    "fault": "instrument fault",
    "reconnected": "reconnection",
    "resumed": "resumption",
}
NO_DAEMON = "no daemon is running; a run started by hand is stopped with Ctrl-C in its terminal"


def daemon_for(bench: Path | None, trace: Path | None = None) -> Client | None:
    """The daemon, unless another bench than its own is named: then the lock will say who has the home."""
    client = Client.find()
    if client and bench:
        own = client.call("GET", "/status")["bench"]["path"]
        client = client if own is not None and Path(own).resolve() == bench.resolve() else None
    if client and trace:
        raise InputError("the daemon owns the bench; start it with 'labd serve --trace FILE' instead")
    return client


@app.command()
def serve(
    bench: BenchOption = None,
    scenario: ScenarioOption = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 8853, or any free one.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name by which others reach this computer.")
    ] = None,
    trace: TraceOption = None,
) -> None:
    """Own the bench, work through the queue, and serve the live page and the HTTP API."""
    from labd.bench.file import load_bench
    from labd.bench.lock import own_bench
    from labd.bench.simulation import read_scenario
    from labd.daemon import server
    from labd.runs.logs import keeping_logs

    bench_file, truth = load_bench(bench), read_scenario(scenario)
    with own_bench(bench_file.real_addresses, "labd serve"), keeping_logs(trace):
        raise typer.Exit(128 + server.serve(bench_file, truth, host, port, allow_host or (), tell))


@app.command()
def status(as_json: JsonFlag = False) -> None:
    """Show the bench now, the queue, and how the last 24 hours went."""
    if client := Client.find():
        found = client.call("GET", "/status") | {"daemon": client.url}
    else:
        from labd.results.listing import describe_lab
        from labd.store.database import Database

        with Database() as database:
            found = describe_lab(database) | {
                "bench": None,
                "progress": None,
                "moving": False,
                "curve": [],
                "daemon": None,
            }
    if as_json:
        print_json(found)
    else:
        _print_status(found)


@app.command()
def pause() -> None:
    """Stop the daemon's run in the safe state, and hold the queue until 'labd resume'."""
    if (client := Client.find()) is None:
        raise LabdError(NO_DAEMON)
    tell(f"The queue is held: {client.call('POST', '/pause')['queue_hold']['reason']}")


@app.command()
def abort(
    run_id: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="Default: the one on the bench.")
    ] = None,
) -> None:
    """End a run for good. Its readings are kept."""
    if client := Client.find():
        run = client.call("POST", "/abort", {"run_id": run_id})
    else:
        from labd.bench.lock import own_bench
        from labd.store.database import Database
        from labd.store.queue import abort_run
        from labd.store.runs import mark_crashed

        with own_bench([], "labd abort"), Database() as database, database.writing() as connection:
            mark_crashed(connection)
            run = abort_run(connection, run_id).to_json()
    tell(f"Run {run['id']} is {run['status']}: {run['reason']}")


def _print_status(found: dict[str, Any]) -> None:
    from labd.cli.queue import print_queue
    from labd.cli.watch import progress_line

    def line(text: str) -> None:
        out.print(printable(text), soft_wrap=True)

    bench, running, night = found["bench"], found["running"], found["night"]
    if bench:
        line(
            f"The daemon is at {found['daemon']}, with the {'SIMULATED ' * bench['simulated']}bench '{bench['name']}'."
        )
    else:
        line("No daemon is running; 'labd serve' starts one.")
    if found["left_unsafe"]:
        line(
            f"The bench of {found['left_unsafe']} is NOT known to be safe: its shutter may be open and its "
            "output on. Run 'labd safe'."
        )
    if running:
        line(f"Run {running['id']}, {sample_name(running)}, is running.")
    if found["moving"]:
        line("The stage is turning, for 'labd move'.")
    if found["progress"]:
        line(progress_line(found["progress"]))
    if found["queue_hold"]:
        line(f"The queue is held: {found['queue_hold']['reason']}. 'labd resume' lets it go on.")
    line("")
    print_queue(found["queue"])
    if night["runs"]:
        counts = [
            f"{count} {state}" for state, count in Counter(run["status"] for run in night["runs"]).items()
        ]
        sweeps = {"whole sweep": sum(run["sweeps_done"] for run in night["runs"])}
        tally = sweeps | {
            name: night["events"][kind] for kind, name in TROUBLES.items() if kind in night["events"]
        }
        details = ", ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in tally.items())
        line(f"\nThe last 24 hours: {', '.join(counts)}; {details}.")
        print_runs(night["runs"][:20])
        for run in night["runs"][:20]:
            if run["reason"]:
                line(f"Run {run['id']} {run['status']}: {run['reason']}")
