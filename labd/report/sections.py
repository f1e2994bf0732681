"""The report's numbered sections: standard glass, energy, members, corrections and deviations.

Another program may have written a document's ``metadata``, so nothing here relies on its shape.
"""

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from labd.energy.estimate import COATED_GLASS, PLAIN_GLASS, estimate_energy
from labd.energy.plane import Plane
from labd.energy.weather import Weather
from labd.fitting.diffuse import iam_map
from labd.fitting.models import iam_function
from labd.fitting.setup import LAMP_NAMES, Lamp, Setup
from labd.formats.changes import label_of, shown
from labd.formats.words import UNKNOWN, degrees, fixed, for_a_customer
from labd.home import local_day
from labd.model.result import Result
from labd.protocol.model import Combined, Symmetry, UncertaintyBudget
from labd.report import charts, tables
from labd.report.blocks import (
    Block,
    Chart,
    Charts,
    Text,
    TextTable,
    pairs_of,
    paragraph,
    problem,
    shared_values,
    term_title,
)
from labd.report.control import control_lines
from labd.report.energy_text import energy_conclusion, energy_table
from labd.report.style import INK

_LEVELS = (0.0, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1.0)


def polar_map(result: Result) -> Chart | None:
    """The chart of a combined result that is not symmetric. Any other result has none."""
    symmetry = result.asymmetry
    if symmetry is None:
        return None
    angles_deg = [point["angle"] for point in result.analysis["iam_curve"]]
    title = "IAM by angle of incidence (rings) and azimuth. It was measured along the solid lines"
    return Chart(title, partial(_draw, symmetry=symmetry, angles_deg=angles_deg))


def _draw(axes: Axes, symmetry: Symmetry, angles_deg: list[float]) -> None:
    last_deg = max(angle for angle in angles_deg if angle < 90)
    aoi_deg, azimuth_deg = np.linspace(0, last_deg, 86), np.arange(0.0, 361.0, 2.5)
    iam = iam_map(np.array(angles_deg), symmetry["iam"], symmetry["azimuths"], aoi_deg, azimuth_deg)
    across, up = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    colours = colormaps["viridis"](np.linspace(0, 1, len(_LEVELS)))
    filled = axes.contourf(
        np.outer(aoi_deg, across), np.outer(aoi_deg, up), iam, _LEVELS, colors=colours, extend="max"
    )
    for ring_deg in (30, 60, 90):
        axes.add_patch(Circle((0, 0), ring_deg, fill=False, color=INK, linewidth=0.4, linestyle=":"))
        axes.text(-0.42 * ring_deg, -0.91 * ring_deg, f"{ring_deg}°", size="small", ha="center", va="top")
    for measured_deg in symmetry["azimuths"]:
        x, y = np.sin(np.radians(measured_deg)), np.cos(np.radians(measured_deg))
        axes.plot([-90 * x, 90 * x], [-90 * y, 90 * y], color=INK, linewidth=0.6)
        axes.text(102 * x, 98 * y, f"{measured_deg:g}°", ha="center", va="center")
    axes.set(xlim=(-110, 110), ylim=(-105, 105), aspect="equal")
    axes.set_axis_off()
    axes.figure.colorbar(filled, cax=axes.inset_axes((1.06, 0.05, 0.05, 0.9)), label="IAM")


_MEMBER_ANGLES_DEG = (30, 50, 60, 70, 75, 80, 85)


