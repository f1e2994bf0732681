"""``labd sim``."""

import time
from pathlib import Path
from typing import Annotated

import typer

from labd.cli.options import ScenarioOption
from labd.cli.output import tell

app = typer.Typer(help="The simulated bench on real wires.", no_args_is_help=True)


@app.command()
def serve(
    write_bench: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the bench file that reaches them.")
    ],
    scenario: ScenarioOption = None,
    bench: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Other instruments than the default ones: see 'labd init --simulated'."
        ),
    ] = None,
) -> None:
    """Serve the simulated instruments on loopback TCP and ptys, until Ctrl-C."""
    from labd.bench.file import load_bench, simulated_bench
    from labd.bench.serving import serving
    from labd.bench.simulation import read_scenario
    from labd.runs.control import catching_signals

    file = load_bench(bench) if bench else simulated_bench()
    with (
        catching_signals(lambda stop: None) as caught,
        serving(file, read_scenario(scenario), write_bench) as server,
    ):
        for role, entry in file.entries.items():
            tell(f"SIMULATED {role} ({entry.settings.driver}): {server.addresses[entry.address]}")
        tell(f"In another terminal: labd run iam-001 --bench {write_bench}")
        while not caught:
            time.sleep(0.1)
    raise typer.Exit(128 + caught[0])
