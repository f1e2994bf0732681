"""Several IAM curves against the first: differences and E_n numbers, as figures and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

from scipy.interpolate import PchipInterpolator
from typing_extensions import TypedDict

from labd.analysis.members import SAME_ANGLE_DEG, disagreement
from labd.energy.estimate import SiteEnergy, site_energy
from labd.energy.plane import Plane
from labd.energy.weather import shipped_year
from labd.errors import InputError
from labd.formats.words import UNKNOWN, decimals_for, degrees, expanded, fixed, plus_minus
from labd.model.result import Result
from labd.protocol.model import IamPoint
from labd.report.blocks import Text, TextTable
from labd.report.energy_text import is_within, loss_text

MAX_CURVES = 8


class ComparedCurve(TypedDict):
    source: str
    sample_id: str
    azimuth_deg: float | None
    label: str
    simulated: bool
    verdict: str | None
    a_r: float | None
    a_r_uncertainty: float | None
    energy: SiteEnergy | None  # None for a predicted curve
    iam_curve: list[IamPoint]


class PointDifference(TypedDict):
    angle: float
    reference_iam: float
    iam: float
    interpolated: bool
    difference: float
    uncertainty: float | None
    e_n: float | None


class Difference(TypedDict):
    """One curve minus the first."""

    source: str
    reference: str
    a_r_difference: float | None
    a_r_e_n: float | None
    loss_difference_percent: float | None  # in points of the yearly loss
    agree: bool | None  # by the rule that also combines results; None for a predicted curve
    points: list[PointDifference]


class Comparison(TypedDict):
    simulated: bool
    curves: list[ComparedCurve]
    differences: list[Difference]


@dataclass(frozen=True)
class Curve:
    """Uncertainties are expanded (k = 2) and absolute."""

    source: str
    sample_id: str
    angle_deg: Sequence[float]
    iam: Sequence[float]
    uncertainty: Sequence[float | None]
    a_r: float | None = None
    a_r_uncertainty: float | None = None
    simulated: bool = False
    verdict: str | None = None
    predicted: bool = False
    energy: SiteEnergy | None = None
    how_read: str = ""  # for a file: which of its columns were used
    result: Result | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        results = result.require_curve()
        points = results["iam_curve"]
        fit = results["all_model_fits"].get("martin_ruiz")
        a_r = fit["parameters"]["a_r"] if fit else None
        # Without the points' uncertainty, a fit's error is only the misfit of the model.
        is_known = any(point.get("uncertainty") for point in points)
        return cls(
            result.source,
            result.sample,
            [point["angle"] for point in points],
            [point["iam"] for point in points],
            [point.get("uncertainty") for point in points],
            a_r["value"] if a_r else None,
            expanded(a_r["error"]) if a_r and is_known else None,
            result.is_simulated,
            results["validation"]["overall_status"],
            energy=site_energy(results, result.asymmetry, Plane(), shipped_year()),
            how_read=result.how_read,
            result=result,
        )

    @property
    def iam_curve(self) -> list[IamPoint]:
        points = zip(self.angle_deg, self.iam, self.uncertainty, strict=True)
        return [IamPoint(angle=angle, iam=iam, uncertainty=expanded) for angle, iam, expanded in points]

    @property
    def azimuth_deg(self) -> float | None:
        return self.result.azimuth_deg if self.result else None

    @property
    def label(self) -> str:
        is_named = self.sample_id in self.source and self.azimuth_deg is None
        name = self.source if is_named or not self.result else self.result.name
        return f"SIMULATED {name}" if self.simulated else name


def _combined(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else math.hypot(first, second)


def e_n(difference: float, first: float | None, second: float | None) -> float | None:
    """E_n = (x₂ − x₁) / √(U₁² + U₂²), as in ISO 13528."""
    combined = _combined(first, second)
    return difference / combined if combined else None


def compare(curves: Sequence[Curve]) -> Comparison:
    """Take each later curve at the first one's angles under 90°. No curve is extrapolated."""
    return {
        "simulated": any(curve.simulated for curve in curves),
        "curves": [
            cast(ComparedCurve, {key: getattr(c, key) for key in ComparedCurve.__annotations__})
            for c in curves
        ],
        "differences": [_difference(curves[0], other) for other in curves[1:]],
    }


