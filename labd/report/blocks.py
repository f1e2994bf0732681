"""Blocks: what labd shows, as data. The terminal, the page, the HTML and the PDF each only draw them.

All four draw ``Text`` and ``TextTable``. The other blocks lay out a report.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from labd.formats.changes import label_of, shown
from labd.model.result import Result
from labd.protocol.model import BudgetTerm, CheckResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from labd.report.letterhead import Letterhead, Signatory


@dataclass(frozen=True)
class Text:
    """A text, with or without a label. A program finds it by its ``id``, and never by its words."""

    label: str
    text: str
    status: str = ""  # pass, warning, fail, headline, note, or paragraph for text that stands apart
    id: str = ""


def paragraph(text: str, small: bool = False) -> Text:
    return Text("", text, "note" if small else "paragraph")


def problem(check: CheckResult, text: str) -> Text:
    """Return a check that did not pass."""
    return Text("Failed" if check["status"] == "fail" else "Warning", text, check["status"], "problem")


def subheading(text: str) -> Text:
    return Text("", text, "headline")


@dataclass(frozen=True)
class TextTable:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = ()  # these wrap and stand left; the others are numbers
    title: str = ""
    id: str = ""


@dataclass(frozen=True)
class Pairs:
    """Labels with their values. With ``in_two_columns``, the second half stands beside the first."""

    pairs: Sequence[tuple[str, str]]
    in_two_columns: bool = False


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    note: str = ""
    status: str = ""  # pass, warning or fail


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]


@dataclass(frozen=True)
class Chart:
    title: str
    draw: "Callable[[Axes], None]"


@dataclass(frozen=True)
class Charts:
    """One chart across the page, or two side by side."""

    charts: Sequence[Chart]
    tall: bool = False


@dataclass(frozen=True)
class ChartWithTable:
    """A chart with a short, narrow table beside it."""

    chart: Chart
    table: TextTable


@dataclass(frozen=True)
class Signatures:
    """The lines to sign. They end the first page, or follow on the next if that is full."""

    people: "Sequence[Signatory]"


Block = Text | TextTable | Pairs | Cards | Charts | ChartWithTable | Signatures


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]
    starts_page: bool = False


@dataclass(frozen=True)
class Report:
    kind: str  # the line above the title
    title: str
    simulated: bool
    footer: str
    sections: Sequence[Section]
    letterhead: "Letterhead | None" = None


def term_title(name: str, term: BudgetTerm) -> str:
    return term.get("title") or label_of(name)


def listed(values: Iterable[object]) -> str:
    """Return the different values as one text. Blank ones are left out."""
    return ", ".join(text for text in dict.fromkeys(map(shown, values)) if text)


def pairs_of(values: Mapping[str, object]) -> Pairs:
    """Return the labels and values as a block. Blank values are left out."""
    return Pairs([(label, shown(value)) for label, value in values.items() if shown(value)])


def shared_values(
    members: Sequence[Result], describe: Callable[[Result], Mapping[str, object]]
) -> dict[str, object]:
    """Describe each member. What all have in common is said once, and anything else with its sources."""
    sources: dict[str, dict[str, list[str]]] = {}  # by label, and then by value
    for member in members:
        for label, value in describe(member).items():
            if shown(value):
                sources.setdefault(label, {}).setdefault(shown(value), []).append(member.source)
    merged: dict[str, object] = {}
    for label, by_value in sources.items():
        lines = [
            value if len(names) == len(members) else f"{', '.join(names)}: {value}"
            for value, names in by_value.items()
        ]
        merged[label] = "\n".join(lines)
    return merged
