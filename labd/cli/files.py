"""Commands that work on results: fit, export, report and compare."""

import typer

app = typer.Typer()