def _difference(first: Curve, other: Curve) -> Difference:
    between = PchipInterpolator(other.angle_deg, other.iam)
    # A curve's 0 at 90° is a definition: the stretch from its last measured angle to there is unknown.
    measured = [angle for angle in other.angle_deg if angle < 90]
    points: list[PointDifference] = []
    for angle, iam, uncertainty in zip(first.angle_deg, first.iam, first.uncertainty, strict=True):
        if angle >= 90 or not measured[0] - SAME_ANGLE_DEG <= angle <= measured[-1] + SAME_ANGLE_DEG:
            continue
        nearest = min(range(len(measured)), key=lambda index: abs(measured[index] - angle))
        is_shared = abs(measured[nearest] - angle) <= SAME_ANGLE_DEG
        value = other.iam[nearest] if is_shared else float(between(angle))
        other_uncertainty = other.uncertainty[nearest] if is_shared else None
        points.append(
            {
                "angle": angle,
                "reference_iam": iam,
                "iam": value,
                "interpolated": not (is_shared or other.predicted),
                "difference": value - iam,
                "uncertainty": _combined(uncertainty, other_uncertainty),
                "e_n": e_n(value - iam, uncertainty, other_uncertainty),
            }
        )
    gap = None if first.a_r is None or other.a_r is None else other.a_r - first.a_r
    loss_gap = None
    if first.energy and other.energy:
        loss_gap = other.energy["loss_percent"] - first.energy["loss_percent"]
    return {
        "source": other.source,
        "reference": first.source,
        "a_r_difference": gap,
        "a_r_e_n": None if gap is None else e_n(gap, first.a_r_uncertainty, other.a_r_uncertainty),
        "loss_difference_percent": loss_gap,
        "agree": _agree(first, other, points),
        "points": points,
    }


def _agree(first: Curve, other: Curve, points: Sequence[PointDifference]) -> bool | None:
    if first.result and other.result and any(point["angle"] > 0 for point in points):
        return disagreement(first.result, other.result, of_one_run=False) is None
    return None


_E_N_NOTE = (
    "E_n is the difference over the root sum of squares of the two expanded uncertainties; it takes the "
    "two as independent. Whether two curves agree is judged as when they are combined: without the errors "
    "that they share on one bench, and with room for chance among many angles."
)


def summarize_comparison(curves: Sequence[Curve], comparison: Comparison) -> list[Text | TextTable]:
    parts: list[Text | TextTable] = [curves_table(curves, comparison)]
    for index, difference in enumerate(comparison["differences"], 1):
        if difference["points"]:
            parts.append(difference_table(letter(index), difference["points"]))
        parts.append(Text("", conclusion(letter(index), difference)))
    return [*parts, *(Text("", note, "paragraph") for note in notes(curves, comparison))]


def letter(index: int) -> str:
    return chr(ord("A") + index)


def curves_table(curves: Sequence[Curve], comparison: Comparison) -> TextTable:
    rows = []
    for index, curve in enumerate(curves):
        against = comparison["differences"][index - 1] if index else None
        last_deg = max(angle for angle in curve.angle_deg if angle < 90)
        rows.append(
            [
                letter(index),
                curve.label,
                UNKNOWN if curve.predicted else degrees(last_deg),
                plus_minus(curve.a_r, curve.a_r_uncertainty),
                fixed(against["a_r_difference"] if against else None, 4, "+"),
                fixed(against["a_r_e_n"] if against else None, 2, "+"),
            ]
        )
    return TextTable(["", "Curve", "Up to", "a_r", "Against A", "E_n"], rows, text_columns=(0, 1))


