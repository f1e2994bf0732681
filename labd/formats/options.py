"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from labd.errors import InputError


@dataclass(frozen=True)
class FileOptions:
    """The options of ``labd fit``. Keys of ``columns`` and ``units`` are quantities: angle, isc, iam, …"""

    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # --column
    units: Mapping[str, str] = field(default_factory=dict)  # --unit
    decimal: Literal["point", "comma"] | None = None
    sample: str | None = None
    protocol: str | Path = "iam-001"
    settings: Mapping[str, Any] = field(default_factory=dict)  # --set

    def refuse_table_options(self, source: str) -> None:
        """For a source that is no table: an option must not be silently without effect."""
        given = {
            "--sheet": self.sheet,
            "--column": self.columns,
            "--unit": self.units,
            "--decimal": self.decimal,
        }
        for option, value in given.items():
            if value:
                raise InputError(f"{option} applies to tables and workbooks, and {source} is neither")


def parse_file_options(
    sheet: str | None,
    columns: Sequence[str] | None,
    units: Sequence[str] | None,
    decimal: Literal["point", "comma"] | None,
    sample: str | None,
    protocol: str,
    settings: Sequence[str] | None,
) -> FileOptions:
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