def spread(result: Result) -> Iterator[Block]:
    if not result.combined or len(result.combined["members"]) < 2:
        return
    results, combined = result.analysis, result.combined
    mean = charts.column(results["iam_curve"], "iam")
    lines = [
        (textwrap.fill(member.name, 36, max_lines=2, placeholder="…"), np.subtract(iam, mean).tolist())
        for member, iam in result.member_curves
    ]
    draw = partial(charts.differences, results=results, lines=lines, y_label="Member − mean", has_band=True)
    yield Charts([Chart("Each member against the mean curve", draw)])
    yield tables.members_table(result, _MEMBER_ANGLES_DEG)
    largest, angle_deg = max(zip(combined["spread"], tables.angles_of(results), strict=True))
    yield paragraph(
        "The spread is the largest member minus the smallest. "
        f"It is at most {fixed(largest, tables.DECIMALS)}, at {degrees(angle_deg)}. {_agreement(combined)}"
        "Each sample has the same weight, however often it was measured. "
        "An error that the members share, such as one bench's, does not shrink with their number."
    )
    if combined["symmetry"]:
        yield paragraph(combined["symmetry"]["message"])
    polar = polar_map(result)
    if polar:
        yield Charts([polar], tall=True)


def _agreement(combined: Combined) -> str:
    if not combined["agree"]:
        return "The members disagree, so the uncertainty of the mean holds their spread. "
    symmetry = combined["symmetry"]
    if symmetry is None or symmetry["symmetric"]:
        return "The members agree within their uncertainties. "
    if len(combined["members"]) > len(symmetry["azimuths"]):
        return "The members of each azimuth agree within their uncertainties. "
    return ""


_GLASSES = {"Plain glass": PLAIN_GLASS, "Coated glass": COATED_GLASS}
_ANGLES_DEG = (30, 40, 50, 60, 65, 70, 75, 80, 85)


def beside_glass(result: Result) -> Iterator[Block]:
    sides = {side or "Measured": each.analysis for side, each in result.sides.items()}
    measured = {name: results["iam_curve"] for name, results in sides.items()}
    draw = partial(charts.beside_glass, measured=measured, glasses=_GLASSES)
    yield Charts(
        [
            Chart("IAM", partial(draw, less_the_first=False)),
            Chart("Difference from plain glass", partial(draw, less_the_first=True)),
        ]
    )
    angles_deg = tables.angles_of(result.analysis)
    angles_deg = [angles_deg[place] for place in tables.nearest_places(angles_deg, _ANGLES_DEG)]
    rows = []
    for name, table in measured.items():
        iam = {point["angle"]: point["iam"] for point in table}
        rows.append([name, *(fixed(iam.get(angle), tables.DECIMALS) for angle in angles_deg)])
    for name, table in _GLASSES.items():
        values = iam_function("monotone", table=table)(np.array(angles_deg, dtype=float))
        rows.append([name, *(fixed(value, tables.DECIMALS) for value in values)])
    yield TextTable(["IAM", *map(degrees, angles_deg)], rows, text_columns=(0,))
    yield paragraph(
        "The two glasses are PVsyst's default profiles, without and with an anti-reflective coating. "
        "Between PVsyst's angles they are interpolated.",
        small=True,
    )


def energy(result: Result, plane: Plane, weather: Sequence[Weather]) -> Iterator[Block]:
    """Give the loss on the customer's plane. Without one, give it on a usual fixed plane and on a tracker."""
    is_usual = not (plane.tracker or plane.tilt_deg is not None or plane.facing_deg is not None)
    planes = [plane, plane.model_copy(update={"tracker": True})] if is_usual else [plane]
    first, *others = estimates = [estimate_energy(result, each, weather) for each in planes]
    yield paragraph(energy_conclusion(first))
    if result.is_only_for_its_lamp:
        yield Text("Warning", first["notes"].pop(0), "warning")
    rows = [
        [row[0], "Tracker" if each.tracker else "Fixed plane", *row[1:]]
        for each, found in zip(planes, estimates, strict=True)
        for row in energy_table(found).rows
    ]
    headers = energy_table(first).headers
    yield TextTable([headers[0], "Mounting", *headers[1:]], rows, text_columns=(0, 1))
    notes = ["The loss is a share of the year's light in the plane."]
    notes += [f"The table also has {each['plane']}." for each in others]
    yield paragraph(" ".join([*notes, *first["notes"]]), small=True)


_MOST_ERROR_SOURCES = 5
_VISIBLE_CHANGE = 0.001  # smaller corrections would be a flat line in a chart


