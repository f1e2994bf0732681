"""Numbers as text, with no more digits than their uncertainty supports (GUM 7.2.6)."""

import math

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
