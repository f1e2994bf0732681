"""What is stated of a bench: the setup of its light and its mount, and the inputs of its uncertainty budget.

The typed document imports this, so it must stay quick to import.
"""

import math
from statistics import fmean
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

# Every run on one bench, the runs of one mounted sample, or only one run.
Scope = Literal["bench", "sample", "run"]


COVERAGE_FACTOR = 2  # an expanded uncertainty is this many standard uncertainties


# No lab has a lamp this far away. Round figures such as 100, 1000 and 10000 stand for a collimated beam.
UNLIKELY_DISTANCES_M = ((120, 850), (1150, 6000))
MAX_TABLE_ROWS = 2000
MAX_PROFILE_MM = 5000
MAX_SPECTRAL_ROWS, KEPT_SPECTRAL_ROWS = 20_000, 400
SPECTRAL_BAND_NM = (280.0, 1320.0)

# These change with each sample and its mount, so they belong to a run. The others belong to the bench.
SAMPLE_KEYS = (
    "cell_width_mm",
    "cell_height_mm",
    "cover_mm",
    "front_offset_mm",
    "responsivity_loss_percent_per_decade",
    "mask_thickness_mm",
    "mask_overlap_mm",
    "rear",
    "spectral_response",
)
# The terminal and the bench file may name a file in the place of these tables.
SPECTRAL_KEYS = ("lamp_spectrum", "spectral_response")
SITE_KEYS = ("latitude_deg", "longitude_deg", "altitude_m")
OUTDOOR_KEYS = (*SITE_KEYS, "rear", "responsivity_loss_percent_per_decade")  # no others apply in the sun
# The corrections for the cell's width and depth need all of these.
GEOMETRY_KEYS = ("lamp_distance_m", "cell_width_mm", "cover_mm", "front_offset_mm")

Table = Annotated[list[tuple[float, float]], Field(max_length=MAX_TABLE_ROWS)]
SpectralRows = Annotated[list[tuple[float, float]], Field(min_length=2, max_length=MAX_SPECTRAL_ROWS)]
Lamp = Literal["sun", "class_a", "xenon", "halogen", "white_led"]
LAMP_NAMES: dict[Lamp, str] = {
    "sun": "the sun, or light that matches AM1.5G exactly",
    "class_a": "a solar simulator of class A",
    "xenon": "a xenon lamp without an air mass filter",
    "halogen": "a halogen lamp",
    "white_led": "a white LED",
}


