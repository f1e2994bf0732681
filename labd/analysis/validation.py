"""The protocol's rules: enough good data, steady conditions, a setup in the right units, and a model that fits."""

from collections.abc import Iterator

import numpy as np

from labd.analysis.checks import Check, warning_if
from labd.analysis.curve_checks import margin
from labd.fitting.curve import MeasuredCurve
from labd.fitting.fit import Fit
from labd.fitting.inputs import Floats
from labd.fitting.lamp import Obstacle
from labd.fitting.models import MODELS, TITLES
from labd.fitting.selection import Selection
from labd.fitting.setup import Setup
from labd.fitting.visits import number_groups
from labd.model.result import LAMP_CHECK
from labd.protocol.config import AnalysisSettings, Config, QcThresholds
from labd.protocol.model import FitQuality, Status

MAX_SHUNT_PERCENT = 3.0  # of Voc: up to this, a current counts as the short-circuit current
LIGHT_ADVICE = "Let the lamp warm up, look for shadows and reflections, and check the sensor's calibration."
HEAT_ADVICE = "Let the sample settle, and check its cooling and the thermometer's contact."
FIT_ADVICE = "Check the readings, the stability and the accuracy of the angles, or try another model."


def check_data(curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    rules, readings, angle_deg = config.validation_rules, curve.selection.readings, curve.reduction.angle_deg
    yield Check(
        "points",
        "pass" if len(angle_deg) >= rules.min_points else "fail",
        f"There are {len(angle_deg)} angles; at least {rules.min_points} are needed.",
        "Measure more angles.",
    )
    span = f"{rules.min_angle_deg:g}° to {rules.max_angle_deg:g}°"
    outside = [
        *curve.selection.beyond_90_deg,
        *angle_deg[(angle_deg < rules.min_angle_deg) | (angle_deg > rules.max_angle_deg)],
    ]
    if outside:
        advice = "Give angles in degrees from the normal. Readings beyond 90° are left out of the curve."
        yield Check("angle_range", "fail", f"The angle {outside[0]:g}° is outside {span}.", advice)
    else:
        yield Check("angle_range", "pass", f"All angles are within {span}.")

    lit = curve.selection.nominal_deg < 90  # at 90° a current is noise round zero
    negative = [("IAM", angle) for angle in angle_deg[curve.reduction.iam < -margin(curve, config, 0.0)]]
    for name, values in (
        ("Voc", readings.voc_v),
        ("Pmax", readings.pmax_w),
        ("Imp", readings.imp_a),
        ("Vmp", readings.vmp_v),
    ):
        negative += (
            [] if values is None else [(name, a) for a in curve.selection.nominal_deg[lit & (values < 0)][:1]]
        )
    if negative:
        message = f"{negative[0][0]} is negative at {negative[0][1]:g}°."
        yield Check("negative_values", "fail", message, "Check the leads, the sign and the dark current.")
    else:
        yield Check("negative_values", "pass", "No value is negative.")

    yield from _check_selection(curve.selection, config)
    is_spot = config.analysis_settings.illumination == "spot"
    if is_spot and config.analysis_settings.spot_width_mm and curve.setup.cell_width_mm is None:
        message = (
            "The cell's width is not stated, so labd cannot tell at which angle the spot leaves the cell."
        )
        yield Check("spot", "warning", message, "State cell_width_mm.")
    if curve.disagreement:
        found = curve.disagreement
        message = (
            f"The repeats at {found.angle_deg:g}° disagree beyond their noise or stated uncertainty: they give IAM "
            f"from {found.low:.3f} to {found.high:.3f}. "
            "The curve is their mean, and its uncertainty holds their spread."
        )
        advice = "Check that all rows belong to one sample and one mount. Analyze each sample alone."
        yield Check("repeats", "warning", message, advice)
    if curve.budget.shunt_ohm is not None and curve.isc_at_normal_a is not None:
        voltage_v, voc_v = curve.budget.shunt_ohm * curve.isc_at_normal_a, curve.budget.value("sample_voc_v")
        percent = 100 * voltage_v / voc_v
        message = (
            f"The voltage across the shunt and its leads is {1000 * voltage_v:.1f} mV at 0°, which is "
            f"{percent:.1f} % of Voc; the limit for a short circuit is {MAX_SHUNT_PERCENT:g} %."
        )
        advice = "Use a smaller shunt, and shorter or thicker leads. The budget holds the current that may be lost."
        yield Check("shunt", warning_if(percent > MAX_SHUNT_PERCENT), message, advice)


def _check_selection(selection: Selection, config: Config) -> Iterator[Check]:
    """Say what was done to the readings, and which of them were left out."""
    readings = selection.readings
    if selection.given_at_normal is not None:
        message = (
            f"The values given as IAM are {selection.given_at_normal:.4g} at the normal, and not 1. "
            "They are normalised: all are divided by that value."
        )
        is_far = abs(selection.given_at_normal - 1) > config.validation_rules.iam_tolerance / 2
        advice = "That is right for a transmittance or a relative response. Check that the values are one of these."
        yield Check("normalised", warning_if(is_far), message, advice)
    if len(selection.spilled_deg):
        message = (
            f"The spot leaves the cell from {selection.spilled_deg[0]:g}° on, so those angles are left out."
        )
        yield Check("spot", "pass", message)
    if selection.source == "pmax":
        message = (
            "IAM is from Pmax, so it includes the cell's loss in weak light, which no budget term covers."
        )
        yield Check("iam_from_pmax", "warning", message, "For a yield model, take IAM from Isc.")
    if selection.incomplete:
        message = f"{selection.incomplete} readings lack an angle or a value, and are left out."
        yield Check("missing_values", "warning", message, "Fill them in, or measure those angles again.")
    if selection.unreferenced:
        message = f"{selection.unreferenced} readings have no 0° reading in their part of the run, and are left out."
        yield Check("references", "warning", message, "Measure those angles again.")
    for name, values in (("irradiance", readings.irradiance_w_m2), ("temperature", readings.temperature_c)):
        gaps = 0 if values is None else int(np.isnan(values).sum())
        if 0 < gaps < len(readings.angle_deg):
            message = f"{gaps} readings have no {name}; the mean of the others stands in for it."
            yield Check(f"missing_{name}", "warning", message, f"Record the {name} with every reading.")


def check_conditions(curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    """Judge the conditions that were recorded. The steadiness is that of the worst sweep."""
    bands, rules, readings = config.test_settings, config.validation_rules, curve.selection.readings

    def graded(name: str, value: float, limit: float, message: str, advice: str) -> Check:
        status: Status = (
            "pass" if value <= limit else "warning" if value <= rules.fail_factor * limit else "fail"
        )
        return Check(name, status, message, advice)

    def in_band(
        name: str, parts: list[Floats], centre: float, tolerance: float, unit: str, advice: str
    ) -> Check:
        low, high = min(part.min() for part in parts), max(part.max() for part in parts)
        message = (
            f"The {name} is {low:.1f} to {high:.1f} {unit}; the band is {centre:g} ± {tolerance:g} {unit}."
        )
        return graded(name, max(centre - low, high - centre), tolerance, message, advice)

    light, heat = _by_sweep(curve, readings.irradiance_w_m2), _by_sweep(curve, readings.temperature_c)
    if light:
        yield in_band(
            "irradiance", light, bands.irradiance_w_m2, bands.irradiance_tolerance_w_m2, "W/m²", LIGHT_ADVICE
        )
        cv = max(100 * float(part.std() / part.mean()) for part in light)
        message = f"The irradiance varies by {cv:.2f} % (CV); the limit is {rules.irradiance_cv_percent:g} %."
        yield graded("irradiance_stability", cv, rules.irradiance_cv_percent, message, LIGHT_ADVICE)
    if heat:
        yield in_band(
            "temperature", heat, bands.temperature_c, bands.temperature_tolerance_c, "°C", HEAT_ADVICE
        )
        span_c = max(float(np.ptp(part)) for part in heat)
        message = f"The temperature varies by {span_c:.1f} °C; the limit is {rules.temperature_span_c:g} °C."
        yield graded("temperature_stability", span_c, rules.temperature_span_c, message, HEAT_ADVICE)


def grade_fit(fits: dict[str, Fit], best: str, config: Config) -> tuple[FitQuality, Check]:
    """Grade the best fit. The grade is "poor" for a curve that only a polynomial can follow.

    The models are made for flat glass, so a poor fit of another surface is no fault of the measurement.
    """
    grade, check = _grade(fits, best, config.qc_thresholds)
    surface = config.analysis_settings.surface
    if grade == "poor" and surface != "flat":
        message = (
            f"No model of flat glass follows this {surface} sample, as is usual. Use the measured table."
        )
        return grade, Check(check.name, "pass", message)
    return grade, check


def _grade(fits: dict[str, Fit], best: str, limits: QcThresholds) -> tuple[FitQuality, Check]:
    flat_plate = [fit for name, fit in fits.items() if name in MODELS and MODELS[name].power_of_deg is None]
    nearest = min(flat_plate, key=lambda fit: fit.rmse, default=fits[best])
    r_squared = fits[best].r_squared
    if r_squared is None or nearest.r_squared is None:
        return "poor", Check("fit_quality", "warning", "The fit is poor: IAM does not vary.", FIT_ADVICE)
    if nearest.r_squared < limits.acceptable_r_squared:
        message = (
            f"The fit is poor: no flat-plate model follows this curve (the nearest, "
            f"{TITLES.get(nearest.model, nearest.model)}, has R² = {nearest.r_squared:.3f})."
        )
        advice = f"{FIT_ADVICE} For a concentrator, use the measured table and not a_r or b0."
        return "poor", Check("fit_quality", "warning", message, advice)
    steps: dict[FitQuality, float] = {
        "excellent": limits.excellent_r_squared,
        "good": limits.good_r_squared,
        "acceptable": limits.acceptable_r_squared,
    }
    grade: FitQuality = next((name for name, least in steps.items() if r_squared >= least), "poor")
    largest = np.abs(fits[best].residuals).max()
    title = TITLES.get(best, best)
    message = (
        f"The nearest model, {title}, misses no point by more than {largest:.4f}; R² is {r_squared:.5f}."
    )
    if grade == "poor":
        message = f"The fit is poor. {message}"
    return grade, Check("fit_quality", "warning" if grade == "poor" else "pass", message, FIT_ADVICE)


def completeness_percent(angle_deg: Floats, config: Config) -> float:
    wanted = np.array(config.test_settings.recommended_angles_deg)
    distance_deg = np.abs(wanted[:, None] - angle_deg).min(axis=1)
    return 100 * float(np.mean(distance_deg <= config.qc_thresholds.completeness_tolerance_deg))


def _by_sweep(curve: MeasuredCurve, values: Floats | None) -> list[Floats]:
    if values is None or np.isnan(values).all():
        return []
    known = np.isfinite(values)
    if curve.selection.readings.sweep is None:
        return [values[known]]
    sweep, _ = number_groups(curve.selection.readings.sweep[known])
    return np.split(values[known][np.argsort(sweep, kind="stable")], np.cumsum(np.bincount(sweep))[:-1])


LEAST_COVER_MM, LARGEST_COVER_MM = 0.05, 15.0
LEAST_OFFSET_MM = 0.005
LEAST_SIZE_MM = 1.0


_OBSTACLES: dict[Obstacle, tuple[str, str]] = {
    "junctions": (
        "The sample has several junctions, and the lamp decides which of them limits its current.",
        "Measure it in sunlight, or under a simulator that is matched for each junction, and state lamp=sun.",
    ),
    "coloured": (
        "The colour of the glass changes with the angle, and labd cannot correct for that.",
        "Measure it in sunlight, and state lamp=sun.",
    ),
    "surface": (
        "The lamp is unlike the sun, and labd can correct for that only under flat glass.",
        "Measure it in sunlight, or under a solar simulator of class A.",
    ),
    "one_colour": ("The lamp gives only one colour of light.", "Use a lamp with a broad spectrum."),
    "short_table": (
        "The lamp's measured spectrum leaves out much of the light that the cell responds to.",
        "Measure the spectrum from 350 to 1150 nm, or leave it out and state only the kind of lamp.",
    ),
    "other_spectrum": (
        "The protocol asks for another spectrum than AM1.5G, and labd corrects only to AM1.5G.",
        "Check that the lamp has the protocol's spectrum.",
    ),
}


def check_light(curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    """Check that the curve holds for sunlight, and that the dark reading was dark."""
    if curve.only_for_this_lamp:
        cause, advice = _OBSTACLES[curve.only_for_this_lamp]
        message = f"The curve holds only for this lamp, and can be different in sunlight. {cause}"
        yield Check(LAMP_CHECK, "warning", message, advice)
    if curve.dark_share is None:
        return
    # A meter's own zero is in the readings at 90° too. Light that passed a closed shutter is not.
    total = curve.stray_light.total
    leak = curve.dark_share if total is None else min(curve.dark_share, -total)
    if 100 * leak > config.qc_thresholds.max_dark_percent:
        message = (
            f"The dark reading is {100 * curve.dark_share:.2f} % of the current at 0°, which is too large. If light "
            f"passed the closed shutter, IAM at 80° can be too low by up to {leak / np.cos(np.radians(80)):.3f}."
        )
        advice = (
            "Check that the shutter closes fully, and that no light passes beside it. "
            "If this is the meter's own zero, measure at ±90° too, which confirms it."
        )
        yield Check("dark", "warning", message, advice)


def check_setup(setup: Setup, settings: AnalysisSettings) -> Iterator[Check]:
    if setup.rear == "clear":
        message = (
            "The sample's rear is clear, so light from the holder and the room reaches the cell from behind. "
            "IAM at 80° can be too high by 0.01 to 0.025, and the uncertainty does not cover that."
        )
        yield Check(
            "rear",
            "warning",
            message,
            "Stick a black film on the rear, measure again, and state rear=opaque.",
        )
    if setup.mask_thickness_mm and not setup.cell_width_mm and settings.illumination != "spot":
        message = (
            "The sample has a mask whose opening is not stated, so the curve is not corrected for its shadow."
        )
        yield Check("mask", "warning", message, "State the opening as cell_width_mm.")
    warnings = list(_wrong_units(setup, settings.surface))
    if warnings:
        message = " ".join([*warnings, "If a unit is wrong, the corrected curve is wrong too."])
        advice = (
            "Give lamp_distance_m in metres (1000 for a collimated beam), and every other length in millimetres. "
            "Give 0 for a cover or an offset that is too small to measure."
        )
        yield Check("setup", "warning", message, advice)


def _wrong_units(setup: Setup, surface: str) -> Iterator[str]:
    cover_mm, offset_mm = setup.cover_mm or 0, setup.front_offset_mm or 0
    yield from setup.doubts_of_the_distance()
    for name, size_mm in (("width", setup.cell_width_mm), ("height", setup.cell_height_mm)):
        if size_mm and size_mm < LEAST_SIZE_MM:
            yield f"The cell's {name} is stated as {size_mm:g} mm, which looks like metres."
    if 0 < cover_mm < LEAST_COVER_MM:
        yield f"The cover is stated as {cover_mm:g} mm, which looks like metres."
    if cover_mm > LARGEST_COVER_MM and surface != "concentrator":
        yield f"The cover is stated as {cover_mm:g} mm, which is much more than a module's glass and encapsulant."
    if cover_mm and 0 < abs(offset_mm) < LEAST_OFFSET_MM:
        yield f"The front offset is stated as {offset_mm:g} mm, which looks like metres."
    if 0 < (setup.mask_thickness_mm or 0) < LEAST_OFFSET_MM:
        yield f"The mask's thickness is stated as {setup.mask_thickness_mm:g} mm, which looks like metres."
    if setup.beam_profile and max(abs(x_mm) for x_mm, _ in setup.beam_profile) < LEAST_SIZE_MM / 2:
        yield "The beam's profile is less than 1 mm wide, so its places look like metres."
