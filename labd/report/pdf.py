"""A report as a PDF, laid out by fpdf2. Lengths are in points."""

import io
import logging
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from fontTools.ttLib import TTLibError
from fpdf import FPDF, FontFace, FPDFException
from fpdf.enums import CellBordersLayout
from PIL import Image

import labd
from labd.errors import LabdError
from labd.model.result import SIMULATED_NOTICE
from labd.report import blocks, style
from labd.report.blocks import Report, TextTable
from labd.report.letterhead import Letterhead, Signatory
from labd.report.style import (
    INK,
    MUTED,
    RULE,
    STATUS_COLOURS,
    TINT,
    chart_picture,
    drawable,
    needs_shaping,
    other_fonts,
)

BODY, SMALL = 8.5, 7.5  # type sizes
LEADING = 1.4
MARGIN, TOP, FOOT = 48.0, 62.0, 54.0

_LOGO_WIDTH, _LOGO_HEIGHT = 170.0, 46.0
# fpdf2 puts the number of pages in place of this. Users' text cannot hold it, because it has control characters.
_PAGE_COUNT = "\x01\x01"

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it warns of each table that it leaves out of a font


class Pages(FPDF):
    """fpdf2 breaks the pages, and calls ``header`` and ``footer`` for each."""

    def __init__(self, report: Report) -> None:
        super().__init__(unit="pt", format="A4")
        self.report = report
        self._other_fonts: dict[Path, str] = {}
        self.add_font("body", "", style.REGULAR)
        self.add_font("body", "B", style.BOLD)
        self.set_margins(MARGIN, TOP)
        self.set_auto_page_break(True, FOOT)
        self.c_margin = 0
        self.alias_nb_pages(_PAGE_COUNT)

    def use_type(self, size: float, colour: str = INK, *, bold: bool = False) -> None:
        self.set_font("body", "B" if bold else "", size)
        self.set_text_color(colour)

    def prepare(self, text: str) -> str:
        """Load the fonts that ``text`` needs, and return it as it can be printed."""
        text = drawable(text)
        for path in other_fonts(text):
            if path not in self._other_fonts:
                self._add_other_font(path)
        if needs_shaping(text) and not self.text_shaping:
            # Shaping is slow, so it starts with the first text that needs it. A ligature would hinder a search.
            self.set_text_shaping(features={"liga": False})
        return text

    def _add_other_font(self, path: Path) -> None:
        family = f"other{len(self._other_fonts)}"
        try:
            self.add_font(family, "", path)
        except (FPDFException, TTLibError, KeyError, NotImplementedError) as error:
            raise LabdError(f"The font {path} cannot be put into a PDF. Write the report as HTML.") from error
        self._other_fonts[path] = family
        self.set_fallback_fonts(list(self._other_fonts.values()), exact_match=False)

    def _render_styled_text_line(self, *args: Any, **options: Any) -> bool:
        """fpdf2 forgets that a line with two fonts undoes its choice of font. So let each line choose anew."""
        broke_page = super()._render_styled_text_line(*args, **options)
        if self._other_fonts:
            self.current_font_is_set_on_page = False
        return broke_page

    def write_lines(self, text: str, width: float = 0, align: str = "L") -> None:
        """Write wrapped text at the present place, and go on below it."""
        height = self.font_size * LEADING
        self.multi_cell(width, height, self.prepare(text), align=align, new_x="LEFT", new_y="NEXT")

    def height_of(self, text: str, width: float) -> float:
        height = self.font_size * LEADING
        lines = self.multi_cell(width, height, self.prepare(text), align="L", dry_run=True, output="LINES")
        assert isinstance(lines, list)
        return len(lines) * height

    def write_one_line(self, text: str, width: float, align: str = "L") -> None:
        """Write as much of the text as fits."""
        text = self.prepare(" ".join(text.split())[:200])
        while self.get_string_width(text) > width:
            text = text[:-3] + "…"
        self.cell(width, self.font_size * LEADING, text, align=align)

    def make_room(self, height: float) -> None:
        """Start a new page unless ``height`` still fits on this one."""
        if self.y > TOP and self.will_page_break(height):
            self.add_page()

    def rule(self, y: float, colour: str, weight: float = 0.6, x: float = MARGIN, width: float = 0) -> None:
        self.set_draw_color(colour)
        self.set_line_width(weight)
        self.line(x, y, x + (width or self.epw), y)

    def shade(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        with self.local_context(fill_color=colour):
            self.rect(x, y, width, height, "F")

    def header(self) -> None:
        if self.report.simulated:
            self.shade(MARGIN, 16, self.epw, 15, STATUS_COLOURS["fail"])
            self.use_type(BODY, "#ffffff", bold=True)
            self.set_xy(MARGIN, 17.5)
            self.write_one_line(SIMULATED_NOTICE, self.epw, "C")
        self.set_xy(MARGIN, 38)
        letterhead = self.report.letterhead
        if self.page > 1:
            self.use_type(7, MUTED)
            self.write_one_line(letterhead.name if letterhead else "", self.epw / 2)
            self.write_one_line(self.report.kind, self.epw / 2, "R")
            self.set_xy(MARGIN, TOP)
        elif letterhead:
            self._letterhead(letterhead)

    def _letterhead(self, letterhead: Letterhead) -> None:
        top, left, align = self.y, MARGIN, "L"
        if letterhead.logo_png:
            width, height = Image.open(io.BytesIO(letterhead.logo_png)).size
            scale = min(_LOGO_WIDTH / width, _LOGO_HEIGHT / height)
            self.image(letterhead.logo_png, MARGIN, top, width * scale, height * scale)
            left, align = MARGIN + _LOGO_WIDTH, "R"
        self.set_xy(left, top)
        self.use_type(11, bold=True)
        self.write_lines(letterhead.name, align=align)
        self.use_type(SMALL, MUTED)
        self.write_lines("\n".join(letterhead.address), align=align)
        bottom = max(self.y, top + _LOGO_HEIGHT) if letterhead.logo_png else self.y
        self.rule(bottom + 5, INK, 1)
        self.set_xy(MARGIN, bottom + 13)

    def footer(self) -> None:
        self.rule(self.h - FOOT + 10, RULE)
        self.use_type(7, MUTED)
        self.set_xy(MARGIN, self.h - FOOT + 14)
        self.write_one_line(self.report.footer, self.epw - 70)
        self.set_text_shaping(False)
        self.cell(70, 7 * LEADING, f"Page {self.page} of {_PAGE_COUNT}", align="R")


_CELL_PAD, _ROW_PAD = 4.0, 1.25  # points
ROW = SMALL * LEADING + 2 * _ROW_PAD  # the height of a row of one line
_MOST_LINES = 20  # fpdf2 refuses a row that is taller than a page, so a longer cell goes on in the next row


def _column_widths(
    pages: Pages, rows: Sequence[Sequence[str]], table: TextTable, width: float
) -> list[float]:
    """Return the columns' widths. Text wraps, and numbers never do, so the sum can be more than ``width``."""
    pages.use_type(SMALL, bold=True)
    least, wanted, room = [], [], 2 * _CELL_PAD + 1
    for index, (header, *cells) in enumerate(zip(*rows, strict=True)):
        longest = sorted(cells, key=len)[-5:]
        widest = max((pages.get_string_width(cell[:200]) for cell in longest), default=0)
        word = max(map(pages.get_string_width, header.split(" ")))
        unwrapped = min(widest, 85) if index in table.text_columns else 0.92 * widest  # cells are not bold
        least.append(max(min(word, 85), unwrapped) + room)
        wanted.append(max(least[-1], min(width, max(widest, pages.get_string_width(header))) + room))
    if sum(wanted) <= width:
        return [each * width / sum(wanted) for each in wanted]
    if sum(least) >= width:
        return least
    share = (width - sum(least)) / (sum(wanted) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, wanted, strict=True)]


