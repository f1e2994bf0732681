"""A4 pages of matplotlib figures, written from the top down. Lengths are points."""

import itertools

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from labd.report.style import INK, char_width_em, drawable

PAGE_WIDTH, PAGE_HEIGHT = 595.28, 841.89
LEFT, TOP, BOTTOM = 48.0, 56.0, PAGE_HEIGHT - 54
WIDTH = PAGE_WIDTH - 2 * LEFT
LEADING = 1.42


def text_width(text: str, size: float, bold: bool = False) -> float:
    return size * sum(char_width_em(char, bold) or 0 for char in drawable(text))


def wrap(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Lines no wider than ``width``; a word that is too long by itself is cut."""
    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for word in filter(None, drawable(paragraph).split(" ")):
            if line and text_width(f"{line} {word}", size, bold) <= width:
                line += " " + word
                continue
            lines += [line] if line else []
            line = word
            while len(line) > (fits := _fitting_length(line, width, size, bold)):
                lines.append(line[:fits])
                line = line[fits:]
        lines.append(line)
    return lines


def _fitting_length(word: str, width: float, size: float, bold: bool) -> int:
    widths = itertools.accumulate(size * (char_width_em(char, bold) or 0) for char in word)
    return max(1, sum(1 for _ in itertools.takewhile(lambda used: used <= width, widths)))


class Pages:
    def __init__(self) -> None:
        self.figures: list[Figure] = []
        self.turn()

    def turn(self) -> None:
        self.figure = Figure(figsize=(PAGE_WIDTH / 72, PAGE_HEIGHT / 72))
        self.figures.append(self.figure)
        self.y = TOP

    def make_room(self, height: float) -> bool:
        """Turn the page unless ``height`` still fits; say whether it was turned."""
        if is_full := self.y > TOP and self.y + height > BOTTOM:
            self.turn()
        return is_full

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float,
        colour: str = INK,
        bold: bool = False,
        align: str = "left",
    ) -> None:
        """One line whose box starts at ``y``."""
        if text:
            weight = "bold" if bold else "normal"
            self.figure.text(*_at(x, y + 1.05 * size), text, size=size, color=colour, weight=weight, ha=align)

    def flow(self, text: str, size: float, colour: str = INK, bold: bool = False, indent: float = 0) -> None:
        for line in wrap(text, WIDTH - indent, size, bold):
            self.make_room(size * LEADING)
            self.text(LEFT + indent, self.y, line, size, colour, bold)
            self.y += size * LEADING

    def rule(self, y: float, colour: str, weight: float = 0.6, x: float = LEFT, width: float = WIDTH) -> None:
        xs, ys = zip(_at(x, y), _at(x + width, y), strict=True)
        self.figure.add_artist(Line2D(xs, ys, color=colour, linewidth=weight))

    def fill(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        box = Rectangle(
            _at(x, y + height), width / PAGE_WIDTH, height / PAGE_HEIGHT, color=colour, linewidth=0
        )
        self.figure.add_artist(box)


def _at(x: float, y: float) -> tuple[float, float]:
    return x / PAGE_WIDTH, 1 - y / PAGE_HEIGHT
