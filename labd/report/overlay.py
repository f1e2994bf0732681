"""A comparison as a picture, or as a report with its tables."""

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

import labd
from labd.report import comparison
from labd.report.blocks import Block, Chart, Charts, Report, Section, paragraph
from labd.report.charts import angle_axis
from labd.report.comparison import Comparison, Curve, letter
from labd.report.html import to_html
from labd.report.pdf import to_pdf
from labd.report.style import MUTED, SERIES, drawable, picture

_MARKERS = "os^vDP<>"


def render(curves: Sequence[Curve], found: Comparison, kind: str) -> bytes:
    """``kind`` is png, svg, html or pdf; ``found`` is what ``comparison.compare`` gave."""
    overlay = Chart("IAM against the angle of incidence", partial(_overlay, curves=curves))
    differences = Chart("Differences from A", partial(_differences, found=found))
    if kind in ("png", "svg"):
        return picture(overlay.title, [(overlay, 275), (differences, 170)], found["simulated"], kind)

    first: list[Block] = [
        comparison.curves_table(curves, found),
        Charts([overlay], tall=True),
        Charts([differences]),
    ]
    first += [paragraph(note, small=True) for note in comparison.notes(curves, found)]
    sections = [Section("", first)]
    for index, entry in enumerate(found["differences"], 1):
        name, points = letter(index), entry["points"]
        blocks = [comparison.difference_table(name, points), paragraph(comparison.conclusion(name, entry))]
        sections.append(Section(f"{name} against A", blocks[0 if points else 1 :]))  # type: ignore[arg-type]
    title = f"{curves[0].sample_id} and {len(curves) - 1} other curve" + "s" * (len(curves) > 2)
    report = Report(
        "Incidence angle modifier: comparison",
        title,
        found["simulated"],
        f"labd {labd.__version__}",
        sections,
    )
    return to_pdf(report) if kind == "pdf" else to_html(report).encode()


def _overlay(axes: Axes, curves: Sequence[Curve]) -> None:
    for index, curve in enumerate(curves):
        angle_deg, iam, bars = (
            np.array(v, dtype=float) for v in (curve.angle_deg, curve.iam, curve.uncertainty)
        )
        label = f"{letter(index)}: {textwrap.fill(drawable(curve.label), 52, max_lines=2, placeholder=' …')}"
        colour = SERIES[index]
        if curve.predicted:
            axes.plot(angle_deg, iam, "--", color=colour, label=label)
            continue
        lit = angle_deg < 90
        if lit.sum() > 1:
            smooth_deg = np.linspace(angle_deg[0], angle_deg[lit][-1], 150)
            axes.plot(smooth_deg, PchipInterpolator(angle_deg, iam)(smooth_deg), color=colour, linewidth=0.9)
        axes.plot(angle_deg[lit], iam[lit], _MARKERS[index], color=colour, label=label)
        axes.errorbar(angle_deg[lit], iam[lit], bars[lit], fmt="none", color=colour, linewidth=0.8, capsize=3)
    angle_axis(axes, "IAM", step_deg=10)
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower left")


def _differences(axes: Axes, found: Comparison) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.6)
    for index, entry in enumerate(found["differences"], 1):
        points = [(point["angle"], point["difference"], point["uncertainty"]) for point in entry["points"]]
        angle_deg, gap, bars = np.array(points, dtype=float).reshape(-1, 3).T
        has_bars = bool(np.isfinite(bars).any())
        axes.errorbar(
            angle_deg,
            gap,
            bars if has_bars else None,
            marker=_MARKERS[index],
            color=SERIES[index],
            linewidth=0.9,
            capsize=3,
            label=f"{letter(index)} − A" + " ± U (k = 2)" * has_bars,
        )
    angle_axis(axes, "Difference from A", step_deg=10)
    axes.legend()
