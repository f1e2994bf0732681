"""Asking for a run. All that can be refused is refused here, before anything moves."""

import datetime
from dataclasses import dataclass
from typing import Any

from pydantic import Field

import labd
from labd.bench.file import BenchFile
from labd.bench.simulation import build_simulation, check_scenario
from labd.bench.turntable import check_travel
from labd.errors import InputError
from labd.protocol.definition import Protocol, load_protocol
from labd.store.database import Database
from labd.store.queue import confirm_mount, is_confirmed
from labd.store.runs import Run, add_run, timestamp
from labd.sweep.plan import Step, make_plan
from labd.userfiles import Settings

MOST_SWEEPS = 10_000
LONGEST_TEXT = 200


class RunRequest(Settings):
    protocol: str = "iam-001"  # or the path of a protocol folder
    sample_id: str | None = Field(default=None, max_length=LONGEST_TEXT)
    azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    settings: dict[str, Any] = Field(default_factory=dict)  # dotted keys, as for --set
    repeat: int | None = Field(default=None, ge=1, le=MOST_SWEEPS)
    start_at: datetime.datetime | None = None
    until: datetime.datetime | None = None
    scenario: dict[str, Any] | None = None
    mounted: bool = False  # the operator confirms that this sample is on the stage


@dataclass(frozen=True)
class Order:
    """A request that has passed every check."""

    request: RunRequest
    bench: BenchFile
    protocol: Protocol
    plan: list[Step]

    def submit(self, database: Database) -> Run:
        request, template = self.request, self.protocol.template
        run = {
            "simulated": self.bench.is_simulated,
            "protocol_id": self.protocol.id,
            "sample_id": template["sample_info"].get("sample_id") or "",
            "azimuth_deg": template["test_configuration"].get("azimuth") or 0.0,
            "start_at": request.start_at and timestamp(request.start_at),
            "until": request.until and timestamp(request.until),
            "repeat": request.repeat or (None if request.until else 1),
            "labd_version": labd.__version__,
        }
        setup = {
            "protocol": self.protocol.to_json(),
            "plan": self.plan,
            "bench_path": self.bench.path and str(self.bench.path),
            "scenario": request.scenario,
        }
        with database.writing() as connection:
            queued = add_run(connection, run, setup)
            if request.mounted and not is_confirmed(connection, queued):
                confirm_mount(connection, queued.id)
        return queued


def check_request(request: RunRequest, bench: BenchFile) -> Order:
    named = {"sample_info.sample_id": request.sample_id, "test_configuration.azimuth": request.azimuth_deg}
    protocol = load_protocol(
        request.protocol, request.settings | {k: v for k, v in named.items() if v is not None}
    )
    config = protocol.config
    plan = make_plan(config.test_settings, config.sweep, has_shutter="shutter" in bench.entries)
    if not any(step.kind == "point" and abs(step.target_deg) < 90 for step in plan):
        raise InputError("angles_deg has no angle between 0° and 90°, so there would be no curve")
    check_bench(bench, protocol, plan, request.scenario)
    if request.until and timestamp(request.until) <= max(timestamp(), timestamp(request.start_at)):
        raise InputError(
            f"the run is to end at {request.until.astimezone():%Y-%m-%d %H:%M}, before it would start"
        )
    return Order(request, bench, protocol, plan)


def check_bench(
    bench: BenchFile, protocol: Protocol, plan: list[Step], scenario: dict[str, Any] | None
) -> None:
    """Whether this bench can do this run."""
    check_travel(bench.entries["stage"].settings, (step.target_deg for step in plan))
    truth = check_scenario(bench, scenario)
    if bench.is_in_process:
        build_simulation(bench, truth)
    limits = bench.entries["source_meter"].settings
    rated_w = protocol.template["sample_info"].get("rated_power") or 0
    if rated_w > limits.current_limit_a * limits.voltage_limit_v:
        raise InputError(
            f"a sample rated {rated_w:g} W is outside the source meter's limits of {limits.current_limit_a:g} A "
            f"and {limits.voltage_limit_v:g} V (current_limit_a and voltage_limit_v in the bench file)"
        )