def draw_table(pages: Pages, table: TextTable, width: float) -> None:
    """Draw a table of this width against the right margin. If its numbers do not fit, the type shrinks."""
    if table.title:
        pages.use_type(SMALL, bold=True)
        pages.write_lines(table.title)
    rows = [[pages.prepare(cell) for cell in row] for row in (table.headers, *table.rows)]
    widths = _column_widths(pages, rows, table, width)
    scale = width / sum(widths)
    pages.use_type(SMALL * scale)
    pages.set_draw_color(MUTED)
    pages.set_line_width(0.6)
    with pages.table(
        width=width,
        col_widths=widths,
        align="RIGHT",
        text_align=["LEFT" if index in table.text_columns else "RIGHT" for index in range(len(widths))],
        v_align="TOP",
        line_height=SMALL * scale * LEADING,
        padding=(_ROW_PAD, _CELL_PAD * scale),
        borders_layout="NONE",
    ) as grid:
        head = grid.row()
        for header in rows[0]:
            head.cell(header, v_align="BOTTOM", border=CellBordersLayout.BOTTOM)
        for number, row in enumerate(rows[1:]):
            parts = [_in_parts(cell, each) for cell, each in zip(row, widths, strict=True)]
            for cells in zip_longest(*parts, fillvalue=""):
                line = grid.row(style=FontFace(fill_color=TINT) if number % 2 else None)
                for cell in cells:
                    line.cell(cell, style=FontFace(color=STATUS_COLOURS.get(cell, INK)))


