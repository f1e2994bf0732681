"""Turns the bytes of a text table or a workbook into rows of cells, with the numbers parsed."""

import csv
import io
import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from labd.errors import InputError, NeedsOption
from labd.formats.options import DecimalMark
from labd.formats.read.cells import calamine_child
from labd.formats.read.cells.numbers import (
    Cell,
    count_numbers,
    parse_numbers,
    plain_text,
    readings_of,
    with_margin,
    with_unit,
)
from labd.userfiles import MAX_FILE_BYTES, decode, suggest

MAX_CELLS = 2_000_000
MAX_UNPACKED_BYTES = 40_000_000

_CHILD_LIMIT_S = 60
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

NumberedRows = Iterator[tuple[int, Sequence[Cell]]]


@dataclass(frozen=True)
class Sheet:
    name: str
    is_visible: bool
    rows: Callable[[], NumberedRows]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def sheets_of(content: bytes, name: str) -> list[Sheet]:
    """Open an .xlsx, .xls or .ods file. A damaged file raises whatever the library raises."""
    if content.startswith(_OLD_EXCEL):
        return _calamine_sheets(content, name)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        members = archive.namelist()
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {unpacked / 1e6:.0f} MB, past the limit of "
            f"{MAX_UNPACKED_BYTES // 1_000_000} MB; save the table by itself"
        )
    if "content.xml" in members or "xl/workbook.bin" in members:
        return _calamine_sheets(content, name)
    return _xlsx_sheets(content)


def _xlsx_sheets(content: bytes) -> list[Sheet]:
    import openpyxl

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return [
        Sheet(page.title, page.sheet_state == "visible", partial(_xlsx_rows, page))
        for page in book.worksheets
    ]


def _xlsx_rows(page: Any) -> NumberedRows:
    page.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for line, row in enumerate(page.iter_rows(), 1):
            yield line, [_cell(cell.value, cell.number_format or "") for cell in row] or [None]


def _calamine_sheets(content: bytes, name: str) -> list[Sheet]:
    command = [sys.executable, "-P", calamine_child.__file__, str(MAX_CELLS)]
    ended = subprocess.run(command, input=content, capture_output=True, timeout=_CHILD_LIMIT_S, check=False)
    if ended.returncode == calamine_child.PROTECTED:
        raise InputError(f"{name} is protected by a password; save a copy without one")
    if ended.returncode == calamine_child.TOO_LARGE or b"memory allocation" in ended.stderr:
        raise InputError(
            f"{name} has a sheet that is past the limit of {MAX_CELLS:,} cells; save the table by itself"
        )
    if ended.returncode:
        raise ValueError("it is damaged, or of another kind")

    def numbered(rows: list[list[object]]) -> NumberedRows:
        return ((line, [_cell(value) for value in row]) for line, row in enumerate(rows, 1))

    return [
        Sheet(title, is_visible, partial(numbered, rows))
        for title, is_visible, rows in json.loads(ended.stdout)
    ]


def _cell(value: object, number_format: str = "") -> Cell:
    if isinstance(value, list):  # a value with its format
        return _cell(*value)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return str(value)
    # A percent format shows a hundred times the stored value. A quoted or escaped % is only a label.
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return with_unit(100 * value, "%")
    return float(value)


SPACES = " "

_SAMPLED_LINES = 400
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
# A word, with the ± before it and the unit after it. A lone A or V after a whole number may be a label.
_TOKEN = re.compile(
    r'"[^"]*"|\([\d.,]+ ?± ?[\d.,]+\)(?: ?%)?|'
    r"(?i:sample|cell|module) (?:[A-Z]|\d{1,3})(?= {2,}[-+±]?\d)|"  # a label in a text with aligned columns
    r"(?:± {0,2})?(?:\d*[.,]\d+ [AVW](?!\S)|"
    r"\S+(?:(?<=\d)(?: +[%°]C?| (?:deg(?:rees?)?|[mµun][AVW]|W/m[²2]|nm))(?!\S))?)"
)


