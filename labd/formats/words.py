"""A result's figures in words, the same in the summary, the exports and the reports.

A number has no more digits than its uncertainty supports (GUM 7.2.6).
"""

import math
from typing import get_args

from labd.fitting.setup import COVERAGE_FACTOR
from labd.model.result import Result
from labd.protocol.config import Interpolation
from labd.protocol.model import AnalysisResults, CheckResult, FittedParameter, ModelFit

UNKNOWN = "–"


def decimals_for(uncertainty: float | None, default: int = 4) -> int:
    """The decimal places that show two significant digits of ``uncertainty``; at most six."""
    if not uncertainty:
        return default
    return min(6, max(0, 1 - math.floor(math.log10(abs(float(f"{uncertainty:.1e}"))))))


def fixed(value: float | None, decimals: int, sign: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{sign}z.{decimals}f}"


def plus_minus(value: float | None, uncertainty: float | None) -> str:
    if value is None or not uncertainty:
        return significant(value)
    if 0 < abs(value) < 1e-4 and uncertainty < 1e-4:
        power = math.floor(math.log10(max(abs(value), uncertainty)))
        return f"({plus_minus(value / 10**power, uncertainty / 10**power)})e{power:03}"
    if uncertainty < 5e-7:  # exact data: the uncertainty is that of rounding
        return significant(value)
    decimals = decimals_for(uncertainty)
    return f"{fixed(value, decimals)} ± {fixed(uncertainty, decimals)}"


def significant(value: float | None, digits: int = 4) -> str:
    """Trailing zeros are kept; a power of ten is used only for the very small or large."""
    if value is None:
        return UNKNOWN
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    return fixed(value, max(0, digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))))


def degrees(angle_deg: float) -> str:
    return f"{round(angle_deg, 2):zg}°"


_NOTEWORTHY_CHECKS = ("model_curve", "spot", "normalised", "interpolated", "fit_settings")


def expanded(standard: float | None) -> float | None:
    """Turn a standard uncertainty into an expanded one."""
    return None if standard is None else COVERAGE_FACTOR * standard


def uncertainty_of(fit: ModelFit, parameter: FittedParameter) -> float | None:
    """Return a parameter's expanded uncertainty.

    It has none at a bound of its range. It also has none if the curve has none, because the residuals alone
    say only how smooth the curve is.
    """
    if parameter["at_bound"] or fit["error_basis"] == "residuals":
        return None
    return expanded(parameter["error"])


def largest_miss(fit: ModelFit) -> tuple[float, float]:
    """Return the size of the fit's largest residual, and its angle."""
    return max(((abs(row["residual"]), row["angle"]) for row in fit["residuals"]), default=(0.0, 0.0))


def a_r_in_words(results: AnalysisResults) -> tuple[str, str] | None:
    """Return a_r as ``0.1600 ± 0.0012``, and how it was fitted. Return None if it was not fitted."""
    fit = results["all_model_fits"].get("martin_ruiz")
    if not fit:
        return None
    found, span = fit["parameters"]["a_r"], fit["angle_range"]
    uncertainty = uncertainty_of(fit, found)
    method = f"Martin-Ruiz model, {fit['method']}, {degrees(span['min'])} to {degrees(span['max'])}"
    if uncertainty:
        method += " (k\xa0=\xa02)"
    size, angle_deg = largest_miss(fit)
    miss = f"It misses the curve by up to {fixed(size, 4)}, at {degrees(angle_deg)}"
    if fit.get("within_uncertainty") is False:
        miss += ". At some angles it misses by more than U, so use the table"
    elif fit.get("within_uncertainty"):
        miss += ", and fits within the uncertainty"
    return plus_minus(found["value"], uncertainty), ". ".join([method, miss, *fit["flags"]]) + "."


def notes_of(result: Result) -> str:
    """Say what is no warning but must still be known, such as that the table is a model's curve."""
    return " ".join(
        for_a_customer(check) if each is result else f"{each.source}: {for_a_customer(check)}"
        for each in ([result, *result.members] if result.combined else [result])
        for check in each.analysis["validation"]["checks"]
        if check["name"] in _NOTEWORTHY_CHECKS and check["status"] == "pass"
    )


def assumptions(results: AnalysisResults) -> str:
    """Say what the uncertainty assumes about the bench, because nobody has stated it."""
    return " ".join(results["setup"]["assumed"])


def zero_offset(results: AnalysisResults) -> str | None:
    """Return the zero offset as ``0.300° ± 0.012°``, or None if it was not found."""
    offset_deg = results.get("zero_offset_deg")
    if offset_deg is None:
        return None
    text = plus_minus(offset_deg, expanded(results["zero_offset_error_deg"]))
    return text.replace(" ±", "° ±") + "°"


def grades(results: AnalysisResults) -> str:
    """Return the three grades of the protocol as one line."""
    quality = results["quality_metrics"]
    stability = quality["measurement_stability"] if quality["stability_recorded"] else "not recorded"
    return (
        f"fit {quality['fit_quality']}, {quality['data_completeness']:.0f} % complete, stability {stability}"
    )


def ranked_fits(results: AnalysisResults) -> dict[str, ModelFit]:
    """Return the models, the one with the smallest largest residual first. The interpolations come last."""
    fits = results["all_model_fits"].items()
    return dict(sorted(fits, key=lambda item: (is_interpolation(item[1]), largest_miss(item[1])[0])))


def is_interpolation(fit: ModelFit) -> bool:
    return fit["model"] in get_args(Interpolation)


def parameter_uncertainty(fit: ModelFit, parameter: FittedParameter) -> float | None:
    """Return the expanded uncertainty, but only where it means something.

    It means nothing for a model that misses the curve, or where ``uncertainty_of`` gives none.
    """
    return None if fit.get("within_uncertainty") is False else uncertainty_of(fit, parameter)


def for_a_customer(check: CheckResult) -> str:
    return check["plain"] or check["message"]
