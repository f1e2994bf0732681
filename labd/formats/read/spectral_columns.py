"""Finds the columns of a table against wavelength, among its titles, notes and gaps."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from labd.errors import InputError
from labd.fitting.inputs import Floats
from labd.formats.read.cells.grid import Grid
from labd.formats.read.cells.numbers import Cell, cell_at, cell_text, count_numbers, is_missing, written
from labd.formats.read.layouts.headers import WORD_AND_UNIT, cells_of

MICROMETRE = r"([μu]m|micron|microm)"

_MICROMETRES_UP_TO = 200  # a table in nm that ended below this would hold no sunlight
_WAVELENGTH = re.compile(r"wave ?l|wellenl|longueur|longitud|lambda|λ|\b(wl|wvl\w*)\b|^\W*(nm|[μu]m)\W*$")
_VALUE_OF_WAVELENGTH = re.compile(r"\w ?\((λ|lambda)\)|^e ?λ")  # as in n(λ)
_NOT_WAVELENGTH = re.compile(r"\bev\b|energy|wave ?n|freq|hz\b")
_LENGTHS_NM = {r"\bnm\b|nanom": 1.0, rf"\b{MICROMETRE}": 1e3, r"å|angstr|[(\[]a[)\]]": 0.1, r"\bm\b": 1e9}
_UNIT_CELL = re.compile(r"\W.*\W|\W|\S{1,2}|.*/.*|a\.u\.|counts|micron.*")


@dataclass(frozen=True)
class Column:
    """One column of values, without its empty cells."""

    number: int  # from 1
    header: str  # empty where the file has none
    wavelength_nm: Floats
    values: Floats
    unit_nm: float  # of the wavelengths as they are written

    @property
    def words(self) -> str:
        return _plain(self.header)


@dataclass
class _Block:
    headers: list[str]
    rows: list[tuple[int, list[Cell]]] = field(default_factory=list)  # each with its line

    @property
    def axes(self) -> list[int]:
        return [place for place, header in enumerate(self.headers) if _names_the_wavelength(header)]


def spectral_columns(grid: Grid) -> list[Column]:
    """Return the columns of every table in the grid. If a header names the wavelength, only such tables count."""
    blocks = _split_blocks(_upright(grid))
    named = [block for block in blocks if block.axes]
    return [column for block in named or blocks[-1:] for column in _columns_of(block, grid)]


def _plain(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header[:100]).lower().replace("_", " ").split())


def _names_the_wavelength(header: str) -> bool:
    words = _plain(header)
    return bool(_WAVELENGTH.search(words)) and not _VALUE_OF_WAVELENGTH.search(words)


def _upright(grid: Grid) -> Grid:
    """Turn a table whose wavelengths run along a row. It may go on in further blocks."""
    pieces: list[list[list[Cell]]] = []
    margin = 0  # the column of the first wavelength
    for row in grid.rows[:500]:
        start = next((i for i, cell in enumerate(row) if isinstance(cell, float)), 0)
        label = " ".join(cell for cell in row[:start] if isinstance(cell, str))
        if label and _names_the_wavelength(label) and count_numbers(row) >= (1 if pieces else 3):
            pieces.append([])
            margin = start
        elif not label and count_numbers(row) > 1:
            return grid
        if label and pieces and count_numbers(row):
            pieces[-1].append([label, *row[start if grid.split_at_spaces else margin :]])
    if not pieces or any(len(piece) < 2 for piece in pieces):
        return grid
    if grid.split_at_spaces and any(len(row) != len(piece[0]) for piece in pieces for row in piece):
        raise InputError(f"{grid.source}: the rows differ in length; write NaN for a missing value")
    rows = [list(column) for piece in pieces for column in zip_longest(*piece)]
    return replace(grid, rows=rows, lines=list(range(1, len(rows) + 1)), spaced_lines=())


def _split_blocks(grid: Grid) -> list[_Block]:
    blocks: list[_Block] = []
    free = 0  # the first row after the last row of data
    for index, row in enumerate(grid.rows):
        first = next((cell for cell in row if cell is not None), None)
        if not count_numbers(row) or str(first).startswith("#"):
            continue
        headers = _header_above(grid, free, index) if index > free else []
        is_new = bool(headers) and (not blocks or headers != blocks[-1].headers)
        axes = (_Block(headers) if is_new or not blocks else blocks[-1]).axes
        axis = cell_at(row, axes[0]) if axes else first
        # A row such as "Integration time, 100" is a note. One such as "4O0, 0.5" is a fault, and is refused later.
        is_faulty = bool(blocks) and not is_new and bool(re.match(r"\d", str(axis))) and len(row) > 1
        if not (isinstance(axis, float) or is_faulty or (len(axes) > 1 and axis is None)):
            continue
        if grid.split_at_spaces and 2 * count_numbers(row) < len(row):
            continue
        if is_new or not blocks:
            blocks.append(_Block(headers))
        blocks[-1].rows.append((grid.lines[index], row))
        free = index + 1
    return blocks


def _header_above(grid: Grid, first: int, data: int) -> list[str]:
    """Return the nearest line that names the axis, with its units. Else return the first table's nearest names."""
    lines = [_names_in(grid, index, data) for index in range(max(first, data - 6), data)]
    lines = [names for names in lines if sum(map(bool, names)) > 1]
    has_units = len(lines) > 1 and all(_UNIT_CELL.fullmatch(_plain(name)) for name in lines[-1] if name)
    if has_units and _names_an_axis(lines[-2]):
        lines[-2:] = [[" ".join(pair).strip() for pair in zip_longest(*lines[-2:], fillvalue="")]]
    naming = [names for names in lines if _names_an_axis(names)]
    if naming:
        return naming[-1]
    return lines[-1] if lines and first == 0 else []


