"""The report's appendix for the lab: the diagnostics of the curve, and the account of each run or file.

Each part gives nothing if the result has no data for it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from pydantic import TypeAdapter, ValidationError

from labd.fitting.setup import COVERAGE_FACTOR
from labd.formats.changes import label_of, shown
from labd.formats.words import UNKNOWN, degrees, fixed, grades, zero_offset
from labd.home import duration
from labd.model.result import Result
from labd.protocol.model import IvTrace, RunConditions, table_at
from labd.report import charts, tables
from labd.report.blocks import (
    Block,
    Chart,
    Charts,
    Text,
    TextTable,
    pairs_of,
    paragraph,
    shared_values,
    subheading,
    term_title,
)

_BUDGET_UNIT = 1e-4
_MOST_ROWS = 91


def _all_values(result: Result) -> Iterator[Block]:
    table = tables.iam_table(result, tables.QUANTITIES, as_read=True)
    notes = ["IAM at 90° is 0 by definition."]
    if len(table.rows) > _MOST_ROWS:
        notes.append(
            f"The curve has {len(table.rows)} angles. This table has one for each degree; an export has all."
        )
        places = tables.nearest_places(tables.angles_of(result.analysis), range(90))
        table = replace(table, rows=[table.rows[place] for place in places])
    if any("isc" in entry or "pmax" in entry for entry in result.measurements):
        notes.append(
            "The electrical values are means as measured, not corrected for irradiance or temperature."
        )
    yield table
    yield paragraph(" ".join(notes), small=True)


def _models(result: Result) -> Iterator[Block]:
    results = result.analysis
    fits = results["all_model_fits"]
    names = dict.fromkeys(("martin_ruiz", results["fitting_parameters"]["model"], "ashrae"))
    shown = [name for name in names if name in fits]
    yield Charts([Chart("Residuals", partial(charts.residuals, results=results, models=shown))])
    yield tables.model_table(results)
    yield paragraph(
        "The measured table is the result, and a model only approximates it. Its parameters describe the curve: "
        "they are not the glass's index or thickness. A parameter has a ± (k = 2) only if its model fits within U "
        "and it is not at a bound. The names are pvlib's. An interpolation is scored by leaving each point out in "
        "turn. A polynomial needs all the digits of its coefficients, so take them from an export.",
        small=True,
    )
    notes = tables.model_notes(results)
    if notes:
        yield paragraph(" ".join(notes), small=True)


def _sides(result: Result) -> Iterator[Block]:
    results = result.analysis
    if results["sides"]:
        draw = partial(charts.sides, rows=results["sides"])
        panels = [Chart("Difference as read", partial(draw, suffix="_uncorrected"))]
        if results.get("zero_offset_deg") is not None:
            panels.append(Chart("With the zero offset taken out", partial(draw, suffix="")))
        yield Charts(panels)
    for finding in results["findings"]:
        if finding["name"] in ("zero_offset", "symmetry"):
            yield paragraph(finding["message"])


def _budget(result: Result) -> Iterator[Block]:
    budget = result.analysis["uncertainty_budget"]
    if not budget or set(budget["terms"]) == {"stated"}:
        return
    places = tables.nearest_places(budget["angles"], tables.MORE_ANGLES_DEG)

    def row(name: str, values: Sequence[float | None], factor: float = 1) -> list[str]:
        chosen = [values[place] for place in places]
        scaled = [None if value is None else factor * value / _BUDGET_UNIT for value in chosen]
        return [name, *(fixed(value, 1 if (value or 0) < 9.95 else 0) for value in scaled)]

    rows = []
    for name, term in budget["terms"].items():
        mark = "\xa0†" if term["assumed_inputs"] else ""
        rows.append(row(term_title(name, term) + mark, term["standard_uncertainty"]))
    rows += [row("Combined", budget["combined"]), row("U (k=2)", budget["combined"], COVERAGE_FACTOR)]
    yield Charts([Chart("The largest terms; dashed where assumed", partial(charts.budget, table=budget))])
    yield TextTable(["× 0.0001", *(degrees(budget["angles"][place]) for place in places)], rows, (0,))
    yield paragraph(
        "The terms are standard uncertainties of IAM, in units of 0.0001. † marks a term whose size is assumed. "
        "The section “Inputs” says where each value comes from.",
        small=True,
    )


def _iv_curves(result: Result) -> Iterator[Block]:
    def is_drawable(curve: IvTrace) -> bool:
        numbers = all(type(value) in (int, float) for value in (*curve["voltage"], *curve["current"]))
        return numbers and len(curve["voltage"]) == len(curve["current"]) > 1

    traced = [
        entry for entry in result.measurements if "iv_curve" in entry and is_drawable(entry["iv_curve"])
    ]
    if traced:
        yield Charts([Chart("One curve for each angle", partial(charts.iv_curves, measurements=traced))])


def _diffuse(result: Result) -> Iterator[Block]:
    factors = result.analysis["diffuse_factors"]
    if not factors["tilts"] or "measured" not in factors["integrated"]:
        return
    columns = {"Tilt": list(map(degrees, factors["tilts"]))}
    for name, suffix in (("measured", ""), ("martin_ruiz", ", from a_r")):
        for region, values in factors["integrated"].get(name, {}).items():
            columns[region.capitalize() + suffix] = [
                fixed(value, 3) if value else UNKNOWN for value in values
            ]
    yield tables.from_columns(columns)
    yield paragraph(
        "Each factor is the mean IAM for even light from that region (Marion's integral). The curve is measured up "
        f"to {degrees(factors['measured_to_deg'])}, and drawn from there to 0 at 90°. A dash marks a region that is "
        "out of view.",
        small=True,
    )


def _checks(result: Result) -> Iterator[Block]:
    results = result.analysis
    rows = []
    for check in results["validation"]["checks"]:
        rows.append([str(check["status"]), f"{check['message']} {check['advice']}".strip()])
    rows += [
        ["not judged", found["message"]] for found in results["findings"] if found["status"] == "unknown"
    ]
    yield TextTable(["Status", "Check, and what to do"], rows, text_columns=(0, 1))
    yield paragraph(f"The protocol's grades are: {grades(results)}.", small=True)
    if step := results["setup"]["next_measurement"]:
        yield Text("Next step", step)


PARTS = {
    "All values by angle": _all_values,
    "Models": _models,
    "The two sides of the normal": _sides,
    "Uncertainty budget": _budget,
    "I-V curves": _iv_curves,
    "Diffuse factors": _diffuse,
    "Checks": _checks,
}


_MONITORS = (
    ("Irradiance", "W/m²", "irradiance_w_m2", "irradiance_tolerance_w_m2"),
    ("Sample temperature", "°C", "temperature_c", "temperature_tolerance_c"),
)
_MOST_CHARTED_MEMBERS = 12
_MOST_WAITS = 100


def conditions(result: Result) -> Iterator[Block]:
    members = result.members
    for member in members:
        blocks = list(_conditions(member, has_charts=len(members) <= _MOST_CHARTED_MEMBERS))
        if blocks and len(members) > 1:
            yield subheading(member.name)
        yield from blocks


def _conditions(result: Result, has_charts: bool) -> Iterator[Block]:
    stated = result.table("metadata", "environmental_conditions")
    try:
        seen = TypeAdapter(RunConditions).validate_python(stated)
    except ValidationError:
        if stated:
            yield paragraph(shown(stated))
        return
    drawn = list(_charts(seen, result.table("metadata", "settings", "test_settings")))
    if drawn and has_charts:
        yield Charts(drawn)
    waits = seen["holds"]
    text = f"Waits: {len(waits) or 'none'}. Rejected readings: {seen['rejected_readings'] or 'none'}."
    yield paragraph(f"{text} The first {_MOST_WAITS} waits are listed." if len(waits) > _MOST_WAITS else text)
    if waits:
        rows = [
            [duration(wait["start_s"]), duration(wait["end_s"] - wait["start_s"]), wait["reason"]]
            for wait in waits[:_MOST_WAITS]
        ]
        yield TextTable(["Waited from", "For", "Reason"], rows, text_columns=(2,))


def _charts(seen: RunConditions, settings: Mapping[str, object]) -> Iterator[Chart]:
    elapsed_s = seen["log"].get("elapsed_s", [])
    waits_s = [(wait["start_s"], wait["end_s"]) for wait in seen["holds"]]
    for title, unit, key, tolerance_key in _MONITORS:
        values = seen["log"].get(key, [])
        if len(values) != len(elapsed_s) or all(value is None for value in values):
            continue
        centre, tolerance, band = settings.get(key), settings.get(tolerance_key), None
        if isinstance(centre, int | float) and isinstance(tolerance, int | float):
            band = (centre - tolerance, centre + tolerance)
        draw = partial(
            charts.condition, label=unit, elapsed_s=elapsed_s, values=values, band=band, waits_s=waits_s
        )
        yield Chart(title, draw)


def account(result: Result) -> Iterator[Block]:
    members = result.members
    described = [_identity_of(member) for member in members]
    headers = [header for header in described[0] if any(each[header] for each in described)]
    rows = [[each[header] or UNKNOWN for header in headers] for each in described]
    yield TextTable(headers, rows, text_columns=range(len(headers)))
    yield pairs_of(shared_values(members, _details_of))


def _identity_of(result: Result) -> dict[str, str]:
    run = result.run
    duration_s = run.get("duration_s")
    offset = zero_offset(result.analysis) if result.has_curve else None
    return {
        "Source": result.source,
        "Sample": result.sample,
        "Serial number": shown(result.table("sample_info").get("serial_number")),
        "Azimuth (°)": shown(result.azimuth_deg),
        "Started (UTC)": shown(run.get("started_at"))[:16].replace("T", " "),
        "Bench time": duration(duration_s) if isinstance(duration_s, int | float) and duration_s else "",
        "Zero offset": offset or "",
    }


def _details_of(result: Result) -> dict[str, object]:
    metadata = result.table("metadata")
    said = {
        "Status": result.state_in_words,
        "UUID of the run": result.uuid,
        "SHA-256 of the file": table_at(metadata, "source").get("sha256"),
        "Version of labd": metadata.get("labd_version"),
    }
    for role, entry in table_at(metadata, "equipment").items():
        known = table_at(entry)
        if known.get("driver"):
            said[label_of(role)] = f"driver {known['driver']}, at {known.get('address')}"
    return said
