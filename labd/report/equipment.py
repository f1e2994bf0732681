"""The report's section on the equipment: which bench and which instruments took each run.

Another program may have written a document's ``metadata``, so nothing here relies on its shape.
"""

from collections.abc import Iterator

from labd.formats.changes import label_of, shown
from labd.formats.words import UNKNOWN
from labd.model.result import Result
from labd.protocol.model import table_at
from labd.report.blocks import Block, TextTable, paragraph

Rows = tuple[tuple[str, ...], ...]
_HEADERS = ("Role", "Instrument", "Calibrated", "Due", "Certificate")


def bench_name(result: Result) -> str:
    return shown(result.table("metadata", "bench").get("name"))


def equipment(result: Result) -> Iterator[Block]:
    benches: dict[tuple[str, Rows], list[str]] = {}
    others: dict[str, object] = {}
    for member in result.members:
        if rows := tuple(_rows(member)):
            benches.setdefault((bench_name(member), rows), []).append(member.source)
        instruments, calibration = (member.table("metadata", key) for key in ("equipment", "calibration"))
        others |= {
            key: value for key, value in calibration.items() if not (key in instruments and table_at(value))
        }
    for (name, rows), sources in benches.items():
        title = ": ".join(filter(None, [name, ", ".join(sources) if result.members[1:] else ""]))
        yield TextTable(_HEADERS, rows, text_columns=range(len(_HEADERS)), title=title)
    if others:
        yield paragraph(f"Calibration: {shown(others)}")


def _rows(result: Result) -> Iterator[tuple[str, ...]]:
    def row(role: str, instrument: object, serial_number: object, *calibration: object) -> tuple[str, ...]:
        serial = shown(serial_number) and f"serial number {shown(serial_number)}"
        named = ", ".join(filter(None, [shown(instrument), serial]))
        return role, *(shown(cell) or UNKNOWN for cell in (named, *calibration))

    for role, entry in result.table("metadata", "equipment").items():
        dates, stated = result.table("metadata", "calibration", role), result.table("metadata", "bench", role)
        # labd's own entries also hold the driver and the address, which belong in the appendix.
        identity = table_at(entry).get("identity", entry)
        yield row(
            label_of(role),
            identity,
            stated.get("serial_number"),
            *map(dates.get, ("date", "due", "certificate")),
        )
        if stated.get("sensor_serial_number") or stated.get("sensor_certificate"):
            sensor = f"{label_of(role)}'s sensor"
            yield row(
                sensor, None, stated.get("sensor_serial_number"), None, None, stated.get("sensor_certificate")
            )
