"""A result on the terminal."""

import re
import textwrap
from itertools import zip_longest

from rich.cells import cell_len

from labd.cli.output import out
from labd.model.result import SIMULATED_NOTICE, Result
from labd.report.blocks import Text, TextTable
from labd.report.summary import one_screen, summarize

_STYLES = {"pass": "green", "warning": "yellow", "fail": "red", "headline": "bold", "note": "dim"}
_LABEL_WIDTH = 13
_WIDTH = 80
_NARROWEST_COLUMN = 12


def exit_status(result: Result) -> int:
    """Return 1 if the run has not completed or its validation failed. Otherwise return 0, even for warnings."""
    return 1 if result.status != "completed" or result.verdict == "fail" else 0


def print_result(result: Result, *, in_full: bool = False, is_stored: bool = True) -> None:
    runs = " ".join(member.run_id for member in result.members)
    more = f"'labd show {runs} --all'" if is_stored else "--all"
    print_parts(summarize(result) if in_full else one_screen(result, more), is_simulated=result.is_simulated)


def print_parts(parts: list[Text | TextTable], *, is_simulated: bool) -> None:
    if is_simulated:
        out.print(SIMULATED_NOTICE, style="bold reverse")
    is_below_a_table = False
    for part in parts:
        if not isinstance(part, Text):
            print_table(part)
            is_below_a_table = True
            continue
        if part.status == "paragraph" or (part.label and (is_below_a_table or part.status == "headline")):
            out.print()
            is_below_a_table = False
        print_line(part.label, part.text, _STYLES.get(part.status, ""))


def _harmless(text: str) -> str:
    """A control character in a user's text could steer the terminal; a special space may not print."""
    return re.sub("[\x00-\x1f\x7f-\x9f\xa0\u2007]", " ", text)


def print_line(label: str, text: str, style: str = "") -> None:
    """Print wrapped text beside its label."""
    indent, lines = label.ljust(_LABEL_WIDTH) if label else "", []
    for paragraph in text.split("\n"):
        below = " " * len(indent)
        width = min(out.width, _WIDTH)
        lines += textwrap.wrap(
            paragraph, width, initial_indent=indent, subsequent_indent=below, break_on_hyphens=False
        )
        indent = below
    out.print("\n".join(map(_harmless, lines)), style=style, soft_wrap=True)


def print_table(table: TextTable, *, wraps: bool = True) -> None:
    """Print plain columns, so that a pipe gets the same as a terminal. The widest columns of text wrap."""
    rows = [table.headers, *table.rows]
    widths = [max(cell_len(row[index]) for row in rows) for index in range(len(table.headers))]
    while wraps and table.text_columns and sum(widths) + 2 * (len(widths) - 1) > _WIDTH:
        widest = max(table.text_columns, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_COLUMN:
            break
        widths[widest] -= 1
    out.print()
    if table.title:
        print_line("", table.title)
    for number, row in enumerate(rows):
        cells = [
            textwrap.wrap(cell, max(width, 1)) if index in table.text_columns else [cell.rjust(width)]
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        for parts in zip_longest(*cells, fillvalue=""):
            line = "  ".join(
                part + " " * (width - cell_len(part)) for part, width in zip(parts, widths, strict=True)
            )
            out.print(_harmless(line).rstrip(), style="" if number else "bold", soft_wrap=True)
