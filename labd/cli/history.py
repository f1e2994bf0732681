"""Commands that look at stored runs: runs, show and events."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import typer

from labd.cli.output import JsonFlag, out, print_json, printable, tell

app = typer.Typer()

RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run's number, or 'last'.")]
RUNS_IN_A_TABLE = 40


def local_time(timestamp: str | None) -> str:
    return f"{datetime.datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M}" if timestamp else ""


def sample_name(run: Mapping[str, Any]) -> str:
    return printable(run["sample_id"] or "(unnamed)") + (
        f" at {run['azimuth_deg']:g}°" if run["azimuth_deg"] else ""
    )


def print_runs(runs: Iterable[Mapping[str, Any]]) -> None:
    from rich.table import Column, Table

    table = Table(
        "Run",
        "Started",
        Column("Sample", overflow="fold"),
        "Status",
        "a_r",
        "Verdict",
        "",
        box=None,
        pad_edge=False,
    )
    for run in runs:
        a_r = "" if run["a_r"] is None else f"{run['a_r']:.4f}"
        mark = "SIMULATED" * run["simulated"]
        table.add_row(
            run["id"],
            local_time(run["started_at"]),
            sample_name(run),
            run["status"],
            a_r,
            run["verdict"],
            mark,
        )
    out.print(table)


@app.command()
def runs(
    limit: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**9, metavar="N", help=f"Default: {RUNS_IN_A_TABLE} in the table, all in JSON."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the stored runs, newest first."""
    from labd.results.listing import find_runs
    from labd.store.database import Database

    with Database() as database:
        found = [
            run.to_json() for run in find_runs(database, limit or (None if as_json else RUNS_IN_A_TABLE))
        ]
    if as_json:
        print_json(found)
    elif found:
        print_runs(found)
        if limit is None and len(found) == RUNS_IN_A_TABLE:
            tell("--limit shows more.")
    else:
        tell("There are no runs yet; 'labd run iam-001' makes one.")


@app.command()
def show(
    run_id: RunArgument,
    again: Annotated[
        bool, typer.Option("--again", help="Derive the result anew from the readings, and keep that.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a run's result."""
    from labd.results import load_run

    document = load_run(run_id, again=again)
    if as_json:
        print_json(document)
    else:
        from labd.cli.summary import print_result

        print_result(document)


@app.command()
def events(run_id: RunArgument, as_json: JsonFlag = False) -> None:
    """Show a run's log: holds, retakes, faults and reconnections."""
    from labd.cli.watch import event_line
    from labd.results.listing import find_events, find_run
    from labd.store.database import Database

    with Database() as database:
        run, found = find_run(database, run_id), find_events(database, run_id)
    if as_json:
        print_json(found)
    else:
        lines = [f"{'SIMULATED ' * run.simulated}run {run.id}, {run.status}", *map(event_line, found)]
        out.print(printable("\n".join(lines)), soft_wrap=True)