def trim(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def tokens_of(line: str) -> list[re.Match[str]]:
    """Return the cells of a line that is split at spaces, each with its place in the line."""
    return list(_TOKEN.finditer(plain_text(line.expandtabs())))


def _cell_of(token: str) -> str:
    """A colon may follow an angle, as in ``10°: 0.998``."""
    cell = " ".join(token.strip('"').split())
    return cell[:-1] if cell.endswith("°:") else cell


def split_lines(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line. Raises csv.Error for a quotation that never ends."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            yield number, [_cell_of(token[0]) for token in tokens_of(line)]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    for row in reader:
        # A cell may hold a line break, but not the numbers of a row.
        lines_in_cells = (line for cell in row if "\n" in cell for line in cell.split("\n"))
        if reader.line_num > start and any(
            len(_numbers_in(line.split(delimiter))) > 1 for line in lines_in_cells
        ):
            raise csv.Error
        yield start, row
        start = reader.line_num + 1


def find_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that makes a table of numbers. A comma or a space may also stand inside a number."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: len(filled) // _SAMPLED_LINES + 1]
    if 2 * sum(bool(readings_of(trim(line))) and "," not in line for line in sample) > len(sample):
        return "\t"  # one cell on each line
    rows, digits = {}, {}
    for delimiter in ("\t", ";", "|", ",", SPACES):
        by_line = (_numbers_of_line(line, delimiter) for line in sample)
        numeric = [numbers for numbers in by_line if len(numbers) > 1]
        rows[delimiter] = len(numeric)
        digits[delimiter] = sum(char.isdigit() for numbers in numeric for char in "".join(numbers))
    if not any(rows.values()):
        return max(",;\t", key=lambda delimiter: sum(delimiter in line for line in sample))
    plain = max("\t;|", key=rows.__getitem__)
    if 2 * rows[plain] > max(rows.values()):
        return plain
    return max((",", SPACES), key=digits.__getitem__)


def _numbers_of_line(line: str, delimiter: str) -> list[str]:
    if delimiter != SPACES:
        return _numbers_in(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    words = [_cell_of(token[0]) for token in tokens_of(line)]
    numbers = _numbers_in(words)
    return numbers if 3 * len(numbers) >= len(words) else []  # a sentence holds numbers too


def _numbers_in(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if readings_of(trim(cell))]


MAX_ROWS = 100_000

_MARKS = {"point": ".", "comma": ",", None: None}
_LONGEST_LINE = 100_000


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. A cell is a finite float, trimmed text, or None. Rows differ in length."""

    source: str  # for messages: the file's name, and the sheet's
    rows: list[list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # each row's number in the file, from 1
    sheet: str | None = None
    spaced_lines: Sequence[str] = ()  # every line of a text whose cells are parted by spaces

    @property
    def split_at_spaces(self) -> bool:
        """In such a text a name may be cut in two, and a missing cell shifts the rest of its row."""
        return bool(self.spaced_lines)

    def text_of(self, index: int) -> str:
        """Return a row as one line of text."""
        if self.split_at_spaces:
            return self.spaced_lines[self.lines[index] - 1]
        cells = (cell for cell in self.rows[index] if cell is not None)
        return " ".join(cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells)


def read_grids(
    content: bytes, name: str, sheet: str | None = None, decimal: DecimalMark | None = None
) -> list[Grid]:
    """Return one grid for a text file. For a workbook, return the sheet that is asked for, or each visible one."""
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    if is_workbook(content):
        grids = _workbook_grids(content, name, sheet)
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook, so --sheet does not apply")
    else:
        grids = [_text_grid(decode(content), name)]
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise InputError(f"{name} is empty" if sheet is None else f"{name}: sheet '{sheet}' is empty")
    for grid in grids:
        parse_numbers(grid.rows, grid.lines, grid.source, _MARKS[decimal])
        for row in grid.rows:
            _join_margins(row)
    return grids


def read_grid(
    content: bytes, name: str, sheet: str | None = None, decimal: DecimalMark | None = None
) -> Grid:
    """Return the file's one table. A workbook with numbers on several sheets needs ``sheet``."""
    grids = read_grids(content, name, sheet, decimal)
    tables = [grid for grid in grids if sum(count_numbers(row) > 1 for row in grid.rows) > 1]
    if len(tables) > 1:
        names = ", ".join(f"'{grid.sheet}'" for grid in tables)
        raise NeedsOption(f"{name} has tables on the sheets {names}", "choose one with --sheet")
    return (tables or grids)[0]


def _join_margins(row: list[Cell]) -> None:
    """A spreadsheet may hold a value, the sign ± and the margin in three cells."""
    for index, cell in enumerate(row[1:-1], 1):
        if isinstance(cell, str) and len(cell) < 4 and plain_text(cell) == "±":
            value, margin = row[index - 1], row[index + 1]
            if isinstance(value, float) and isinstance(margin, float):
                row[index - 1 : index + 2] = [with_margin(value, margin), None, None]


def _collect(numbered: Iterable[tuple[int, Sequence[Cell]]], grid: Grid) -> Grid:
    cells = 0
    for line, raw in numbered:
        cells += len(raw)
        if cells > MAX_CELLS or len(grid.rows) > MAX_ROWS:
            raise _too_large(grid.source)
        row = [
            (cell.strip() if cell.isascii() else trim(cell)) or None if isinstance(cell, str) else cell
            for cell in raw
        ]
        while row and row[-1] is None:
            row.pop()
        if row:
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {MAX_ROWS:,} rows and {MAX_CELLS:,} cells; save the table by itself"
    )


def _text_grid(content: str, name: str) -> Grid:
    if content.startswith("%PDF-"):
        raise InputError(f"{name} is a PDF file. Copy its table into a text file, and give labd that file")
    if len(re.findall(r"[\x00-\x08]", content[:2000].rstrip("\x00"))) > 2:
        raise InputError(f"{name} is not text; labd reads text tables, workbooks, text PAN files and JSON")
    if content.count("\n") > 2 * MAX_ROWS:
        raise _too_large(name)
    lines = content.rstrip("\x00").split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{name} has a line of over {_LONGEST_LINE:,} characters; write one row to a line")
    delimiter = find_delimiter(lines)
    grid = Grid(name, spaced_lines=lines if delimiter == SPACES else ())
    try:
        return _collect(split_lines(lines, delimiter), grid)
    except csv.Error as error:
        row = grid.lines[-1] + 1 if grid.lines else 1
        raise InputError(f"{name}: the quotation mark opened in row {row} is not closed") from error


def _workbook_grids(content: bytes, name: str, wanted: str | None) -> list[Grid]:
    try:
        return [
            _collect(sheet.rows(), Grid(f"{name}, sheet '{sheet.name}'", sheet=sheet.name))
            for sheet in _choose_sheets(sheets_of(content, name), name, wanted)
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{name} is not a readable .xlsx, .xls or .ods workbook; save it again, or save it as .csv"
        ) from error


def _choose_sheets(sheets: Sequence[Sheet], name: str, wanted: str | None) -> list[Sheet]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.is_visible]
    named = [sheet for sheet in sheets if sheet.name.strip().casefold() == wanted.strip().casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not (named or numbered):
        raise InputError(
            f"{name} has no sheet '{wanted}'; {suggest(wanted, (sheet.name for sheet in sheets))}"
        )
    return named or numbered
