"""A scenario: what is true in the simulated world. Every key is optional.

The defaults are ordinary, imperfect instruments in an ideal beam.
"""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Role = Literal["stage", "azimuth_stage", "source_meter", "pyranometer", "thermometer", "shutter", "lamp"]

BOOT_S = 2.0
# These faults can happen to one role only, so a scenario need not name it.
ONLY_ROLE = {"interlock": "shutter", "open_sense": "source_meter"}


class Fault(Table):
    kind: Literal[
        "irradiance",
        "temperature",
        "silent",
        "garbage",
        "late",
        "disconnect",
        "power_cycle",
        "stall",
        "nan",
        "frozen",
        "interlock",
        "open_sense",
        "runaway",
        "sleep",
    ]
    instrument: Role | None = None
    value: float | None = None
    """Most kinds name an instrument by its role. The first two take a value."""
    at_s: NonNegativeFloat = 0.0
    duration_s: PositiveFloat | None = None
    """In bench time. Without a duration, the fault stays."""
    delay_s: PositiveFloat = 5.0
    """Of a late reply."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind in ("irradiance", "temperature"):
            if self.value is None:
                raise ValueError(f"a fault of kind '{self.kind}' needs a value")
            if not (0 <= self.value <= 1e5 if self.kind == "irradiance" else -100 <= self.value <= 300):
                raise ValueError(f"{self.value:g} is no {self.kind} that a bench can have")
        elif self.kind == "sleep":
            if self.instrument is not None or self.duration_s is None:
                raise ValueError(
                    "a fault of kind 'sleep' is the computer's: it takes duration_s and no instrument"
                )
        elif self.kind in ONLY_ROLE:
            if self.instrument not in (None, ONLY_ROLE[self.kind]):
                raise ValueError(f"a fault of kind '{self.kind}' is for the {ONLY_ROLE[self.kind]}")
        elif self.instrument is None:
            raise ValueError(f"a fault of kind '{self.kind}' needs an instrument")
        elif self.kind in ("nan", "frozen") and self.instrument not in ("pyranometer", "thermometer"):
            raise ValueError(f"a fault of kind '{self.kind}' is for the pyranometer or the thermometer")
        elif self.kind == "runaway" and self.instrument not in ("stage", "azimuth_stage"):
            raise ValueError("a fault of kind 'runaway' is for the stage or the azimuth_stage")
        return self

    @property
    def role(self) -> str | None:
        """The role that this fault happens to. It is None for the light and the temperature."""
        if self.kind in ("irradiance", "temperature"):
            return None
        return ONLY_ROLE.get(self.kind, self.instrument)

    @property
    def end_s(self) -> float:
        return self.at_s + (self.duration_s or (BOOT_S if self.kind == "power_cycle" else math.inf))


class Quirks(Table):
    message_bus: list[Role] = Field(default_factory=list)
    """These roles are on GPIB or VXI-11."""
    dead_connection: bool = False
    """A dead computer still holds the served source meter's LAN port."""
    rs485_echo: bool = False
    rs485_stray_byte: bool = False
    """The adapter hears its own requests, or a zero byte comes before each reply."""
    kinesis_has_run: bool = False
    jog_bits_stuck: bool = False
    """A Thorlabs controller has Kinesis' home offset, or shows both jog bits at rest."""
    wrong_stage: bool = False
    """An SMC100 or a KDC101 has another stage."""
    on_limit_switch: bool = False
    homes_in_place: bool = False
    stepper: bool = False
    """An SMC100 stands on a limit switch, is set to HT1, or is the PP model. An ESP300's jam is then a limit
    switch."""
    old_stage_errors: list[int] = Field(default_factory=list)
    zaber_fault_flag: str = Field(default="FS", pattern="^F[A-Z]$")
    """The errors in an ESP300's queue, and a Zaber's flag after a jam."""


