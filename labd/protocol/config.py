"""A protocol's config.json. The values are in that file; this says what they may be.

A setting that is newer than version 0.1 also has its value here as a default, so that it is never required.
"""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from labd.fitting.setup import Setup
from labd.userfiles import Settings


class Conditions(Settings):
    """``test_settings``: the angles, and the bands that a reading must be taken in."""

    angles_deg: list[Annotated[float, Field(ge=0, le=90)]] = Field(min_length=1, max_length=1000)
    """The angles of a sweep, without their sign."""
    recommended_angles_deg: list[Annotated[float, Field(ge=0, le=90)]] = Field(min_length=1)
    """A result is 100 % complete if it has these."""
    sides: Literal["both", "positive", "negative"]
    """The sides of the normal to measure."""
    irradiance_w_m2: PositiveFloat
    irradiance_tolerance_w_m2: PositiveFloat
    temperature_c: float
    temperature_tolerance_c: PositiveFloat
    """A reading counts only within these bands."""
    spectrum: str
    """The bench must declare this. labd does not measure it."""
    control: bool = False
    """This is a run of the control sample."""

    @model_validator(mode="after")
    def _angles_are_distinct(self) -> Self:
        if len(set(self.angles_deg)) < len(self.angles_deg):
            raise ValueError("angles_deg lists an angle twice")
        return self


class SweepSettings(Settings):
    """``sweep``: repeats, the I-V curve, and what counts as steady."""

    repeats: int = Field(ge=3, le=1000)
    reference_repeats: int = Field(ge=3, le=1000)
    """The Isc readings at an angle, and at a reference."""
    max_repeats: int = Field(ge=3, le=1000)
    target_error_percent: PositiveFloat
    """labd takes more readings, up to the maximum, while their standard error is above the target."""
    reference_every: int = Field(ge=1)
    """The most angles between two references."""
    iv_points: int = Field(ge=0, le=500)
    """The points of an I-V curve: at least 20, or 0 for no curves."""
    warm_up_s: float = Field(ge=0, le=7200)
    """The light must be steady this long before the first reading."""
    steady_response_times: float = Field(gt=0, le=100)
    """Before a reading, a monitor must be steady for this many response times."""
    irradiance_steady_percent: PositiveFloat
    temperature_steady_c: PositiveFloat
    isc_steady_percent: PositiveFloat
    """How much each may vary around a reading."""
    hold_limit_s: PositiveFloat
    """How long waits, retakes and reconnections may delay one step."""
    sample_change_percent: PositiveFloat
    overlap_percent: PositiveFloat
    """After a gap, how much Isc may differ at 0°, and near 80°. There, a turn of 0.02° gives 0.3 %."""
    reference_jump_percent: PositiveFloat
    """At other times, how much a reference may differ from the last."""
    soak_s: float = Field(default=0.0, ge=0, le=86_400)
    dwell_s: float = Field(default=0.0, ge=0, le=3600)
    """The sample's time in the light before the first sweep, and at each angle before its readings."""
    order: Literal["auto", "upward", "outward"] = "auto"
    """``upward`` begins at −90°, and ``outward`` at 0°. ``auto`` goes outward only on a stage turned by hand."""
    current_limit_a: PositiveFloat | None = None
    voltage_limit_v: PositiveFloat | None = None
    """The sample's own limits. They may only be lower than the bench's."""

    @model_validator(mode="after")
    def _curve_can_be_read(self) -> Self:
        if 0 < self.iv_points < 20:
            raise ValueError("iv_points must be at least 20 to place Pmax, or 0 for no I-V curves")
        return self


Interpolation = Literal["linear", "quadratic", "cubic", "monotone"]
ModelName = Literal[
    "ashrae",
    "martin_ruiz",
    "physical",
    "physical_ar",
    "fresnel_ar",
    "sapm",
    "schlick",
    "polynomial",
    Interpolation,
]
Surface = Literal["flat", "soiled", "textured", "coloured", "bare", "concentrator"]
Angle = Annotated[float, Field(ge=0, le=90)]


class ValidationRules(Settings):
    min_points: int = Field(ge=2)
    min_angle_deg: Angle
    max_angle_deg: Angle
    """The fewest angles, and their range."""
    irradiance_cv_percent: PositiveFloat
    temperature_span_c: PositiveFloat
    """How much the conditions may vary within a sweep."""
    fail_factor: float = Field(ge=1)
    """Conditions this many times past a limit fail."""
    iam_tolerance: NonNegativeFloat
    iam_allowance: NonNegativeFloat
    """The margin of a check without an uncertainty, and what it adds to one."""
    impossible_iam: float = Field(ge=1)
    impossible_angle_deg: Angle
    """An IAM above the first fails, up to the second."""
    best_glass_a_r: PositiveFloat
    """No flat glass lies above this curve."""
    cosine_tolerance: NonNegativeFloat
    """A curve this near to cos θ may never have been divided by it."""
    flat_glass_tolerance: PositiveFloat = 0.015
    """If every flat glass misses a point by more, there may be a shadow."""
    normal_within_deg: float = Field(default=0.6, ge=0, le=5)
    """A file's reading this near to 0° counts as the reference."""
    max_energy_gain_percent: PositiveFloat = 1.0
    """The most that flat glass can gain over coated glass."""


