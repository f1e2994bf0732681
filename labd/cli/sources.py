"""RUN|FILE arguments, and the options that say how to read a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from labd.errors import InputError

if TYPE_CHECKING:
    from labd.formats import FileOptions

_PANEL = "Reading a file"

Sheet = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The workbook's sheet, by name or number.", rich_help_panel=_PANEL),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="QUANTITY=NAME",
        help="A column by header, number or letter, such as angle=AOI, isc=3 or irradiance=none. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Units = Annotated[
    list[str] | None,
    typer.Option(
        "--unit",
        metavar="QUANTITY=UNIT",
        help="A column's unit, such as isc=mA, angle=rad or temperature=K. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Decimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="The decimal mark.", rich_help_panel=_PANEL)
]
Sample = Annotated[
    str | None,
    typer.Option(
        metavar="ID", help="The sample's name; picks it in a table of several.", rich_help_panel=_PANEL
    ),
]
ProtocolName = Annotated[
    str,
    typer.Option(
        "--protocol", metavar="NAME|FOLDER", help="The protocol to judge by.", rich_help_panel=_PANEL
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A protocol setting or a detail, such as iam_from=pmax or operator=Kim. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]


def file_options(
    sheet: str | None,
    columns: Sequence[str] | None,
    units: Sequence[str] | None,
    decimal: Literal["point", "comma"] | None,
    sample: str | None,
    protocol: str,
    settings: Sequence[str] | None,
) -> "FileOptions":
    from labd.formats import FileOptions
    from labd.protocol.definition import parse_overrides

    return FileOptions(
        sheet=sheet,
        columns=_pairs("--column", columns or (), "angle=AOI"),
        units=_pairs("--unit", units or (), "isc=mA"),
        decimal=decimal,
        sample=sample,
        protocol=protocol,
        settings=parse_overrides(settings or ()),
    )


def _pairs(option: str, texts: Sequence[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        quantity, _, value = (part.strip() for part in text.partition("="))
        if not value or quantity.lower() in pairs:
            raise InputError(f"{option} {text}: give each quantity once, as in {option} {example}")
        pairs[quantity.lower()] = value
    return pairs


def is_run(source: str) -> bool:
    """Digits and "last" are runs; a file with such a name is written ``./7``."""
    return source == "last" or (source.isascii() and source.isdigit())


def load_document(source: str, options: "FileOptions | None" = None) -> dict[str, Any]:
    """The document of a stored run, or of a file analysed with ``options``."""
    from labd import formats, userfiles

    options = options or formats.FileOptions()
    if not is_run(source):
        return formats.analyze_content(userfiles.read_bytes(Path(source)), source, options)

    from labd.formats.documents import relabel
    from labd.results import load_run

    return relabel(load_run(source), f"run {source}", options)