class Setup(BaseModel):
    """The optics of a bench and of the sample on it. Every key is optional.

    labd corrects the curve for what is stated here. What is not stated is covered by the uncertainty.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    lamp: Lamp | None = Field(default=None, title="Lamp", description="The kind of lamp.")
    lamp_spectrum: SpectralRows | None = Field(
        default=None,
        title="Spectrum of the lamp",
        description="[[nm, spectral irradiance in any unit], ...]. It stands above the kind of lamp.",
    )
    lamp_distance_m: float | None = Field(
        default=None,
        title="Lamp distance (m)",
        ge=0.05,
        description="From the axis to the apparent source. Give 1000 for a collimated beam.",
    )
    source_radius_deg: float | None = Field(
        default=None,
        title="Source radius (°)",
        ge=0,
        le=10,
        description="The angular radius of the source, seen from the cell.",
    )
    cell_width_mm: float | None = Field(
        default=None,
        title="Cell width (mm)",
        ge=0,
        le=5000,
        description="The cell's size across the axis, at the azimuth 0°. With a mask, the opening's.",
    )
    cell_height_mm: float | None = Field(
        default=None,
        title="Cell height (mm)",
        ge=0,
        le=5000,
        description="The cell's size along the axis. The default is its width.",
    )
    cover_mm: float | None = Field(
        default=None,
        title="Cover (mm)",
        ge=0,
        le=50,
        description="Glass and encapsulant over the cell. It is 0 for a bare cell.",
    )
    front_offset_mm: float | None = Field(
        default=None,
        title="Front offset (mm)",
        ge=-100,
        le=100,
        description="How far the front of the glass is ahead of the axis, toward the lamp.",
    )
    beam_profile: Table | None = Field(
        default=None,
        title="Beam profile",
        description="[[x_mm, reading], ...] across the beam at the axis, from a small sensor that faces the lamp.",
    )
    beam_polarisation_percent: float | None = Field(
        default=None,
        title="Beam polarisation (%)",
        ge=-100,
        le=100,
        description="(s - p) / (s + p), with its sign. The field of s light is along the axis.",
    )
    responsivity_loss_percent_per_decade: float | None = Field(
        default=None,
        title="Responsivity loss (% per decade)",
        ge=-10,
        le=10,
        description="The responsivity that the cell loses for each tenfold fall of light.",
    )
    blocked_beam_percent: Table | None = Field(
        default=None,
        title="Sweep with the beam blocked",
        description="[[signed angle_deg, percent of Isc(0)], ...] as read with the direct beam blocked, "
        "less the dark current.",
    )
    stage_sine_error_deg: float | None = Field(
        default=None,
        title="Sine error of the stage (°)",
        ge=-2,
        le=2,
        description="ε in: true angle = θ + ε · sin θ.",
    )
    mask_thickness_mm: float | None = Field(
        default=None,
        title="Mask thickness (mm)",
        ge=0,
        le=10,
        description="Of a mask on the front. It is 0 if there is none.",
    )
    mask_overlap_mm: float | None = Field(
        default=None,
        title="Mask overlap (mm)",
        ge=0,
        le=5000,
        description="How far the cell reaches beyond each edge of the mask's opening.",
    )
    rear: Literal["opaque", "clear"] | None = Field(
        default=None,
        title="Rear",
        description="It is clear for glass or a bifacial cell with no black film stuck on it.",
    )
    spectral_response: SpectralRows | None = Field(
        default=None,
        title="Spectral response",
        description="[[nm, A/W in any unit], ...] of the cell. The default is a usual one.",
    )
    latitude_deg: float | None = Field(
        default=None, title="Latitude (°)", ge=-90, le=90, description="Of an outdoor log. North is positive."
    )
    longitude_deg: float | None = Field(
        default=None, title="Longitude (°)", ge=-180, le=180, description="East is positive."
    )
    altitude_m: float | None = Field(
        default=None, title="Altitude (m)", ge=-500, le=6000, description="Above the sea."
    )
    survey_date: str | None = Field(
        default=None,
        title="Survey date",
        pattern=r"^\d{4}-\d{2}-\d{2}",
        max_length=40,
        description="The date of the survey that gave these values, in ISO 8601.",
    )

    def doubts_of_the_distance(self) -> list[str]:
        distance_m = self.lamp_distance_m or 0
        if not any(low < distance_m < high for low, high in UNLIKELY_DISTANCES_M):
            return []
        return [
            f"The lamp's distance is stated as {distance_m:g} m, which looks like centimetres or millimetres."
        ]

    @property
    def states_the_lamp(self) -> bool:
        return bool(self.lamp or self.lamp_spectrum)

    def cell_size_mm(self, azimuth_deg: float = 0.0) -> tuple[float, float] | None:
        """Return the cell's size across the axis and along it, when it is turned in its own plane.

        At 90° the two are swapped. In between, they are those of the rectangle with the same second moments.
        """
        if self.cell_width_mm is None:
            return None
        width, height = (
            self.cell_width_mm,
            self.cell_width_mm if self.cell_height_mm is None else self.cell_height_mm,
        )
        turned = math.sin(math.radians(azimuth_deg)) ** 2 * (height**2 - width**2)
        return math.sqrt(max(width**2 + turned, 0)), math.sqrt(max(height**2 - turned, 0))

    @field_validator(*SPECTRAL_KEYS, mode="before")
    @classmethod
    def _refuse_a_path(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError(
                "give it as [[nm, value], ...]; only the terminal and the bench file can name a file"
            )
        return given

    @field_validator(*SPECTRAL_KEYS)
    @classmethod
    def _check_spectral_rows(cls, rows: SpectralRows | None) -> SpectralRows | None:
        if rows is None:
            return None
        low_nm, high_nm = SPECTRAL_BAND_NM
        inside = sorted(row for row in rows if low_nm <= row[0] <= high_nm)
        if len({nm for nm, _ in inside}) < 2 or min(nm for nm, _ in rows) <= 0:
            raise ValueError(
                f"give the wavelengths in nm, with two or more from {low_nm:g} to {high_nm:g} nm"
            )
        peak = max(value for _, value in inside)
        if peak <= 0 or min(value for _, value in inside) < -0.05 * peak:
            raise ValueError(
                f"from {low_nm:g} to {high_nm:g} nm, some values must be above 0, and none far below"
            )
        if len(rows) <= KEPT_SPECTRAL_ROWS:
            return rows
        # Every run and export keeps the table, so a spectrometer's thousands of rows are averaged in groups.
        size = math.ceil(len(inside) / KEPT_SPECTRAL_ROWS)
        groups = [inside[start : start + size] for start in range(0, len(inside), size)]
        return [
            (round(fmean(nm for nm, _ in group), 2), float(f"{fmean(value for _, value in group):.5g}"))
            for group in groups
        ]

    @field_validator("beam_profile")
    @classmethod
    def _check_profile(cls, rows: Table | None) -> Table | None:
        if rows is None:
            return None
        if len({abs(x_mm) for x_mm, _ in rows}) < 2:
            raise ValueError(
                "give readings at two or more distances from the axis, as [[x_mm, reading], ...]"
            )
        if any(abs(x_mm) > MAX_PROFILE_MM for x_mm, _ in rows):
            raise ValueError(f"each place must be within {MAX_PROFILE_MM} mm of the axis")
        readings = [reading for _, reading in rows]
        if min(readings) <= 0 or min(readings) < max(readings) / 2:
            raise ValueError("each reading must be above zero, and at least half of the largest one")
        return rows

    @field_validator("blocked_beam_percent")
    @classmethod
    def _check_blocked_beam(cls, rows: Table | None) -> Table | None:
        if rows is None:
            return None
        if not rows:
            raise ValueError("give at least one row, as [[angle_deg, percent], ...]")
        if any(abs(angle_deg) > 180 or abs(percent) > 50 for angle_deg, percent in rows):
            raise ValueError("an angle must be within ±180°, and the stray light within 50 % of Isc(0)")
        return rows


DEFAULTS = {
    "isc_temperature_coefficient_per_k": 0.0005,
    "isc_temperature_coefficient_error_per_k": 0.0002,
    "repeatability_percent": 0.1,
    "angle_scale_percent": 0.01,
    "angle_repeatability_deg": 0.003,
    "zero_offset_deg": 0.3,
    "monitor_noise_percent": 0.02,
    "monitor_drift_percent_per_hour": 0.1,
    "temperature_c": 0.2,
    "nonlinearity_percent": 0.02,
    "stray_light_percent": 0.15,
    "lamp_distance_error_percent": 3.0,
    "source_radius_error_percent": 20.0,
    "cover_error_mm": 0.1,
    "beam_profile_error_percent": 0.05,
    "responsivity_loss_error_percent_per_decade": 0.1,
    "sine_error_known_to_deg": 0.01,
    "mask_thickness_error_mm": 0.005,
    "mask_overlap_error_mm": 0.05,
    "pyrheliometer_percent": 0.4,
    "pyranometer_percent": 0.8,
    "pyranometer_offset_w_m2": 2.5,
    "pyranometer_directional_w_m2": 3.5,
    "pyranometer_plane_deg": 0.15,
    "tracker_alignment_deg": 0.15,
    "tracker_repeatability_deg": 0.02,
}
SHUNT_DEFAULTS = {
    "shunt_temperature_coefficient_per_k": 50e-6,
    "shunt_heating_k_per_w": 10.0,
    "sample_voc_v": 0.6,
}


class BudgetInputs(BaseModel):
    """The ``[uncertainty]`` table of a bench file. Errors are standard uncertainties (k = 1).

    An input left as None takes its default, and its term is marked as assumed. The lamp's distance and the
    cell's width count only where the setup does not state them.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    isc_temperature_coefficient_per_k: float | None = Field(default=None, ge=-0.005, le=0.005)
    isc_temperature_coefficient_error_per_k: float | None = Field(default=None, ge=0, le=0.005)
    """α itself, and its uncertainty."""
    repeatability_percent: float | None = Field(default=None, ge=0, le=10)
    """The noise of a reading, where there are no repeats."""
    angle_scale_percent: float | None = Field(default=None, ge=0, le=5)
    angle_repeatability_deg: float | None = Field(default=None, ge=0, le=5)
    """The stage's error as a share of the angle, and at each stop."""
    zero_offset_deg: float | None = Field(default=None, ge=0, le=5)
    """It is used only where the offset cannot be found."""
    monitor_noise_percent: float | None = Field(default=None, ge=0, le=10)
    monitor_drift_percent_per_hour: float | None = Field(default=None, ge=0, le=100)
    """The pyranometer's noise at each stop, and its drift against the beam. Readings without times span 15
    minutes."""
    temperature_c: float | None = Field(default=None, ge=0, le=50)
    """The change that the thermometer misses. It is 2 where no temperature was recorded."""
    nonlinearity_percent: float | None = Field(default=None, ge=0, le=10)
    """The meter's gain near 0 A against that at Isc(0)."""
    stray_light_percent: float | None = Field(default=None, ge=0, le=10)
    """A share of Isc(0), where none was measured."""
    lamp_distance_m: float | None = Field(default=None, ge=0.05)
    axis_offset_mm: float | None = Field(default=None, ge=0, le=100)
    cell_width_mm: float | None = Field(default=None, ge=0, le=5000)
    """The offset is the uncertainty of the front offset, and 0.2 by default. The other two count as the setup,
    where that lacks them."""
    polarisation_percent: float | None = Field(default=None, ge=0, le=100)
    """Of (s − p)/(s + p). The default is 0.2, or 2 if none is stated. A beam of 55:45 has 10."""
    lamp_distance_error_percent: float | None = Field(default=None, ge=0, le=50)
    source_radius_error_percent: float | None = Field(default=None, ge=0, le=100)
    cover_error_mm: float | None = Field(default=None, ge=0, le=10)
    beam_profile_error_percent: float | None = Field(default=None, ge=0, le=10)
    responsivity_loss_error_percent_per_decade: float | None = Field(default=None, ge=0, le=10)
    sine_error_known_to_deg: float | None = Field(default=None, ge=0, le=2)
    mask_thickness_error_mm: float | None = Field(default=None, ge=0, le=1)
    mask_overlap_error_mm: float | None = Field(default=None, ge=0, le=10)
    """The uncertainties of the stated setup. A surveyed sine error is known to 0.03°."""
    angle_resolution_deg: float | None = Field(default=None, ge=0, le=10)
    """One division of a scale that a person reads. It counts as that over √6."""
    shunt_ohm: float | None = Field(default=None, ge=0)
    shunt_temperature_coefficient_per_k: float | None = Field(default=None, ge=-0.01, le=0.01)
    shunt_heating_k_per_w: float | None = Field(default=None, ge=0, le=1000)
    sample_voc_v: float | None = Field(default=None, gt=0)
    """A shunt's driver fills these in."""
    pyrheliometer_percent: float | None = Field(default=None, ge=0, le=10)
    pyranometer_percent: float | None = Field(default=None, ge=0, le=10)
    pyranometer_offset_w_m2: float | None = Field(default=None, ge=0, le=50)
    """Outdoors: the two calibrations, and the pyranometer's zero."""
    pyranometer_directional_w_m2: float | None = Field(default=None, ge=0, le=50)
    pyranometer_plane_deg: float | None = Field(default=None, ge=0, le=2)
    """Its directional error at 80° in 1000 W/m², and its plane against the module's."""
    tracker_alignment_deg: float | None = Field(default=None, ge=0, le=2)
    tracker_repeatability_deg: float | None = Field(default=None, ge=0, le=2)
    """The module's plane against the log's angles: always, and at each stop."""

    @property
    def reading_error_deg(self) -> float:
        """The standard uncertainty of an angle that a person sets and reads, each to half a division."""
        return (self.angle_resolution_deg or 0.0) / math.sqrt(6)

    @property
    def angle_noise_deg(self) -> float:
        """The standard uncertainty of the angle at one stop of the stage."""
        return math.hypot(self.value("angle_repeatability_deg"), self.reading_error_deg)

    def value(self, name: str) -> float:
        stated: float | None = getattr(self, name)
        return (DEFAULTS | SHUNT_DEFAULTS)[name] if stated is None else stated

    def assumed(self, *names: str) -> list[str]:
        """Return those of ``names`` that the bench does not state."""
        return [name for name in names if getattr(self, name) is None]