def _in_parts(cell: str, width: float) -> list[str]:
    most_chars = int(_MOST_LINES * width / SMALL)
    cell = cell.replace("\n", " ")
    return [cell] if len(cell) <= most_chars else textwrap.wrap(cell, most_chars)


_TALL_CHART, _CHART, _CAPTION = 260.0, 165.0, 13.0
_GAP, _LABEL, _ROOM_TO_SIGN = 7.0, 76.0, 40.0
_KEEP_TOGETHER = 260.0  # a table that is shorter than this is not split
_KEEP_LINES_TOGETHER = 60.0  # and neither is a paragraph that is shorter than this


def to_pdf(report: blocks.Report) -> bytes:
    pages = Pages(report)
    title = f"SIMULATED: {report.title}" if report.simulated else report.title
    pages.set_title(pages.prepare(title))
    pages.set_creator(f"labd {labd.__version__}")
    pages.add_page()
    pages.use_type(SMALL, MUTED)
    pages.write_lines(report.kind.upper())
    pages.use_type(17 if len(report.title) < 45 else 12, bold=True)
    pages.write_lines(report.title)
    pages.ln(_GAP - 3)
    for section in report.sections:
        if section.starts_page:
            pages.add_page()
        if section.heading:
            _heading(pages, section)
        for block, following in zip_longest(section.blocks, section.blocks[1:]):
            if isinstance(block, blocks.Text) and block.status == "headline":
                pages.make_room(_opening_height(block) + _opening_height(following))
            # A table leaves room for its footnote, so that the two never part.
            pages.set_auto_page_break(True, FOOT + _footnote_height(pages, block, following))
            _draw(pages, block)
            pages.set_auto_page_break(True, FOOT)
            pages.set_xy(MARGIN, pages.y + _GAP)
    return bytes(pages.output())


def _footnote_height(pages: Pages, block: blocks.Block, following: blocks.Block | None) -> float:
    match block, following:
        case (TextTable() | blocks.ChartWithTable(), blocks.Text("", text, "note")):
            pages.use_type(SMALL)
            return _GAP + min(pages.height_of(text, pages.epw), _KEEP_TOGETHER)
    return 0


def _signatures(pages: Pages, people: Sequence[Signatory]) -> None:
    step = (pages.epw + 20) / len(people)
    pages.use_type(SMALL)
    height = _ROOM_TO_SIGN + 3 + max(pages.height_of(person.caption, step - 20) for person in people)
    pages.make_room(height)
    top = max(pages.y, pages.page_break_trigger - height) if pages.page == 1 else pages.y
    for index, person in enumerate(people):
        x, width = MARGIN + index * step, step - 20
        pages.use_type(SMALL, bold=True)
        pages.set_xy(x, top)
        pages.write_one_line(person.role, width)
        pages.rule(top + _ROOM_TO_SIGN, INK, x=x, width=width)
        pages.use_type(SMALL)
        pages.set_xy(x, top + _ROOM_TO_SIGN + 2)
        pages.write_lines(person.caption, width)
    pages.y = top + height


def _heading(pages: Pages, section: blocks.Section) -> None:
    pages.make_room(36 + sum(map(_opening_height, section.blocks[:2])))
    if pages.y > TOP:
        pages.ln(9)
    pages.start_section(section.heading)  # for the viewer's list of contents
    pages.use_type(11, bold=True)
    pages.write_lines(section.heading)
    pages.rule(pages.y + 1, INK, 1)
    pages.ln(_GAP)


def _opening_height(block: blocks.Block | None) -> float:
    """Return how much of a block must stand on one page."""
    if isinstance(block, blocks.Charts):
        return _CAPTION + (_TALL_CHART if block.tall else _CHART)
    if isinstance(block, blocks.ChartWithTable):
        return _CAPTION + max(_CHART + 45, (len(block.table.rows) + 1) * ROW)
    if isinstance(block, TextTable):
        height = (len(block.rows) + 3) * ROW
        return height if height < _KEEP_TOGETHER else 80
    return 30


