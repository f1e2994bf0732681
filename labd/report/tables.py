"""A result's tables as text. The terminal, the page and the reports all show these."""

from collections.abc import Sequence

from labd.formats import words
from labd.formats.changes import label_of, shown
from labd.formats.words import UNKNOWN, degrees, fixed
from labd.home import local_time
from labd.model.facts import is_description
from labd.model.record import sweeps_in_words
from labd.model.result import Result, a_r_of
from labd.protocol.model import AnalysisResults, ModelFit, Quantity
from labd.report.blocks import TextTable

DECIMALS = 4  # of IAM and of its uncertainty
# The angles that a table keeps when it has no room for all.
USUAL_ANGLES_DEG = (0, 10, 20, 30, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85)
FEW_ANGLES_DEG = (40, 60, 70, 80, 85)
MORE_ANGLES_DEG = (10, 20, 30, 40, 50, 60, 70, 75, 80, 85)

_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
_ELECTRICAL: dict[Quantity, tuple[str, str]] = {
    "isc": ("Isc", "A"),
    "voc": ("Voc", "V"),
    "pmax": ("Pmax", "W"),
    "imp": ("Imp", "A"),
    "vmp": ("Vmp", "V"),
}
_PLAIN: dict[Quantity, tuple[str, int]] = {
    "ff": ("FF", 3),
    "irradiance_actual": ("G (W/m²)", 0),
    "temperature_actual": ("T (°C)", 1),
}
QUANTITIES = (*_ELECTRICAL, *_PLAIN)


def from_columns(columns: dict[str, list[str]], id: str = "") -> TextTable:
    return TextTable(list(columns), list(zip(*columns.values(), strict=True)), id=id)


def unit_for(largest: float, unit: str) -> tuple[float, str]:
    """Return the factor and the prefixed unit in which ``largest`` is 0.2 or more."""
    scale, prefix = next((entry for entry in _PREFIXES if largest >= 0.2 * entry[0]), _PREFIXES[0])
    return scale, prefix + unit


def angles_of(results: AnalysisResults) -> list[float]:
    return [point["angle"] for point in results["iam_curve"]]


def nearest_places(angles_deg: Sequence[float], wanted_deg: Sequence[float]) -> list[int]:
    """Return the places of the angles under 90° that are nearest to the wanted ones. Each place comes once."""
    lit = [place for place, angle in enumerate(angles_deg) if angle < 90 and (angle > 0 or 0 in wanted_deg)]
    if len(lit) <= len(wanted_deg):
        return lit
    return sorted({min(lit, key=lambda place: abs(angles_deg[place] - wanted)) for wanted in wanted_deg})


def uncertainty_text(uncertainty: float | None) -> str:
    """An uncertainty that is not zero is never shown as zero."""
    return fixed(max(uncertainty, 10**-DECIMALS) if uncertainty else uncertainty, DECIMALS)


def iam_table(result: Result, keys: Sequence[Quantity] = (), *, as_read: bool = False) -> TextTable:
    """Return IAM with its uncertainty, and those of the measurements' ``keys`` that the document has."""
    results = result.analysis
    curve = results["iam_curve"]
    columns = {
        "Angle": [degrees(point["angle"]) for point in curve],
        "IAM": [fixed(point["iam"], DECIMALS) for point in curve],
    }
    if any(point.get("uncertainty") for point in curve):
        columns["U (k=2)"] = [uncertainty_text(point.get("uncertainty")) for point in curve]
    if as_read and results["corrections"]:
        columns["As read"] = [fixed(point.get("iam_as_read"), DECIMALS) for point in curve]
    measured = {entry["angle"]: entry for entry in result.measurements}
    for key in keys:
        values = [measured[angle].get(key) if angle in measured else None for angle in angles_of(results)]
        known = [abs(value) for value in values if value is not None]
        if not known:
            continue
        if key in _PLAIN:
            header, decimals = _PLAIN[key]
            scale = 1.0
        else:
            name, unit = _ELECTRICAL[key]
            scale, unit = unit_for(max(known), unit)
            header = f"{name} ({unit})"
            decimals = len(words.significant(max(known) / scale).partition(".")[2])
        columns[header] = [fixed(None if value is None else value / scale, decimals) for value in values]
    return from_columns(columns, "curve")


def sides_table(sides: dict[str, AnalysisResults], wanted_deg: Sequence[float]) -> TextTable:
    """Return IAM and U of one result, or of the front and the rear side by side."""
    angles_deg = sorted({angle for results in sides.values() for angle in angles_of(results)})
    angles_deg = [angles_deg[place] for place in nearest_places(angles_deg, wanted_deg)]
    columns = {"Angle": list(map(degrees, angles_deg))}
    for side, results in sides.items():
        iam = {point["angle"]: point["iam"] for point in results["iam_curve"]}
        known = {point["angle"]: point.get("uncertainty") for point in results["iam_curve"]}
        columns[side or "IAM"] = [fixed(iam.get(angle), DECIMALS) for angle in angles_deg]
        if any(known.values()):
            header = f"U {side.lower()}" if side else "U (k=2)"
            columns[header] = [uncertainty_text(known.get(angle)) for angle in angles_deg]
    return from_columns(columns, "curve")