class SampleTruth(Table):
    iam: list[tuple[float, NonNegativeFloat]] | None = None
    front: Literal["coated", "plain", "grooved"] | None = None
    """The true curve, as ``[[0, 1.0], …]``, or else the front, which is coated by default. Grooves have slopes of
    30°, lie along the axis at the azimuth 0°, and ignore polarisation."""
    coating_index: float = Field(default=1.3, ge=1.01, le=3)
    coating_nm: NonNegativeFloat = 100.0
    undercoat_index: float = Field(default=1.4, ge=1.01, le=3)
    undercoat_nm: NonNegativeFloat = 0.0
    """The coating, and a second film under it."""
    edge_light_percent: NonNegativeFloat = 0.0
    """It enters by the laminate's edge, as sin θ."""
    responsivity_loss_percent_per_decade: float = Field(default=0.0, ge=-20, le=20)
    """For each tenfold fall of light."""
    isc_a: PositiveFloat = 0.15
    voc_v: PositiveFloat = 0.68
    series_resistance: PositiveFloat = 0.035
    shunt_resistance: PositiveFloat = 500.0
    isc_coefficient_per_k: float = 0.0005
    """A single-diode model. The resistances are in units of Voc/Isc."""
    ambient_c: float = 23.5
    warming_c: NonNegativeFloat = 3.0
    warming_time_s: PositiveFloat = 90.0
    """The sample warms in the beam, in the end by ``warming_c``."""
    reversed_leads: bool = False
    """The leads are swapped."""
    bias_memory_percent: float = Field(default=0.0, ge=-50, le=50)
    bias_memory_time_s: PositiveFloat = 3.0
    light_soak_percent: float = Field(default=0.0, ge=-50, le=50)
    light_soak_time_s: PositiveFloat = 120.0
    """The extra current after a long time at Voc, or in the light, and its time constants."""

    @model_validator(mode="after")
    def _table_is_a_curve(self) -> Self:
        if self.iam is not None:
            angles = [angle for angle, _ in self.iam]
            if (
                len(angles) < 2
                or angles[0] != 0
                or angles[-1] > 90
                or any(a >= b for a, b in pairwise(angles))
            ):
                raise ValueError("iam must be [angle, value] pairs, with angles rising from 0 to 90")
            if self.iam[0][1] == 0:
                raise ValueError("iam cannot be 0 at 0°")
            if self.front == "grooved":
                raise ValueError("a grooved front has a curve of its own, so it takes no iam table")
        return self


class StageTruth(Table):
    zero_offset_deg: float = 0.3
    backlash_deg: NonNegativeFloat = 0.05
    """The true angle minus the reading after a move upward, and what a move downward adds."""
    repeatability_deg: NonNegativeFloat = 0.002
    scale_error_percent: float = 0.0
    eccentricity_deg: float = Field(default=0.0, ge=-10, le=10)
    """Errors that the encoder does not see. The last is that at ±90°."""
    start_deg: float = 12.0
    max_speed_deg_s: PositiveFloat = 40.0
    """Where it stands at first, and how fast it can turn."""


class LampTruth(Table):
    kind: Literal["sun", "class_a", "xenon", "halogen", "white_led"] | None = None
    colour_temperature_k: float | None = Field(default=None, ge=2000, le=8000)
    reddening: float = Field(default=0.0, ge=-3, le=3)
    """The spectrum, which is multiplied by λ to the last power. With a kind, the true curve is that for AM1.5G."""
    shutter_leak_percent: float = Field(default=0.0, ge=0, le=100)
    """It passes a closed shutter."""
    irradiance_w_m2: NonNegativeFloat = 1000.0
    drift_percent_per_hour: float = 0.3
    noise_percent: NonNegativeFloat = 0.05
    """The lamp's level, drift and noise."""
    stray_percent: NonNegativeFloat = 0.0
    """It is the same at every angle. Stray light is a share of Isc(0)."""
    cold_percent: float = Field(default=7.0, ge=0, le=100)
    warm_up_time_s: PositiveFloat = 15.0
    restarts_cold: bool = False
    """It starts this far below its level, and rises with this time constant; perhaps also after each outage."""
    switched_on_by_hand: bool = False
    """A person has switched its supply on."""
    s_polarised_fraction: float = Field(default=0.5, ge=0, le=1)
    source_radius_deg: float = Field(default=0.0, ge=0, le=30)
    """The share of the light whose field is along the axis, and the lamp's size."""
    unevenness_percent: list[tuple[float, Annotated[float, Field(gt=-100)]]] | None = None
    """``[[x_mm, percent], …]`` across the beam."""
    spot_width_mm: PositiveFloat | None = None
    """The beam is a round spot, which gives ``isc_a``."""
    side_wall_percent: NonNegativeFloat = 0.0
    side_wall_deg: float = Field(default=60.0, ge=-180, le=180)
    back_wall_percent: NonNegativeFloat = 0.0
    """The light of lit walls, and the angle at which the sample faces the side wall."""
    stray_past_screen_percent: float = Field(default=90.0, ge=0, le=100)
    """What remains when a screen blocks the beam."""

    @model_validator(mode="after")
    def _unevenness_is_a_curve(self) -> Self:
        if self.unevenness_percent is not None:
            places = [place for place, _ in self.unevenness_percent]
            if len(places) < 2 or any(a >= b for a, b in pairwise(places)):
                raise ValueError(
                    "unevenness_percent must be two or more [x_mm, percent] pairs, with x rising"
                )
        return self

    @property
    def is_ideal(self) -> bool:
        """Whether the direct beam is unpolarised, even, and from a point."""
        is_plain = self.unevenness_percent is None and self.spot_width_mm is None
        return is_plain and self.s_polarised_fraction == 0.5 and self.source_radius_deg == 0


