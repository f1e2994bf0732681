"""What a run is doing now, for whoever watches from another thread."""

import dataclasses
from dataclasses import dataclass
from typing import Any


@dataclass
class Progress:
    run_id: str | None = None
    simulated: bool = False
    activity: str = "connecting"
    hold: str | None = None  # why it is waiting
    angle_deg: float | None = None
    irradiance_w_m2: float | None = None
    irradiance_band_w_m2: tuple[float, float] | None = None
    temperature_c: float | None = None
    temperature_band_c: tuple[float, float] | None = None
    sweep: int = 1
    sweeps: int | None = None
    steps_done: int = 0
    steps: int = 0
    elapsed_s: float = 0.0
    left_s: float | None = None

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