def corrections_table(results: AnalysisResults, wanted_deg: Sequence[float]) -> TextTable:
    """Return the curve as read, the size of each correction, and the corrected curve, at some angles."""
    curve, places = results["iam_curve"], nearest_places(angles_of(results), wanted_deg)
    rows = [["IAM as read", *(fixed(curve[place].get("iam_as_read"), DECIMALS) for place in places)]]
    for correction in results["corrections"]:
        rows.append([correction["title"], *(fixed(correction["change"][at], DECIMALS, "+") for at in places)])
    rows.append(["Corrected IAM", *(fixed(curve[place]["iam"], DECIMALS) for place in places)])
    return TextTable(
        ["Corrections", *(degrees(curve[place]["angle"]) for place in places)], rows, (0,), id="corrections"
    )


def members_table(result: Result, wanted_deg: Sequence[float]) -> TextTable:
    """Return each member's a_r and IAM, with their mean and their spread, at some angles."""
    assert result.combined
    results, angles_deg = result.analysis, angles_of(result.analysis)
    places = nearest_places(angles_deg, wanted_deg)

    def row(name: str, a_r: float | None, iam: Sequence[float]) -> list[str]:
        return [name, fixed(a_r, DECIMALS), *(fixed(iam[place], DECIMALS) for place in places)]

    rows = [row(member.name, a_r_of(member.analysis), iam) for member, iam in result.member_curves]
    all_a_r = [a_r for member in result.own_members if (a_r := a_r_of(member.analysis)) is not None]
    rows.append(row("Mean curve", a_r_of(results), [point["iam"] for point in results["iam_curve"]]))
    rows.append(row("Spread", max(all_a_r) - min(all_a_r) if all_a_r else None, result.combined["spread"]))
    return TextTable(
        ["Member", "a_r", *(degrees(angles_deg[place]) for place in places)], rows, (0,), id="members"
    )


def model_table(results: AnalysisResults, brief: bool = False) -> TextTable:
    """Return how well each model follows the curve. ``brief`` leaves out the scores and the interpolations."""
    rows = []
    for name, fit in words.ranked_fits(results).items():
        if brief and words.is_interpolation(fit):
            continue
        size, angle_deg = words.largest_miss(fit)
        fits = {True: "yes", False: "no", None: UNKNOWN}[fit.get("within_uncertainty")]
        row = [f"{name} *" if fit["flags"] else name, fixed(size, DECIMALS), degrees(angle_deg), fits]
        if not brief:
            row += [fixed(fit["r_squared"], 5), fixed(fit["rmse"], 5), fixed(fit["aicc"], 1)]
        rows.append([*row, _parameters(fit, brief)])
    scores = [] if brief else ["R²", "RMSE", "AICc"]
    headers = ["Model", "Largest residual", "At", "Within U", *scores, "Parameters"]
    return TextTable(headers, rows, text_columns=(0, len(headers) - 1), id="models")


def _parameters(fit: ModelFit, brief: bool) -> str:
    free = {key: found for key, found in fit["parameters"].items() if not found.get("fixed")}
    if brief and len(free) > 2:
        return f"{len(free)} coefficients"
    texts = []
    for key, found in fit["parameters"].items():
        if key in free:
            uncertainty = None if brief else words.parameter_uncertainty(fit, found)
            texts.append(f"{key} = {words.plus_minus(found['value'], uncertainty)}")
        elif not brief:
            texts.append(f"{key} = {found['value']:g} (fixed)")
    unbroken = [text.replace(" ", "\xa0") for text in texts]
    return ", ".join(unbroken) or ("interpolation" if words.is_interpolation(fit) else UNKNOWN)


def model_notes(results: AnalysisResults) -> list[str]:
    fits = words.ranked_fits(results)
    notes = [f"* {name}: {'; '.join(fit['flags'])}." for name, fit in fits.items() if fit["flags"]]
    return notes + [f"{name} is left out: {reason}." for name, reason in results["models_left_out"].items()]


def facts_table(result: Result) -> TextTable:
    """Return every value that a result was made from, with where it came from and when."""
    rows: dict[tuple[str, ...], list[str]] = {}
    owners = 0
    for member in result.members:
        lists = [("latest sweeps" if member.earlier_parts else "", member.facts)]
        lists += [(sweeps_in_words(part.sweeps), list(part.facts.values())) for part in member.earlier_parts]
        for sweeps, facts in lists:
            owners += 1
            owner = ", ".join(filter(None, [member.source if result.combined else "", sweeps]))
            for fact in sorted(
                facts, key=lambda fact: (fact.origin == "assumed", fact.origin == "default", fact.key)
            ):
                is_table = isinstance(fact.value, list) and any(isinstance(row, list) for row in fact.value)
                value = f"{len(fact.value)} readings" if is_table else shown(fact.value) or UNKNOWN
                row = (label_of(fact.key), value, fact.origin_in_words, local_time(fact.since))
                if not is_description(fact.key):
                    rows.setdefault(row, []).append(owner)
                elif facts is member.facts:  # a description holds for all of a run's sweeps
                    rows.setdefault(row, []).extend([member.source] * len(lists))
    order = list(dict.fromkeys(row[0] for row in rows))
    cells = [
        [
            label,
            value,
            origin if len(named) == owners else f"{origin} ({'; '.join(dict.fromkeys(named))})",
            since,
        ]
        for (label, value, origin, since), named in sorted(
            rows.items(), key=lambda item: order.index(item[0][0])
        )
    ]
    return TextTable(["Input", "Value", "Origin", "Since"], cells, (0, 1, 2), id="facts")