class AnalysisSettings(Settings):
    iam_from: Literal["isc", "pmax"]
    """What gives the IAM."""
    models: list[ModelName] = Field(min_length=1)
    default_model: ModelName
    """The models to fit, and the best one where there are too few points to choose."""
    weighting: Literal["none", "uncertainty", "pvlib", "cosine"]
    """The weighting of the fits."""
    surface: Surface = "flat"
    """The sample's front."""
    junctions: int = Field(default=1, ge=1, le=10)
    """A tandem has 2."""
    cells_in_series: int | None = Field(default=None, ge=1, le=1000)
    """Without it, labd knows a string by its Voc."""
    illumination: Literal["full", "spot", "outdoor"] = "full"
    spot_width_mm: PositiveFloat | None = None
    """A spot stays inside the cell. Its width is across the axis, at 0°."""
    max_fit_angle_deg: float = Field(gt=0, le=90)
    """The highest angle that is fitted. 90° never is."""
    same_angle_deg: float = Field(gt=0, le=1)
    """A file's angles count as one if they are closer. A curve has at most 2000."""
    reference_irradiance_w_m2: PositiveFloat
    reference_temperature_c: float
    """Currents are corrected to these."""
    isc_temperature_coefficient_per_k: float = Field(ge=-0.005, le=0.005)
    """The sample's α. The bench file replaces this default, but not a value that you set."""
    diffuse_tilts_deg: list[Annotated[float, Field(ge=0, le=180)]] = Field(max_length=200)
    """The tilts of the diffuse factors."""

    @model_validator(mode="after")
    def _has_a_model_that_can_win(self) -> Self:
        if set(self.models) <= set(get_args(Interpolation)):
            raise ValueError("models lists only interpolations; add a model such as martin_ruiz")
        return self


class QcThresholds(Settings):
    excellent_r_squared: float = Field(le=1)
    good_r_squared: float = Field(le=1)
    acceptable_r_squared: float = Field(le=1)
    """The grades of the fit."""
    completeness_tolerance_deg: NonNegativeFloat
    """A recommended angle counts as measured if one is this near."""
    symmetry_angle_deg: Angle
    symmetry_percent: PositiveFloat
    symmetry_fail_percent: PositiveFloat
    """Up to which angle, and how far, the two sides may differ before a warning and a failure."""
    max_zero_offset_deg: PositiveFloat
    max_drift_percent: PositiveFloat
    """The limits of these findings."""
    max_stray_light_percent: PositiveFloat
    max_corrected_stray_light_percent: PositiveFloat = 0.6
    max_one_sided_light_percent: PositiveFloat = 0.3
    """The limits of stray light, in percent of Isc(0): if it cannot be subtracted, if it can, and between the
    sides."""
    max_dark_percent: PositiveFloat = 0.05
    """A larger dark reading must be confirmed at ±90°."""
    max_cloudy_stops_percent: PositiveFloat = 30.0
    max_diffuse_percent: PositiveFloat = 25.0
    """Outdoors: the limits of the stops with a cloud, and of the diffuse light at 0°."""
    significance_sigma: PositiveFloat
    """A finding counts only beyond this many standard uncertainties."""
    max_uncertainty: PositiveFloat = 0.04
    uncertainty_angle_deg: Angle = 80
    """labd warns if U is larger at this angle, or if the curve ends before it."""
    typical_iam: list[tuple[Angle, float, float]]
    """IAM-001's typical values. They are lower than real glass, and never cause a warning."""

    @model_validator(mode="after")
    def _grades_are_in_order(self) -> Self:
        if not self.excellent_r_squared >= self.good_r_squared >= self.acceptable_r_squared:
            raise ValueError("the R² limits must fall from excellent through good to acceptable")
        return self


class OutputFormat(Settings):
    include_iv_curves: bool
    """The document keeps one I-V curve for each angle."""


class Config(Settings):
    test_settings: Conditions
    sweep: SweepSettings
    validation_rules: ValidationRules
    analysis_settings: AnalysisSettings
    qc_thresholds: QcThresholds
    output_format: OutputFormat
    setup: Setup = Setup()
