"""A report as one HTML file, with no script and nothing to fetch."""

import base64
from importlib import resources

import jinja2

from labd.formats.result import SIMULATED_NOTICE
from labd.report.blocks import Chart, Charts, Report
from labd.report.style import chart_svg

_TALL_PT, _WIDE_PT, _HALF_PT = (390, 265), (390, 210), (320, 215)


def _image(chart: Chart, group: Charts) -> str:
    svg = chart_svg(chart, _TALL_PT if group.tall else _HALF_PT if len(group.charts) > 1 else _WIDE_PT)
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