def _draw(pages: Pages, block: blocks.Block) -> None:
    match block:
        case blocks.Text("", text, "headline"):
            pages.use_type(BODY + 0.5, bold=True)
            pages.write_lines(text)
            pages.y -= 3
        case blocks.Text("", text, status):
            pages.use_type(*((SMALL, MUTED) if status == "note" else (BODY, INK)))
            pages.make_room(min(pages.height_of(text, pages.epw), _KEEP_LINES_TOGETHER))
            pages.write_lines(text)
        case blocks.Text():
            _notice(pages, block)
        case blocks.Pairs(pairs, in_two_columns=True):
            _pairs_in_two_columns(pages, pairs)
        case blocks.Pairs(pairs):
            pages.use_type(BODY)
            widest = max((pages.get_string_width(pages.prepare(label)) for label, _ in pairs), default=0)
            _pairs(pages, pairs, MARGIN, pages.epw, min(max(_LABEL, widest + 10), 0.45 * pages.epw))
        case blocks.Signatures(people):
            _signatures(pages, people)
        case blocks.Cards(cards):
            _cards(pages, cards)
        case blocks.Charts(charts):
            pages.make_room(_opening_height(block))
            top, width, height = pages.y, pages.epw / len(charts), _opening_height(block)
            for index, chart in enumerate(charts):
                _chart(pages, chart, (MARGIN + index * width, top, width, height))
            pages.y = top + height
        case blocks.ChartWithTable():
            _chart_with_table(pages, block)
        case TextTable():
            pages.make_room(_opening_height(block))
            draw_table(pages, block, pages.epw)


def _notice(pages: Pages, notice: blocks.Text) -> None:
    colour, indent = STATUS_COLOURS.get(notice.status, MUTED), 74
    pages.use_type(SMALL)
    height = pages.height_of(notice.text, pages.epw - indent)
    pages.make_room(min(height, _KEEP_TOGETHER))
    top = pages.y
    pages.shade(MARGIN, top, 3, min(height, pages.page_break_trigger - top), colour)
    pages.use_type(SMALL, colour, bold=True)
    pages.set_xy(MARGIN + 10, top)
    pages.write_one_line(notice.label, indent - 12)
    pages.use_type(SMALL)
    pages.set_xy(MARGIN + indent, top)
    pages.write_lines(notice.text)
    pages.y -= 3


def _pairs(
    pages: Pages, pairs: Sequence[tuple[str, str]], x: float, width: float, label_width: float
) -> None:
    for label, value in pairs:
        pages.make_room(2 * BODY * LEADING)
        pages.use_type(BODY, MUTED)
        pages.set_x(x)
        top = pages.y
        pages.write_lines(label, label_width - 4)
        page, below_label = pages.page, pages.y
        pages.use_type(BODY)
        pages.set_xy(x + label_width, top)
        pages.write_lines(value, width - label_width)
        pages.y = (max(pages.y, below_label) if pages.page == page else pages.y) + 1.5


def _pairs_in_two_columns(pages: Pages, pairs: Sequence[tuple[str, str]]) -> None:
    """The values must be short, because neither column can go on to another page."""
    top, half, middle = pages.y, pages.epw / 2, (len(pairs) + 1) // 2
    _pairs(pages, pairs[:middle], MARGIN, half - 10, _LABEL)
    bottom, pages.y = pages.y, top
    _pairs(pages, pairs[middle:], MARGIN + half, half, _LABEL)
    pages.y = max(bottom, pages.y)


def _cards(pages: Pages, cards: Sequence[blocks.Card]) -> None:
    width = (pages.epw + _GAP) / len(cards) - _GAP
    inner = width - 16
    pages.use_type(6.5)
    height = 39 + max(pages.height_of(card.note, inner) for card in cards)
    pages.make_room(height)
    top = pages.y
    for index, card in enumerate(cards):
        x = MARGIN + index * (width + _GAP)
        pages.shade(x, top, width, height, TINT)
        pages.shade(x, top, 3, height, STATUS_COLOURS.get(card.status, MUTED))
        pages.use_type(7, MUTED)
        pages.set_xy(x + 10, top + 5)
        pages.write_one_line(card.label, inner)
        pages.use_type(12, STATUS_COLOURS.get(card.status, INK), bold=True)
        pages.set_font_size(12 * min(1, (inner - 1) / pages.get_string_width(card.value)))
        pages.set_xy(x + 10, top + 16)
        pages.write_one_line(card.value, inner)
        pages.use_type(6.5, MUTED)
        pages.set_xy(x + 10, top + 34)
        pages.write_lines(card.note, inner)
    pages.y = top + height


def _chart(pages: Pages, chart: blocks.Chart, box: tuple[float, float, float, float]) -> None:
    left, top, width, height = box
    pages.use_type(SMALL, bold=True)
    pages.set_xy(left, top)
    pages.write_one_line(chart.title, width)
    size = (width, height - _CAPTION)
    pages.image(chart_picture(chart, size), left, top + _CAPTION, *size, alt_text=f"Chart: {chart.title}")


def _chart_with_table(pages: Pages, block: blocks.ChartWithTable) -> None:
    height = _opening_height(block)
    pages.make_room(height)
    top, table_width = pages.y, min(0.55 * pages.epw, 50 * len(block.table.headers))
    _chart(pages, block.chart, (MARGIN, top, pages.epw - table_width - _GAP, height))
    pages.set_xy(MARGIN, top)
    draw_table(pages, block.table, table_width)
    pages.y = max(pages.y, top + height)
