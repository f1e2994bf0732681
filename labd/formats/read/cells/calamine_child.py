"""Reads an .xls or .ods workbook from standard input, and prints its sheets as JSON.

This runs as a process of its own. A small file can make calamine ask for gigabytes, and calamine then aborts
the whole process. That must not happen to a daemon that is measuring.

calamine does not tell a number's format, so that is found here too. A cell that has one is printed as [value, format].
"""

import contextlib
import io
import json
import re
import sys
import zipfile
from typing import Any

MEMORY_BYTES = 1_000_000_000
TOO_LARGE = 3  # exit statuses
PROTECTED = 4
UNREADABLE = 5

_PERCENT_MARK = "\ue000"  # from Unicode's private area
_PERCENT_CELL = re.compile(rb"""<table:[\w-]*table-cell [^<>]*office:value-type=["']percentage["'][^<>]*>""")


def _with_percentages_marked(content: bytes) -> bytes:
    """In an .ods file, turn each percentage into a text: the mark, and then its value."""

    def marked(cell: re.Match[bytes]) -> bytes:
        return re.sub(rb"office:value=(.)", rb"office:string-value=\1" + _PERCENT_MARK.encode(), cell[0])

    if not content.startswith(b"PK"):
        return content
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, _PERCENT_CELL.sub(marked, old.read(name)) if name == "content.xml" else old.read(name)
            )
    return changed.getvalue()


def _unmarked(cell: object) -> object:
    return [float(cell[1:]), "%"] if isinstance(cell, str) and cell.startswith(_PERCENT_MARK) else cell


def _add_xls_formats(content: bytes, sheets: list[list[Any]]) -> None:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    for name, _, rows in sheets:
        for row, cells in zip(rows, book.sheet_by_name(name).get_rows(), strict=False):
            for place, cell in enumerate(cells[: len(row)]):
                if cell.ctype == xlrd.XL_CELL_NUMBER:
                    row[place] = [
                        row[place],
                        book.format_map[book.xf_list[cell.xf_index].format_key].format_str,
                    ]


def main(most_cells: int) -> None:
    import python_calamine as calamine

    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    sheets: list[list[Any]] = []
    content = sys.stdin.buffer.read()
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_with_percentages_marked(content)))
        for each in book.sheets_metadata:
            if each.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(each.name)
            last_row, last_column = sheet.end or (0, 0)
            if (last_row + 1) * (last_column + 1) > most_cells:
                sys.exit(TOO_LARGE)
            is_visible = each.visible == calamine.SheetVisibleEnum.Visible
            rows = [list(map(_unmarked, row)) for row in sheet.to_python(skip_empty_area=False)]
            sheets.append([each.name, is_visible, rows])
    except calamine.PasswordError:
        sys.exit(PROTECTED)
    except calamine.CalamineError:
        sys.exit(UNREADABLE)
    if not content.startswith(b"PK"):
        with contextlib.suppress(Exception):  # xlrd is stricter than calamine, and the values are still right
            _add_xls_formats(content, sheets)
    json.dump(sheets, sys.stdout, default=str)


if __name__ == "__main__":
    main(int(sys.argv[1]))
