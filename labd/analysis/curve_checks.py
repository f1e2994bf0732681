"""Checks of the curve itself: whether optics allows it, whether it is sure enough, and whether it was measured."""

from collections.abc import Iterator

import numpy as np

from labd.analysis.checks import Check, warning_if, worst
from labd.energy.estimate import COATED_GLASS, site_energy
from labd.energy.plane import Plane
from labd.energy.weather import shipped_year
from labd.fitting.curve import MeasuredCurve
from labd.fitting.flat_glass import Fault, flat_glass_misfit, lone_outlier
from labd.fitting.inputs import Floats
from labd.fitting.models import TITLES, TYPICAL_A_R, evaluate, iam_function
from labd.fitting.setup import COVERAGE_FACTOR
from labd.fitting.terms import Uncertainty
from labd.protocol.config import Config
from labd.protocol.model import AnalysisResults, ErrorSource

SURFACE_ADVICE = (
    "If the sample is not flat, clear glass, declare it: "
    "surface=soiled, textured, coloured, bare or concentrator."
)
SMOOTH_GLASS = ("flat", "soiled")
LIKE_A_SPOT = "The current hardly falls with cos θ, as when a spot of light stays inside the cell."


def check_curve(curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    """Check the curve's shape. Most rules hold only for flat, clear glass."""
    surface = config.analysis_settings.surface
    lit = curve.reduction.angle_deg < 90
    angle_deg, iam = curve.reduction.angle_deg[lit], curve.reduction.iam[lit]
    allowed = margin(curve, config, config.validation_rules.iam_tolerance)[lit]
    height = list(_check_height(angle_deg, iam, allowed, curve, config))
    yield from height
    if worst(height) == "fail":  # this is no IAM, so the other rules would only name false causes
        return
    if surface in SMOOTH_GLASS:
        yield from _check_fall(angle_deg, iam, allowed, config)
    if surface == "flat":
        if not curve.outdoors:  # it looks for the faults of a stage and its clamps
            yield from _check_flat_glass(curve, config)
        yield from _check_outlier(angle_deg, iam, config)
    if surface != "concentrator":
        yield from _check_cosine(angle_deg, iam, curve, config)


def margin(curve: MeasuredCurve, config: Config, unknown: float) -> Floats:
    """Return how far IAM may go past a limit. It is ``unknown`` where the curve has no uncertainty."""
    variance = np.full(len(curve.reduction.iam), np.nan)
    if curve.uncertainty is not None:
        sigma = (
            config.qc_thresholds.significance_sigma
            if curve.uncertainty.correlation_known
            else COVERAGE_FACTOR
        )
        variance = np.zeros(len(curve.reduction.iam))
        for name, term in curve.uncertainty.terms.items():
            # Stray light that was seen and left in is in the budget, but it is no excuse.
            if name != "stray_light" or curve.stray_light.is_subtracted:
                variance += sigma**2 * (term.variance("run") + term.variance("sample"))
                variance += COVERAGE_FACTOR**2 * term.variance("bench")
    return np.asarray(np.nan_to_num(np.sqrt(variance) + config.validation_rules.iam_allowance, nan=unknown))


def check_usefulness(
    angle_deg: Floats, uncertainty: Uncertainty | None, sources: list[ErrorSource], config: Config
) -> Iterator[Check]:
    """Check that the curve reaches the angles where IAM matters most, and is sure enough there."""
    limits, lit = config.qc_thresholds, angle_deg < 90
    last_deg, wanted_deg = float(angle_deg[lit].max()), limits.uncertainty_angle_deg
    if last_deg < min(wanted_deg, 89.0) - limits.completeness_tolerance_deg:
        message = (
            f"The curve ends at {last_deg:g}°, before {wanted_deg:g}°. "
            "Beyond its end, every model and diffuse factor is an extrapolation."
        )
        yield Check("reach", "warning", message, f"Measure up to {wanted_deg:g}° at least.")
    else:
        yield Check("reach", "pass", f"The curve reaches {last_deg:g}°.")

    if uncertainty is None or not np.isfinite(uncertainty.standard[lit]).any():
        return
    known = lit & np.isfinite(uncertainty.standard)
    at_deg = min(wanted_deg, float(angle_deg[known].max()))
    expanded = COVERAGE_FACTOR * float(np.interp(at_deg, angle_deg[known], uncertainty.standard[known]))
    message = f"The uncertainty at {at_deg:g}° is {expanded:.4f}; the limit is {limits.max_uncertainty:g}."
    advice = f"The largest part is: {sources[0]['title'].lower()}. {sources[0]['remedy']}" if sources else ""
    yield Check("uncertainty", warning_if(expanded > limits.max_uncertainty), message, advice)


def _under(
    name: str, angle_deg: Floats, iam: Floats, ceiling: Floats, good: str, bad: str, advice: str
) -> Check:
    at = int(np.argmax(iam - ceiling))
    if iam[at] <= ceiling[at]:
        return Check(name, "pass", good)
    return Check(name, "warning", f"IAM is {iam[at]:.4f} at {angle_deg[at]:g}°, {bad}.", advice)


def _check_height(
    angle_deg: Floats, iam: Floats, allowed: Floats, curve: MeasuredCurve, config: Config
) -> Iterator[Check]:
    rules = config.validation_rules
    is_impossible = np.any((iam - allowed > rules.impossible_iam) & (angle_deg <= rules.impossible_angle_deg))
    if config.analysis_settings.surface not in SMOOTH_GLASS and not is_impossible:
        return
    advice = (
        "Check the 0° reading, the zero offset and stray light, and that cos θ was not divided out twice."
    )
    good, bad = "IAM is nowhere above 1 beyond its uncertainty.", "above 1 beyond its uncertainty"
    check = _under("not_above_one", angle_deg, iam, 1 + allowed, good, bad, f"{advice} {SURFACE_ADVICE}")
    if check.status == "pass":
        yield check
    elif (
        curve.reduction.is_normalised
        and config.analysis_settings.illumination == "full"
        and _is_like_glass(angle_deg, iam * np.cos(np.radians(angle_deg)))
    ):
        plain = f"{check.message} {LIKE_A_SPOT}"
        message = f"{plain} If that is so, set illumination=spot."
        yield Check(check.name, "fail" if is_impossible else "warning", message, advice, plain)
    else:
        yield Check(check.name, "fail", check.message, advice) if is_impossible else check


def _is_like_glass(angle_deg: Floats, values: Floats) -> bool:
    """Say whether the values stay near the IAM of ordinary glass, and so far above its current, up to 60°."""
    judged = angle_deg <= 60
    glass = evaluate("martin_ruiz", {"a_r": TYPICAL_A_R}, angle_deg[judged])
    loss_to_cosine = 1 - np.cos(np.radians(angle_deg[judged].max()))
    return bool(np.abs(values[judged] - glass).max() < loss_to_cosine / 3)


def _check_fall(angle_deg: Floats, iam: Floats, allowed: Floats, config: Config) -> Iterator[Check]:
    yield _under(
        "falls_with_angle",
        angle_deg,
        iam,
        np.minimum.accumulate(iam + allowed / 2) + allowed,
        "IAM falls with angle.",
        "so the curve rises with angle",
        f"Check the sequence, the positioning and the temperature. {SURFACE_ADVICE}",
    )
    best_glass = evaluate("martin_ruiz", {"a_r": config.validation_rules.best_glass_a_r}, angle_deg)
    yield _under(
        "high_angles",
        angle_deg,
        iam,
        np.where(iam - allowed > 1, np.inf, best_glass + allowed),
        "IAM at high angles is within what coated glass can give.",
        "far above the best coated glass: the response is nearly a pure cosine, with too little reflection loss",
        f"Look for stray light and an angle error. Ask for the measurement behind a maker's table. {SURFACE_ADVICE}",
    )


def _check_flat_glass(curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    reduction, is_spot = curve.reduction, config.analysis_settings.illumination == "spot"
    tolerance = config.validation_rules.flat_glass_tolerance
    misfit = flat_glass_misfit(
        reduction.angle_deg, reduction.iam, curve.uncertainty, tolerance, is_projected=not is_spot
    )
    if misfit is None:
        return
    if not misfit.is_too_far and misfit.fault is None:
        yield Check("flat_glass", "pass", "The curve has the shape of flat glass, with no sign of a shadow.")
        return
    causes = "a shadow from clamps, a frame or probe bars, or a wrong scale of the stage"
    advice = (
        "At 85°, look from the lamp: nothing may stand in front of the cell. Lower the clamps or move them away. "
        "Turn the stage by 180° against a straight edge to check its scale."
    )
    if is_spot:
        causes = f"a spot that leaves the cell, {causes}"
        advice = f"State spot_width_mm and cell_width_mm, so that labd can leave out those angles. {advice}"
    elif reduction.offset is None:
        causes = f"a zero offset, {causes}"
    message = (
        f"No flat glass gives this curve: the nearest misses it by {misfit.distance:.3f} at "
        f"{misfit.angle_deg:g}°, so the curve may be wrong by more than its uncertainty. "
        f"The likely causes are {causes}."
    )
    if misfit.fault:
        message = f"{message} {_explanation(misfit.fault)}"
    yield Check("flat_glass", "warning", message, f"{advice} {SURFACE_ADVICE}")


def _explanation(fault: Fault) -> str:
    if fault.kind == "shadow":
        return f"A shadow would explain it best. Up to 80°, it would lower the IAM by about {fault.harm:.2f}."
    way = "too far" if fault.size > 0 else "too little"
    return f"A stage that turns about {100 * abs(fault.size):.1g} % {way} would explain it best."


def _check_outlier(angle_deg: Floats, iam: Floats, config: Config) -> Iterator[Check]:
    """A mistyped value can hide inside a one-sided curve's uncertainty, which is large but smooth."""
    rules = config.validation_rules
    judged = angle_deg <= rules.impossible_angle_deg
    found = lone_outlier(angle_deg[judged], iam[judged], rules.iam_tolerance)
    if found:
        message = (
            f"IAM at {found.angle_deg:g}° lies {found.distance:+.3f} off the curve through the other angles."
        )
        yield Check(
            "outlier", "warning", message, "Check that value for a typing error, or measure the angle again."
        )


def _check_cosine(angle_deg: Floats, iam: Floats, curve: MeasuredCurve, config: Config) -> Iterator[Check]:
    tolerance = config.validation_rules.cosine_tolerance
    cosine = np.cos(np.radians(angle_deg))
    if 1 - cosine.min() <= 3 * tolerance:  # at small angles any curve is near the cosine
        return
    # Isc(θ)/Isc(0) of real glass lies under the cosine, by the factor that is its IAM.
    undivided = cosine * evaluate("martin_ruiz", {"a_r": TYPICAL_A_R}, angle_deg)
    if min(np.abs(iam - cosine).max(), np.abs(iam - undivided).max()) > tolerance:
        yield Check("cosine", "pass", "IAM does not simply follow cos θ.")
        return
    message = "The IAM values follow cos θ: they look like Isc(θ)/Isc(0), not yet divided by cos θ."
    advice = "If so, give them as Isc (for a file, --column isc=NAME), and labd will divide."
    if config.analysis_settings.illumination == "spot" and curve.reduction.is_normalised:
        advice = "If the beam is wider than the cell, set illumination=full."
    yield Check("cosine", "warning", message, advice)


FEWEST_POINTS = 5  # below 1, beyond the model's number of parameters
COARSEST_DECIMALS = 3  # readings can follow a model to two decimals
FINEST_DECIMALS = 5


def audit(results: AnalysisResults, config: Config) -> list[Check]:
    return [*_energy_gain(results, config), *_model_curve(results)]


def _energy_gain(results: AnalysisResults, config: Config) -> Iterator[Check]:
    """Warn of flat glass that loses much less of a year's light than PVsyst's coated glass."""
    limit_percent = config.validation_rules.max_energy_gain_percent
    table, every_deg = results["iam_curve"], np.arange(90.0)
    above = iam_function("monotone", table=table)(every_deg) - iam_function("monotone", table=COATED_GLASS)(
        every_deg
    )
    # The gain is a mean of these differences, so most curves need no weather file.
    if config.analysis_settings.surface != "flat" or 100 * above.max() <= limit_percent:
        return

    energy = site_energy(results, None, Plane(sky="isotropic"), shipped_year())
    gain_percent = energy["coated_glass_loss_percent"] - energy["loss_percent"]
    if gain_percent - (energy["uncertainty_percent"] or 0.0) > limit_percent:
        yield Check(
            "energy_gain",
            "warning",
            f"This curve claims {gain_percent:.1f} points less loss than coated glass, which is more than flat "
            f"glass gives. It loses {energy['loss_percent']:.2f} % of a year's light, and PVsyst's coated glass "
            f"loses {energy['coated_glass_loss_percent']:.2f} % ({energy['site']}; {energy['plane']}).",
            "Ask for the measurement behind a maker's table. If the glass is textured, set surface=textured.",
        )


def _model_curve(results: AnalysisResults) -> Iterator[Check]:
    """Say when given IAM values follow a model to their last digit, which readings never do."""
    iam = np.array([point["iam"] for point in results["iam_curve"] if 0 < point["angle"] < 90])
    decimals = next(
        (n for n in range(FINEST_DECIMALS) if np.allclose(iam.round(n), iam, 0, 1e-9)), FINEST_DECIMALS
    )
    if results["iam_from"] != "iam" or decimals < COARSEST_DECIMALS:
        return
    for name in ("martin_ruiz", "ashrae", "physical", "fresnel_ar"):
        fit = results["all_model_fits"].get(name)
        if fit is None:
            continue
        free = {key: found["value"] for key, found in fit["parameters"].items() if not found.get("fixed")}
        largest = max(abs(point["residual"]) for point in fit["residuals"])
        if (iam < 1).sum() - len(free) >= FEWEST_POINTS and largest <= 0.7 * 10.0**-decimals:
            values = ", ".join(f"{key} = {value:.4f}" for key, value in free.items())
            text = (
                "This table is a model curve, and not readings: it follows the {} model ({}) to {} decimals."
            )
            message, plain = (text.format(each, values, decimals) for each in (name, TITLES.get(name, name)))
            yield Check("model_curve", "pass", message, plain=plain)
            return
