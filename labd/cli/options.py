"""Options that several commands share."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from labd.errors import InputError

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="iam-001, or the path of a protocol folder.")
]
BenchOption = Annotated[
    Path | None,
    typer.Option(
        "--bench", metavar="FILE", help="Default: bench.toml in labd's home, else the simulated bench."
    ),
]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="What is true in the simulated world.")
]
SampleOption = Annotated[str | None, typer.Option("--sample", metavar="ID", help="The sample's name.")]
AzimuthOption = Annotated[
    float | None, typer.Option("--azimuth", metavar="DEG", help="How the sample is turned in its mount.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting or a detail, such as repeats=10 or operator=Kim. Repeatable.",
    ),
]
RepeatOption = Annotated[
    int | None, typer.Option("--repeat", metavar="N", help="Take N sweeps, and combine them.")
]
UntilOption = Annotated[
    str | None,
    typer.Option("--until", metavar="TIME", help="Repeat the sweep until 07:00, 2027-01-31T07:00 or +12h."),
]
MountedFlag = Annotated[
    bool, typer.Option("--mounted", help="Confirm that this run's sample is on the stage.")
]
TraceOption = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="Log every byte to and from the instruments.")
]

UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_time(option: str, text: str, after: datetime.datetime) -> datetime.datetime:
    """A time of day is the next one after ``after``, and a span counts from there. Both are local time."""
    try:
        if span := re.fullmatch(r"\+?(\d+\.?\d*) ?(s|m|min|h|d)", text):
            return (after + datetime.timedelta(seconds=float(span[1]) * UNIT_S[span[2]])).astimezone()
        if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text):
            clock = datetime.time.fromisoformat(text if text[2] == ":" else f"0{text}")
            local = after.astimezone().replace(tzinfo=None)
            moment = datetime.datetime.combine(local.date(), clock)
            return (moment + datetime.timedelta(days=moment <= local)).astimezone()
        return datetime.datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{option} {text}: write a time as 07:00, 2027-01-31T07:00 or +12h") from None


def run_request(
    protocol: str,
    sample: str | None,
    azimuth: float | None,
    settings: list[str] | None,
    scenario: Path | None,
    repeat: int | None,
    until: str | None,
    at: str | None = None,
) -> Any:
    from labd.bench.simulation import read_scenario
    from labd.protocol.definition import SHIPPED, parse_overrides
    from labd.runs.request import RunRequest
    from labd.userfiles import validate

    now = datetime.datetime.now().astimezone()
    start_at = parse_time("--at", at, now) if at else None
    fields = {
        # The daemon has another working folder.
        "protocol": protocol
        if protocol.lower() == SHIPPED or not Path(protocol).exists()
        else str(Path(protocol).resolve()),
        "sample_id": sample,
        "azimuth_deg": azimuth,
        "settings": parse_overrides(settings or ()),
        "scenario": read_scenario(scenario),
        "repeat": repeat,
        "start_at": start_at,
        "until": parse_time("--until", until, start_at or now) if until else None,
    }
    return validate(RunRequest, fields, "the command line")
