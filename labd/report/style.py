"""How charts look, and the one guarded way into matplotlib."""

import contextlib
import functools
import io
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib import font_manager, ft2font, rcsetup
from matplotlib.figure import Figure

from labd.report.blocks import Chart

INK, MUTED, RULE, TINT = "#1b2430", "#5b6675", "#d5dae1", "#f3f5f8"
STATUS_COLOURS = {"pass": "#17703c", "warning": "#9a5b00", "fail": "#b3261e"}
SERIES = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#6b4fa0",
    "#666666",
)  # colour-blind safe

_FONT = "DejaVu Sans"  # ships with matplotlib
_FALLBACK_FONTS = (
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
    "Droid Sans Fallback",
    "WenQuanYi Zen Hei",
)
_LOCK = threading.RLock()  # matplotlib's settings and font caches are global
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a sample's name is never a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "labd",
    "pdf.fonttype": 42,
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


@functools.cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [_FONT, *(name for name in _FALLBACK_FONTS if name in installed)]


@functools.cache
def _fonts(bold: bool) -> list[Any]:
    weight = "bold" if bold else "normal"
    properties = [font_manager.FontProperties(family=name, weight=weight) for name in _families()]
    return [ft2font.FT2Font(font_manager.findfont(font)) for font in properties]


@functools.lru_cache(maxsize=8192)
def char_width_em(char: str, bold: bool = False) -> float | None:
    """None where no font at hand has the character."""
    with _LOCK:
        for font in _fonts(bold):
            if font.get_char_index(ord(char)):
                font.set_size(100, 72)
                return float(font.load_char(ord(char)).linearHoriAdvance / 65536 / 100)
    return None


def drawable(text: str) -> str:
    """A character that no font has is spelt by its code point, so that two names never look alike."""
    return "".join(
        " " if char in "\t\n\r" else char if char_width_em(char) is not None else f"[U+{ord(char):04X}]"
        for char in text
    )


@contextlib.contextmanager
def drawing(font_size: float, fallback_family: str | None = None) -> Iterator[None]:
    """labd's style in place of the user's matplotlibrc, for one thread at a time."""
    families = [*_families(), *([fallback_family] if fallback_family else [])]
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings():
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


def chart_svg(chart: Chart, size_pt: tuple[float, float]) -> bytes:
    with drawing(9, fallback_family="sans-serif"):
        figure = Figure(figsize=(size_pt[0] / 72, size_pt[1] / 72))
        place(figure, chart, (0, 0, *size_pt))
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()
