"""Commands for the daemon: serve, status, answer, pause and abort."""

import textwrap
from typing import Annotated

import typer

from labd.cli import late
from labd.cli.history import print_runs, sample_name
from labd.cli.options import BenchOption, ScenarioOption, TraceOption, open_lab
from labd.cli.output import SIGNALLED, JsonFlag, option, print_json, say, simulated_mark, tell
from labd.cli.queue import print_queue
from labd.daemon.client import Client
from labd.errors import InputError

app = typer.Typer()

RUNS_OF_THE_NIGHT = 20


@app.command(epilog="Example: labd serve --bench bench.toml")
def serve(
    bench: BenchOption = None,
    scenario: ScenarioOption = None,
    host: Annotated[str, option("ADDRESS", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int | None, option("N", "The default is 8853, or any free port.", min=0, max=65535)
    ] = None,
    allow_host: Annotated[
        list[str] | None, option("NAME", "A name by which others reach this computer.")
    ] = None,
    trace: TraceOption = None,
    results_only: Annotated[
        bool, option("--results-only", "Offer only the results, on a computer that has no bench.")
    ] = False,
) -> None:
    """Start the daemon. It owns the bench, works through the queue, and serves the page and the HTTP API."""
    if results_only:
        if bench or scenario or trace:
            raise InputError("--results-only uses no bench, so leave out --bench, --scenario and --trace")
        with late.keeping_logs():
            raise typer.Exit(SIGNALLED + late.server.serve_results(host, port, allow_host or (), tell))
    owner = late.BenchOwner(late.load_bench(bench), late.read_scenario(scenario))
    with owner.owning("labd serve"), late.keeping_logs(trace):
        raise typer.Exit(SIGNALLED + late.server.serve(owner, host, port, allow_host or (), tell))


@app.command(epilog="Example: labd status")
def status(
    seen: Annotated[
        bool, option("--seen", "Say that you have seen the news, so that they are shown no more.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what has happened since you last looked, the bench now, and the queue."""
    with open_lab() as lab:
        found = lab.status()
    url = lab.url if isinstance(lab, Client) else None
    if seen and found["news"]:
        late.note_seen(found["news"]["until"])
    if as_json:
        print_json({**found, "daemon": url})
        return
    if found["news"]:
        _print_news(found["news"])
    _print_bench(found, url)
    if archive := found.get("archive"):  # the daemon may be an older one
        say(archive["text"])
    say("")
    print_queue(found["queue"])
    if found["night"]["runs"]:
        say("\nThe latest runs:")
        print_runs(found["night"]["runs"][:RUNS_OF_THE_NIGHT])


@app.command(epilog="Example: labd answer 40.5", context_settings={"ignore_unknown_options": True})
def answer(
    number: Annotated[str, typer.Argument(metavar="[NUMBER]", help="The number that labd asks for.")] = "",
    skip: Annotated[bool, option("--skip", "Leave this step out, where that is allowed.")] = False,
) -> None:
    """Answer the request that 'labd status' shows, such as to turn the stage by hand."""
    with open_lab() as lab:
        request = lab.status()["request"]
        if request is None:
            raise InputError("labd is not waiting for an answer")
        value, is_skipped = late.parse_answer(request, number)
        lab.answer(request["id"], value, skip=skip or is_skipped)
    tell(f"Answered: {request['text']}")


@app.command(epilog="Example: labd pause")
def pause() -> None:
    """Stop the daemon's run in the safe state, and hold the queue until 'labd resume'."""
    with open_lab() as lab:
        hold = lab.pause()["queue_hold"]
    if hold is not None:
        tell(f"The queue is held: {hold['reason']}")


@app.command(epilog="Example: labd abort 7")
def abort(
    run_id: Annotated[
        str | None, typer.Argument(metavar="[RUN]", help="The default is the run on the bench.")
    ] = None,
) -> None:
    """End a run for good. Its readings are kept."""
    with open_lab() as lab:
        run = lab.abort(run_id)
    tell(f"Run {run['id']} is {run['status']}: {run['reason']}")


def _print_bench(found: "late.Status", url: str | None) -> None:
    bench, running, hold = found["bench"], found["running"], found["queue_hold"]
    if bench:
        say(f"The daemon is at {url}, with the {simulated_mark(bench['simulated'])}bench '{bench['name']}'.")
    elif url:
        say(f"The daemon is at {url}. It serves only results.")
    else:
        say("No daemon is running; 'labd serve' starts one.")
    for unsafe in found["unsafe"]:
        name = f"The bench of {unsafe['path']}" if unsafe["path"] else "The SIMULATED bench"
        say(
            f"{name} is NOT known to be safe: its shutter may be open and its output on. "
            f"The cause: {unsafe['reason']}. Run 'labd safe'."
        )
    if found["mount_doubt"]:
        say(f"The mount is in doubt. {found['mount_doubt']}")
    if running:
        say(f"Run {running['id']}, {sample_name(running)}, is running.")
    if found["task"] in ("move", "check"):
        say(f"The bench is in use for 'labd {found['task']}'.")
    if found["progress"]:
        say(late.progress_lines(found["progress"]))
    elif found["live"]:
        _print_live(found["live"])
    for instrument in found["instruments"]:
        if instrument["problem"] and not found["progress"]:
            say(f"The {instrument['role'].replace('_', ' ')} has a fault: {instrument['problem']}")
    if found["request"]:
        request = found["request"]
        say(f"labd is waiting for you: {request['text']} Then run '{_command_that_answers(request)}'.")
    if hold:
        say(f"The queue is held: {hold['reason']}\n'labd resume' lets it go on.")
        holders = [run for run in found["night"]["runs"] if run["id"] == hold["run_id"]]
        if holders and holders[0]["status"] == "failed":
            say(
                f"It tries that run again first. To give the run up, first type 'labd abort {hold['run_id']}'."
            )


def _command_that_answers(request: "late.RequestInfo") -> str:
    """For the mount of a queued run, this is the command that the queue's table names too."""
    if request["id"].startswith(late.MOUNT_REQUEST):
        return f"labd queue confirm {request['id'].removeprefix(late.MOUNT_REQUEST)}"
    return "labd answer NUMBER" if request["number"] else "labd answer"


def _print_live(live: "late.LiveValues") -> None:
    forms = [
        (live["angle_deg"], "{:.1f}°"),
        (live["irradiance_w_m2"], "{:.0f} W/m²"),
        (live["temperature_c"], "{:.1f} °C"),
    ]
    fresh = [
        form.format(read["value"])
        for read, form in forms
        if read["age_s"] is not None and read["age_s"] <= late.STALE_S
    ]
    if fresh:
        say(f"The bench reads {', '.join(fresh)}.")


def _print_news(news: "late.News") -> None:
    say(f"Since you last looked ('labd status --seen' clears this)\n  {news['summary']}")
    for line in news["lines"]:
        say(textwrap.indent(line["text"], "  "))
    say(f"  Next: {news['next_step']}\n")
