"""A report as one HTML file, with no script and nothing to fetch."""

import base64
from importlib import resources

import jinja2

from labd.formats.result import SIMULATED_NOTICE
from labd.report.blocks import Chart, Report
from labd.report.style import chart_svg

_WIDE_PT, _HALF_PT = (460, 270), (320, 215)


def _image(chart: Chart, wide: bool) -> str:
    svg = chart_svg(chart, _WIDE_PT if wide else _HALF_PT)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def to_html(report: Report) -> str:
    source = resources.files("labd.report").joinpath("report.html").read_text(encoding="utf-8")
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = templates.from_string(source).render(
        report=report, notice=SIMULATED_NOTICE, image=_image, kind_of=lambda block: type(block).__name__
    )
    return page.encode(errors="replace").decode()  # JSON can hold half a surrogate pair
