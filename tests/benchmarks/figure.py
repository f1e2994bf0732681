"""One measured figure, and the table that shows them."""

from dataclasses import dataclass

from rich.console import Console
from rich.table import Table


@dataclass
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None  # None: there is no target, or its peer is not installed


def show(figures):
    table = Table("What", "Measured", "Target", "")
    for figure in figures:
        table.add_row(
            figure.what, figure.measured, figure.target, {True: "met", False: "MISS", None: ""}[figure.met]
        )
    Console(markup=False).print(table)