def _names_an_axis(names: Sequence[str]) -> bool:
    return any(_names_the_wavelength(name) or _NOT_WAVELENGTH.search(_plain(name)) for name in names)


def _names_in(grid: Grid, index: int, data: int) -> list[str]:
    row = grid.rows[index]
    if count_numbers(row) and not any(isinstance(cell, str) and _names_the_wavelength(cell) for cell in row):
        return []
    names = cells_of(grid, index, data)
    if names is not None:
        return names
    # With single spaces, a unit belongs to the word before it, and a table of two columns has one other name.
    words: list[str] = []
    for word in WORD_AND_UNIT.findall(grid.text_of(index).strip().lstrip("#%")):
        if words and re.fullmatch(r"in|nm|[μu]m|.*/.*", _plain(word)):
            words[-1] += f" {word}"
        else:
            words.append(word)
    width = len(grid.rows[data])
    if words and _names_the_wavelength(words[0]) and width == 2:
        return [words[0], " ".join(words[1:])]
    return words if len(words) == width else []


def _columns_of(block: _Block, grid: Grid) -> list[Column]:
    """Each column of values belongs to the nearest column of wavelengths on its left, or else to the first."""
    places = sorted({place for _, row in block.rows for place, c in enumerate(row) if isinstance(c, float)})
    axes = [place for place in block.axes if place in places] or places[:1]
    for line, row in block.rows if grid.split_at_spaces else ():
        if len(row) <= places[-1]:
            raise InputError(f"{grid.source}, row {line} is short of a cell; write NaN for a missing value")
    # An empty column with a name stays, since an empty k must not read as a clear material.
    empty = [
        p
        for p, name in enumerate(block.headers)
        if name and all(is_missing(cell_at(r, p)) for _, r in block.rows)
    ]
    found = []
    for place in sorted({*places, *empty} - set(axes)):
        header = cell_text(cell_at(block.headers, place))
        if not header and place < axes[0]:
            continue  # a row number
        axis = max((each for each in axes if each < place), default=axes[0])
        wavelength, values = (_numbers(block, each, grid.source) for each in (axis, place))
        if block.axes and _is_the_axis_again(header, wavelength * values):
            continue
        unit_nm = _wavelength_unit_nm(block, axis, wavelength, grid.source)
        known = np.isfinite(wavelength) & np.isfinite(values)
        wavelength_nm = np.round(wavelength[known] * unit_nm, 9)  # 1.2 µm must be 1200 nm exactly
        found.append(Column(place + 1, header, wavelength_nm, values[known], unit_nm))
    return found


def _is_the_axis_again(header: str, products: Floats) -> bool:
    """An energy or a frequency times its wavelength is constant. A header may also name eV for another reason."""
    known = products[np.isfinite(products)]
    return bool(_NOT_WAVELENGTH.search(_plain(header))) and np.allclose(known, known[:1], rtol=0.05, atol=0)


def _numbers(block: _Block, place: int, source: str) -> Floats:
    cells: Sequence[Cell] = [cell_at(row, place) for _, row in block.rows]
    for (line, _), cell in zip(block.rows, cells, strict=True):
        if problem := written(cell).problem:
            raise problem
        if not isinstance(cell, float) and not is_missing(cell):
            raise InputError(
                f"{source}, row {line}: column {place + 1} holds '{cell:.40}'; give a number or drop the row"
            )
    return np.array([cell if isinstance(cell, float) else np.nan for cell in cells])


def _wavelength_unit_nm(block: _Block, axis: int, values: Floats, source: str) -> float:
    header = _plain(cell_text(cell_at(block.headers, axis)))
    if _NOT_WAVELENGTH.search(header):
        raise InputError(f"{source} is tabulated against '{header}'; convert that column to wavelength in nm")
    stated = _plain(written(cell_at(block.rows[0][1], axis)).unit) or header
    for pattern, unit_nm in _LENGTHS_NM.items():
        if re.search(pattern, stated):
            return unit_nm
    if np.nanmax(values) > _MICROMETRES_UP_TO:
        return 1.0
    if _WAVELENGTH.search(header):
        return 1e3
    raise InputError(
        f"{source}: the first column runs from {np.nanmin(values):g} to {np.nanmax(values):g}, which may be µm or "
        "eV; head it 'wavelength_um', or give it in nm"
    )
