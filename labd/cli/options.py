"""What several commands share: their options, and whether the daemon or this process carries them out."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from labd.cli import late
from labd.cli.output import SIGNALLED, limit_wait_for_terminal, option, tell
from labd.daemon.client import Client
from labd.errors import InputError, LabdError

SHIPPED_PROTOCOL = "iam-001"

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="[PROTOCOL]", help="iam-001, or the path of a protocol folder.")
]
BenchOption = Annotated[
    Path | None,
    option(
        "--bench FILE",
        "The bench file. The default is bench.toml in labd's home, or else the simulated bench.",
    ),
]
ScenarioOption = Annotated[Path | None, option("--scenario FILE", "What is true in the simulated world.")]
SampleOption = Annotated[str | None, option("--sample ID", "The sample's name.")]
AzimuthOption = Annotated[
    str | None,
    option(
        "--azimuth DEG,...",
        "How the sample is turned in its own plane. A list, such as 0,45,90, makes one run for each.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    option(
        "--set KEY=VALUE",
        "A setting or a detail, such as repeats=10 or operator=Kim. You can give it more than once.",
    ),
]
RepeatOption = Annotated[int | None, option("--repeat N", "Take N sweeps, and combine them.")]
UntilOption = Annotated[
    str | None, option("--until TIME", "Repeat the sweep until 07:00, 2027-01-31T07:00 or +12h.")
]
MountedFlag = Annotated[bool, option("--mounted", "Confirm that this run's sample is on the stage.")]
TraceOption = Annotated[Path | None, option("--trace FILE", "Log every byte to and from the instruments.")]

UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_time(flag: str, text: str, after: datetime.datetime) -> datetime.datetime:
    """Read a local time. A time of day is the next one after ``after``, and a span counts from there."""
    span = re.fullmatch(r"\+?(\d+\.?\d*) ?(s|m|min|h|d)", text)
    try:
        if span:
            return (after + datetime.timedelta(seconds=float(span[1]) * UNIT_S[span[2]])).astimezone()
        if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text):
            clock = datetime.time.fromisoformat(text if text[2] == ":" else f"0{text}")
            local = after.astimezone().replace(tzinfo=None)
            moment = datetime.datetime.combine(local.date(), clock)
            if moment <= local:
                moment += datetime.timedelta(days=1)
            return moment.astimezone()
        return datetime.datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{flag} {text}: write a time as 07:00, 2027-01-31T07:00 or +12h") from None


def parse_azimuths(text: str) -> list[float]:
    try:
        azimuths_deg = [float(part.strip().removesuffix("°")) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--azimuth {text:.60}: write degrees, as in 90 or 0,45,90") from None
    if not all(0 <= each <= 360 for each in azimuths_deg):
        raise InputError(f"--azimuth {text:.60}: an azimuth is between 0° and 360°")
    return azimuths_deg


def run_request(
    protocol: str,
    sample: str | None,
    azimuth: str | None,
    settings: list[str] | None,
    scenario: Path | None,
    repeat: int | None,
    until: str | None,
    at: str | None = None,
    *,
    mounted: bool = False,
) -> "late.RunRequest":
    if protocol.lower() != SHIPPED_PROTOCOL and Path(protocol).exists():
        protocol = str(Path(protocol).resolve())  # the daemon has another working folder
    now = datetime.datetime.now().astimezone()
    start_at = parse_time("--at", at, now) if at else None
    fields = {
        "protocol": protocol,
        "sample_id": sample,
        "azimuths_deg": None if azimuth is None else parse_azimuths(azimuth),
        "settings": late.parse_settings(settings or ()),
        "scenario": late.read_scenario(scenario),
        "repeat": repeat,
        "start_at": start_at,
        "until": parse_time("--until", until, start_at or now) if until else None,
        "mounted": mounted,
    }
    return late.validate(late.RunRequest, fields, "the command line")


def tell_about_sample(details_from: int | str | None, advice: str | None) -> None:
    if details_from is not None:
        tell(f"The sample's details are taken over from run {details_from}. --set changes any of them.")
    if advice is not None:
        tell(advice)


def daemon_for(bench: Path | None, trace: Path | None = None) -> Client | None:
    """Find the daemon, unless another bench than its own is named."""
    client = Client.find()
    if client is None or (bench is not None and not client.owns(bench)):
        return None
    if trace is not None:
        raise InputError("the daemon owns the bench; start it with 'labd serve --trace FILE' instead")
    return client


@contextlib.contextmanager
def open_lab() -> Iterator["Client | late.Lab"]:
    """Give the daemon's lab, or else one that works straight on the database."""
    client = Client.find()
    if client is not None:
        yield client
        return

    with late.Database() as database:
        yield late.Lab(database)


@contextlib.contextmanager
def owning_bench(
    bench: "late.BenchFile", purpose: str, trace: Path | None, scenario: "late.ScenarioTables | None" = None
) -> Iterator[tuple["late.BenchOwner", list[int]]]:
    """Own a bench in this process. A signal stops its job. Also yields the list of the signals that came."""
    limit_wait_for_terminal()
    owner = late.BenchOwner(bench, scenario)
    with owner.owning(purpose), late.keeping_logs(trace), late.catching_signals(owner.shut_down) as caught:
        try:
            yield owner, caught
        except LabdError as error:
            if caught:
                error.exit_status = SIGNALLED + caught[0]
            raise
        finally:
            owner.wait_for_notifications()


def exit_if_signalled(caught: list[int]) -> None:
    if caught:
        raise typer.Exit(SIGNALLED + caught[0])