class GeometryTruth(Table):
    lamp_distance_m: PositiveFloat | None = None
    """Without it, the beam is collimated."""
    axis_offset_mm: float = 0.0
    front_offset_mm: float | None = None
    """How far the cell, or else the glass's front, is ahead of the axis."""
    cover_mm: float = Field(default=0.0, ge=0, le=100)
    cell_width_mm: NonNegativeFloat = 0.0
    cell_height_mm: PositiveFloat | None = None
    """As in the setup."""
    sideways_mm: float = 0.0
    tilt_deg: float = Field(default=0.0, ge=-45, le=45)
    """The cell is beside the axis, and leans."""
    clamp_height_mm: NonNegativeFloat = 0.0
    clamp_gap_mm: NonNegativeFloat = 0.0
    """A clamp stands on each side, this far from the cell."""
    probe_bars: int = Field(default=0, ge=0, le=50)
    probe_bar_height_mm: NonNegativeFloat = 5.0
    """Thin bars stand over the cell, parallel to the axis."""
    mask_thickness_mm: NonNegativeFloat = 0.0
    mask_overlap_mm: NonNegativeFloat = 0.0
    """As in the setup."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.front_offset_mm is not None and self.axis_offset_mm:
            raise ValueError("axis_offset_mm and front_offset_mm both place the sample, so give only one")
        if (self.clamp_height_mm or self.probe_bars or self.mask_thickness_mm) and not self.cell_width_mm:
            raise ValueError("clamps, probe bars and a mask need cell_width_mm")
        return self

    @property
    def front_mm(self) -> float:
        """How far the front of the glass is ahead of the axis."""
        return self.axis_offset_mm + self.cover_mm if self.front_offset_mm is None else self.front_offset_mm


class SourceMeterTruth(Table):
    model: str | None = None
    language: str = "SCPI"
    """The member of the driver's family, and its command set."""
    nonlinearity_percent: float = 0.005
    protection_error_percent: float = Field(default=0.0, ge=-5, le=5)
    offset_ppm: float = 20.0
    noise_ppm: NonNegativeFloat = 3.0
    """Its errors. The last two are shares of the range."""


class PyranometerTruth(Table):
    response_time_s: PositiveFloat | None = None
    gain_error_percent: float = 0.1
    drift_percent_per_hour: float = 0.05
    noise_w_m2: NonNegativeFloat = 0.2
    """Its errors. The default response time is its model's."""


class ThermometerTruth(Table):
    response_time_s: PositiveFloat = 1.5
    error_c: float = 0.05
    noise_c: NonNegativeFloat = 0.005
    """Its errors."""


class ShuntTruth(Table):
    error_percent: float = Field(default=0.1, gt=-100)
    temperature_coefficient_ppm_per_k: float = 20.0
    warming_c_per_w: NonNegativeFloat = 5.0
    leads_ohm: NonNegativeFloat = 0.002
    """Its errors, and the leads that load the sample."""


class OperatorTruth(Table):
    answers: bool = True
    """Otherwise you answer yourself, which needs a ``speed`` above 0."""
    aim_deg: NonNegativeFloat = 0.2
    """How well it sets a stage by hand."""
    error_factor: float = Field(default=1.0, ge=0, le=5)
    """It multiplies the errors of a survey's readings, which are those that the budget assumes."""


class Scenario(Table):
    seed: int = 1
    """It fixes all the noise."""
    speed: NonNegativeFloat = 0.0
    """0 is as fast as the computer can, and 1 is real time."""
    sample: SampleTruth = SampleTruth()
    stage: StageTruth = StageTruth()
    azimuth_stage: StageTruth = StageTruth()
    lamp: LampTruth = LampTruth()
    geometry: GeometryTruth = GeometryTruth()
    source_meter: SourceMeterTruth = SourceMeterTruth()
    pyranometer: PyranometerTruth = PyranometerTruth()
    thermometer: ThermometerTruth = ThermometerTruth()
    shunt: ShuntTruth = ShuntTruth()
    operator: OperatorTruth = OperatorTruth()
    quirks: Quirks = Quirks()
    faults: list[Fault] = Field(default_factory=list)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.lamp.spot_width_mm is not None and not self.geometry.cell_width_mm:
            raise ValueError("lamp.spot_width_mm needs geometry.cell_width_mm")
        if not self.operator.answers and self.speed == 0:
            raise ValueError(
                "operator.answers = false needs a speed, such as 1, so that a person can keep up"
            )
        return self