def difference_table(name: str, points: Sequence[PointDifference]) -> TextTable:
    rows = []
    for point in points:
        decimals = min(decimals_for(point["uncertainty"]), 5)
        rows.append(
            [
                degrees(point["angle"]),
                fixed(point["reference_iam"], decimals),
                ("({})" if point["interpolated"] else "{}").format(fixed(point["iam"], decimals)),
                fixed(point["difference"], decimals, "+"),
                fixed(point["uncertainty"], decimals),
                fixed(point["e_n"], 2, "+"),
            ]
        )
    headers = ["Angle", "A", name, f"{name} − A"]
    if any(point["e_n"] is not None for point in points):
        headers += ["U (k=2)", "E_n"]
    return TextTable(headers, [row[: len(headers)] for row in rows])


def conclusion(name: str, difference: Difference) -> str:
    points, agree = difference["points"], difference["agree"]
    if not points:
        return f"A and {name} cover no angle in common."
    worst = max(points, key=lambda point: abs(point["difference"]))
    text = f"The largest difference is {fixed(worst['difference'], 4, '+')}, at {degrees(worst['angle'])}. "
    judged = [point for point in points if point["e_n"] is not None]
    apart = [degrees(point["angle"]) for point in judged if abs(point["e_n"] or 0) > 1]
    if not judged:
        text += "There is no E_n: it needs the uncertainty of both curves at the same angle."
    elif apart:
        text += f"|E_n| is above 1 at {', '.join(apart)}."
    else:
        text += f"|E_n| is at most 1 at all {len(judged)} angles that can be judged."
    if agree is not None:
        text += f" A and {name} {'agree' if agree else 'disagree'}."
        if judged and not (agree or apart):
            text += " They share errors that make each U large, and that cancel in their difference."
    if any(point["interpolated"] for point in points):
        text += " Values in brackets are interpolated."
    return text


def notes(curves: Sequence[Curve], comparison: Comparison) -> list[str]:
    found = _energy_notes(curves, comparison)
    spans = {max(a for a in curve.angle_deg if a < 90) for curve in curves if curve.a_r is not None}
    if len(spans) > 1:
        found.append("Each a_r is fitted over its own angles. These differ, and that alone moves a_r.")
    for index, curve in enumerate(curves):
        if curve.how_read:
            found.append(f"How {letter(index)} was read: {curve.how_read}")
        if curve.verdict in ("warning", "fail"):
            found.append(f"The verdict of {letter(index)} is “{curve.verdict}”. Its own report says why.")
    if any(point["e_n"] is not None for entry in comparison["differences"] for point in entry["points"]):
        found.append(_E_N_NOTE)
    return found


def _energy_notes(curves: Sequence[Curve], comparison: Comparison) -> list[str]:
    first = curves[0].energy
    if first is None:
        return []
    sentences = [f"In a year, A loses {loss_text(first)} % of the light to IAM."]
    for index, curve in enumerate(curves[1:], 1):
        if curve.energy:
            gap = curve.energy["loss_percent"] - first["loss_percent"]
            uncertainty = _combined(first["uncertainty_percent"], curve.energy["uncertainty_percent"])
            size = f"which is {abs(gap):.2f} points {'more' if gap > 0 else 'less'}"
            if is_within(gap, uncertainty) and comparison["differences"][index - 1]["agree"]:
                size = "and the difference is smaller than its uncertainty"
            sentences.append(f"{letter(index)} loses {loss_text(curve.energy)} %, {size}.")
    sentences.append(f"This is for {first['plane']}, with the weather of {first['site']} and a Perez sky.")
    return [" ".join(sentences)]


def check_count(count: int) -> None:
    if not 2 <= count <= MAX_CURVES:
        raise InputError(f"give 2 to {MAX_CURVES} curves to compare, and not {count}")
