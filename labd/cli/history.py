"""Commands for stored runs: runs, show, events and amend."""

import shlex
from collections.abc import Sequence
from typing import Annotated

import typer

from labd.cli import late
from labd.cli.output import AllFlag, JsonFlag, option, print_json, printable, say, simulated_mark, tell
from labd.cli.records import InstrumentOption
from labd.home import local_time
from labd.protocol.model import RunInfo

app = typer.Typer()

RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run's number, or 'last'.")]
RUNS_IN_A_TABLE = 40


def sample_name(run: RunInfo) -> str:
    name = printable(run["sample_id"] or "(unnamed)")
    return f"{name} at {run['azimuth_deg']:g}°" if run["azimuth_deg"] else name


def print_runs(runs: Sequence[RunInfo]) -> None:
    columns = {
        "Run": [run["id"] for run in runs],
        "Started": [local_time(run["started_at"]) for run in runs],
        "Sample": [sample_name(run) for run in runs],
        "Customer": [printable(run.get("customer") or "") for run in runs],
        "Status": [str(run["status"]) for run in runs],
        "a_r": ["" if run["a_r"] is None else f"{run['a_r']:.4f}" for run in runs],
        "Verdict": [_verdict(run) for run in runs],
        "": ["SIMULATED" if run["simulated"] else "" for run in runs],
    }
    if not any(columns["Customer"]):
        del columns["Customer"]
    rows = list(zip(*columns.values(), strict=True))
    late.print_table(late.TextTable(list(columns), rows, text_columns=range(len(columns))), wraps=False)


def _verdict(run: RunInfo) -> str:
    """An alignment or a survey has no verdict, so its purpose is shown in that place."""
    purpose = run.get("purpose", "measurement")
    if run.get("withdrawn"):
        return "withdrawn"
    return (run["verdict"] or "") if purpose == "measurement" else f"({purpose})"


@app.command(epilog="Example: labd runs --customer acme --since 2026-03-01")
def runs(
    sample: Annotated[str | None, option("TEXT", "List only runs whose sample's name contains this.")] = None,
    customer: Annotated[
        str | None, option("TEXT", "List only runs whose customer's name contains this.")
    ] = None,
    since: Annotated[
        str | None, option("DATE", "List only runs from this day on, such as 2026-03-01.")
    ] = None,
    until: Annotated[str | None, option("DATE", "List only runs up to the end of this day.")] = None,
    limit: Annotated[
        int | None,
        option(
            "N",
            f"List at most this many. The default is {RUNS_IN_A_TABLE} in the table, and all in JSON.",
            min=1,
            max=10**9,
        ),
    ] = None,
    instrument: InstrumentOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the stored runs, newest first, or find some by sample, customer, date and instrument."""
    most = limit or (None if as_json else RUNS_IN_A_TABLE)
    found = late.list_runs(
        sample=sample, customer=customer, since=since, until=until, limit=most, instrument=instrument
    )
    if as_json:
        print_json(found)
    elif found:
        print_runs(found)
        if limit is None and len(found) == RUNS_IN_A_TABLE:
            tell(f"These are the newest {RUNS_IN_A_TABLE} runs. Give --limit to see more.")
    elif sample or customer or since or until or instrument:
        tell("No run matches.")
    else:
        tell("There are no runs yet. 'labd run' makes one.")


@app.command(epilog="Example: labd show last")
def show(
    run_ids: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="A run's number, or 'last'. Several are combined.")
    ],
    in_full: AllFlag = False,
    again: Annotated[
        bool, option("--again", "Derive the result anew from the readings, and keep that.")
    ] = False,
    facts: Annotated[
        bool, option("--facts", "List each value that the result was made from, with its origin.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a run's result."""
    result = late.as_one(run_ids, [late.Result(late.load_run(each, again=again)) for each in run_ids])
    if as_json:
        print_json(result.document)
    elif facts:
        late.print_parts([late.facts_table(result)], is_simulated=result.is_simulated)
    else:
        late.print_result(result, in_full=in_full)


@app.command(epilog="Example: labd events 7")
def events(run_id: RunArgument, as_json: JsonFlag = False) -> None:
    """Show a run's log: its waits, retakes, faults and reconnections."""
    with late.Database() as database:
        run, found = late.find_run(database, run_id), late.find_events(database, run_id)
    if as_json:
        print_json(found)
    else:
        say(f"{simulated_mark(run.simulated)}run {run.id}, {run.status}")
        say("\n".join(map(late.event_line, found)))


@app.command(epilog='Example: labd amend 7 8 --set sample_id=M17 --reason "The name was mistyped."')
def amend(
    run_ids: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="The number of each run to amend, or 'last'.")
    ],
    settings: Annotated[
        list[str],
        option(
            "--set KEY=VALUE",
            "The right value, such as sample_id=M17, customer=Acme or cover_mm=3.2. You can repeat it.",
        ),
    ],
    reason: Annotated[str, option("TEXT", "Why the value changes. The report prints it.")],
    author: Annotated[
        str | None, option("--by NAME", "Who makes the change. The default is your login name.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct the description of runs. The old value is kept, and the readings never change."""
    amended = late.amend_runs(run_ids, late.parse_settings(settings), reason=reason, author=author)
    if as_json:
        print_json(amended.documents[0] if len(run_ids) == 1 else amended.documents)
    else:
        for document in amended.documents:
            run_id = document["run"]["id"]
            if int(run_id) in amended.unchanged:
                tell(f"Run {run_id} already has those values.")
                continue
            tell(f"Run {run_id} is amended. Its report lists these amendments:")
            for amendment in late.amendments_of(document):
                tell(f"  {late.in_words(amendment)}")

    for note in amended.notes:
        tell(note)
    options = ["--set", f"sample_id={amended.documents[0]['run']['sample_id']}", "--reason", reason]
    if author:
        options += ["--by", author]
    for old_name, others in amended.namesakes.items():
        ids = [str(other) for other in others]
        who = f"Run {ids[0]} still has" if len(ids) == 1 else f"Runs {', '.join(ids)} still have"
        what = f"the name '{old_name}'" if old_name else "no name"
        tell(f"{who} {what}. If that is wrong too, type:")
        tell(f"  labd amend {' '.join(map(_quoted, [*ids, *options]))}")


def _quoted(word: str) -> str:
    """Quote a word for the shell. Double quotes also work on Windows, so they are used where they are safe."""
    quoted = shlex.quote(word)
    if quoted == word or set(word) & set('"$`\\!'):
        return quoted
    return f'"{word}"'
