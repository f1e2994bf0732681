"""``labd coating``."""

import typer

app = typer.Typer(help="Predict and design anti-reflective coatings.", no_args_is_help=True)
