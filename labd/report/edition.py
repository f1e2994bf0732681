"""What a person chooses for a report, beside its result. This file is quick to import."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from labd.energy.plane import Plane
from labd.results.register import IssuedReport

if TYPE_CHECKING:
    from labd.energy.weather import Weather


class Release(NamedTuple):
    """What an issued report says of itself."""

    number: str
    revision: int
    approver: str
    reason: str

    @classmethod
    def of(cls, report: IssuedReport) -> "Release":
        return cls(report["number"], report["revision"], report["approver"], report["reason"])


class Edition(NamedTuple):
    """``plane`` and ``weather`` are the customer's own, for the energy. Without them, labd takes examples."""

    has_appendix: bool = False
    plane: Plane = Plane()
    weather: "Sequence[Weather]" = ()
    release: Release | None = None


FOR_THE_CUSTOMER, FOR_THE_LAB = Edition(), Edition(has_appendix=True)