def corrections(result: Result) -> Iterator[Block]:
    results = result.analysis
    if results["corrections"]:
        yield paragraph("The curve is corrected for these effects. The uncertainty covers what is left.")
        yield tables.corrections_table(results, tables.MORE_ANGLES_DEG[2:])
        lines = [(each["title"], each["change"]) for each in results["corrections"]]
        draw = partial(charts.differences, results=results, lines=lines, y_label="Change in IAM")
        if any(abs(change) >= _VISIBLE_CHANGE for _, changes in lines for change in changes):
            yield Charts([Chart("The size of each correction", draw)])
    elif not result.combined or "corrections" in result.table("analysis_results"):
        yield paragraph("No correction for the optics of the bench was applied.")
    stated = pairs_of(shared_values(result.own_members, _bench_of))
    if stated.pairs:
        yield stated
    if results["uncertainty_budget"]:
        yield paragraph(_what_u_covers(results["uncertainty_budget"]))
    if not any(control_lines(result)) and any(member.table("metadata", "bench") for member in result.members):
        yield paragraph("The bench has no control sample on record.")
    sources = results["error_sources"][:_MOST_ERROR_SOURCES]
    if sources:
        rows = [
            [
                source["title"],
                "assumed" if source["assumed"] else "known",
                tables.uncertainty_text(source["uncertainty"]),
                degrees(source["angle"]),
            ]
            for source in sources
        ]
        yield TextTable(
            ["Largest sources of uncertainty up to 80°", "Size is", "U (k=2)", "At"], rows, (0, 1)
        )


def _what_u_covers(budget: UncertaintyBudget) -> str:
    titles = [term_title(name, term) for name, term in budget["terms"].items()]
    covered = "; ".join(title[:1].lower() + title[1:] for title in titles)
    return (
        f"U covers only these terms: {covered}. It does not cover a shadow or a fault that no check noticed, "
        "a value of the setup that was stated wrongly, anything that a warning names, or how far other samples "
        "of the product differ from those that were measured."
    )


def _bench_of(result: Result) -> dict[str, object]:
    said: dict[str, object] = {}
    stated = result.table("analysis_results", "setup", "stated")
    for key, field in Setup.model_fields.items():
        value = stated.get(key)
        if key == "survey_date":
            value = local_day(value or result.table("metadata", "survey").get("date"))
        if key == "lamp":
            value = LAMP_NAMES.get(cast(Lamp, str(value)), value)
        said[field.title or label_of(key)] = f"{len(value)} readings" if isinstance(value, list) else value
    if result.has_curve and result.analysis.get("zero_offset_deg") is not None:
        said["Zero of the stage"] = "It was found from the two sides, and the curve is corrected for it."
    return said


def deviations(result: Result) -> Iterator[Block]:
    members = result.members
    blocks: list[Block] = [problem(check, for_a_customer(check)) for check in result.problems]
    remarks: dict[str, list[str]] = {}
    for member in members:
        stated = member.detail("metadata.deviations") or []
        warned = {check["message"] for check in member.problems}  # these stand above already
        for remark in map(shown, stated if isinstance(stated, list) else [stated]):
            if remark not in warned:
                remarks.setdefault(remark, []).append(member.source)
    for remark, sources in remarks.items():
        where = "" if len(sources) == len(members) else f"{', '.join(sources)}: "
        blocks.append(Text("Note", where + remark))
    yield from blocks or [paragraph("No deviation was recorded.")]
    rows = [
        [
            local_day(amendment["timestamp"]),
            label_of(shown(amendment["key"])) + (f", {member.source}" if members[1:] else ""),
            shown(amendment["old"]) or UNKNOWN,
            shown(amendment["new"]) or UNKNOWN,
            shown(amendment["author"]),
            shown(amendment["reason"]),
        ]
        for member in members
        for amendment in member.amendments
    ]
    if rows:
        headers = ["Date", "What", "Old value", "New value", "By", "Reason"]
        yield TextTable(headers, rows, text_columns=range(len(headers)), title="Amendments")
