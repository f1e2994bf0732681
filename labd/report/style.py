"""How reports look: their fonts and colours, and the one guarded way into matplotlib."""

import contextlib
import functools
import io
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
from matplotlib import font_manager, ft2font, rcsetup
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from labd.model.result import SIMULATED_NOTICE
from labd.report.blocks import Chart

FAMILY = "DejaVu Sans"  # matplotlib ships it. It has Latin, Greek, Cyrillic, Hebrew and Arabic.
REGULAR, BOLD = (
    Path(matplotlib.get_data_path(), "fonts", "ttf", name)
    for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")
)

LOCK = threading.RLock()  # matplotlib's settings and font caches are global


@functools.cache
def _installed() -> list[Path]:
    """Return the computer's fonts. Those that look most like the report's own come first."""
    ranks = {}
    for name in font_manager.findSystemFonts():
        try:
            font = ft2font.FT2Font(name)
        except (OSError, RuntimeError):
            continue
        family = font.family_name.lower()
        # A "last resort" font has every character, but only as a box.
        if font.scalable and "lastresort" not in family.replace(" ", "") and _may_be_embedded(font):
            is_styled = font.style_name.lower() not in ("regular", "book", "normal", "roman")
            ranks[Path(name)] = (is_styled, "mono" in family, "sans" not in family, name)
    return sorted(ranks, key=ranks.__getitem__)


def _may_be_embedded(font: ft2font.FT2Font) -> bool:
    """OpenType's ``fsType`` can forbid any embedding (2), a subset (0x100) or the outlines (0x200)."""
    table = font.get_sfnt_table("OS/2")
    rights = table["fsType"] if table else 0
    return rights & 0xF != 2 and not rights & 0x300


@functools.lru_cache(maxsize=32)  # each open font holds a file
def _opened(path: Path) -> ft2font.FT2Font:
    return ft2font.FT2Font(str(path))


@functools.lru_cache(maxsize=8192)
def font_for(char: str) -> Path | None:
    """Return the file of a font that has ``char``, or None if this computer has no such font."""
    with LOCK:
        if _opened(REGULAR).get_char_index(ord(char)):
            return REGULAR
        return next((path for path in _installed() if _opened(path).get_char_index(ord(char))), None)


def other_fonts(text: str) -> list[Path]:
    """Return the fonts that ``text`` needs beside the report's own."""
    found = dict.fromkeys(font_for(char) for char in dict.fromkeys(text))
    return [path for path in found if path is not None and path != REGULAR]


def drawable(text: str) -> str:
    """Return ``text`` as it can be printed.

    A control character becomes a space. A character that no font has is spelt by its code point, such as
    ``[U+13000]``, so that two different names never look alike.
    """
    if text.isascii() and text.isprintable():
        return text
    chars = []
    for char in unicodedata.normalize("NFC", text):
        category = unicodedata.category(char)
        if category == "Cc":
            chars.append(char if char == "\n" else " ")
        elif category != "Cs" and font_for(char):
            chars.append(char)
        else:
            chars.append(f"[U+{ord(char):04X}]")
    return "".join(chars)


def needs_shaping(text: str) -> bool:
    """Say whether the letters join, stack or run from right to left, as in Arabic, Hebrew, Hindi or Thai."""
    for char in set(text):
        category = unicodedata.category(char)
        if category.startswith("M") or (category == "Lo" and unicodedata.east_asian_width(char) != "W"):
            return True
    return False


PRINT_DPI = 280
INK, MUTED, RULE, TINT = "#1b2430", "#5b6675", "#d5dae1", "#f3f5f8"
STATUS_COLOURS = {"pass": "#17703c", "warning": "#9a5b00", "fail": "#b3261e"}
# Readers who are colour-blind can tell these apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4fa0", "#666666")

_STYLE: dict[str, object] = {
    "text.parse_math": False,  # a sample's name is never a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "labd",
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": rcsetup.cycler(color=SERIES),
    "grid.color": "#e6e9ee",
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "legend.fontsize": "small",
}


@contextlib.contextmanager
def drawing(font_size: float, fallback_family: str | None = None) -> Iterator[None]:
    """Use labd's style in place of the user's matplotlibrc. Only one thread can draw at a time."""
    families = [FAMILY, fallback_family] if fallback_family else [FAMILY]
    with LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
        matplotlib.rcParams.update(defaults | _STYLE | {"font.size": font_size, "font.family": families})  # type: ignore[arg-type]
        yield


def place(figure: Figure, chart: Chart, box_pt: tuple[float, float, float, float]) -> None:
    """Draw ``chart`` in the box (left, bottom, width, height). Fixed margins spare a slow layout pass."""
    em = matplotlib.rcParams["font.size"]
    left, bottom, width, height = box_pt
    page_width, page_height = figure.get_size_inches() * 72
    axes = figure.add_axes(
        (
            (left + 6.9 * em) / page_width,
            (bottom + 3.8 * em) / page_height,
            (width - 8.1 * em) / page_width,
            (height - 4.5 * em) / page_height,
        )
    )
    chart.draw(axes)
    _give_the_legend_fonts(axes)


def _give_the_legend_fonts(axes: Axes) -> None:
    """A legend is the only part of a chart that holds users' text, which can be in any script."""
    legend = axes.get_legend()
    for label in legend.get_texts() if legend else []:
        label.set_text(drawable(label.get_text()))
        label.set_fontfamily([*label.get_fontfamily(), *map(_family_of, other_fonts(label.get_text()))])


@functools.cache
def _family_of(path: Path) -> str:
    font_manager.fontManager.addfont(path)  # matplotlib's own list can be older than the font
    return ft2font.FT2Font(str(path)).family_name


def picture(title: str, panels: Sequence[tuple[Chart, float]], simulated: bool, kind: str) -> bytes:
    """Draw charts above each other, each with its height in points. ``kind`` is png or svg."""
    width_pt, top_pt = 520, sum(height_pt for _, height_pt in panels)
    with drawing(9, fallback_family="sans-serif" if kind == "svg" else None):
        figure = Figure(figsize=(width_pt / 72, (top_pt + 25) / 72))
        title_at = (top_pt + 6) / (top_pt + 25)
        for chart, height_pt in panels:
            top_pt -= height_pt
            place(figure, chart, (0, top_pt, width_pt, height_pt))
        figure.text(0.11, title_at, title, weight="bold")
        if simulated:
            figure.text(0.98, title_at, SIMULATED_NOTICE, color=STATUS_COLOURS["fail"], size=8, ha="right")
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=150)
    return image.getvalue()


def chart_svg(chart: Chart, size_pt: tuple[float, float]) -> bytes:
    """Draw a chart for the HTML report."""
    with drawing(9, fallback_family="sans-serif"):
        figure = Figure(figsize=(size_pt[0] / 72, size_pt[1] / 72))
        place(figure, chart, (0, 0, *size_pt))
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def chart_picture(chart: Chart, size_pt: tuple[float, float]) -> Image.Image:
    """Draw a chart for the PDF. It is a picture, because fpdf2 does not clip matplotlib's SVG to its axes."""
    with drawing(7):
        figure = Figure(figsize=(size_pt[0] / 72, size_pt[1] / 72), dpi=PRINT_DPI)
        place(figure, chart, (0, 0, *size_pt))
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return Image.frombytes("RGBA", size, pixels).convert("RGB")
