"""HTML and PDF reports."""

from collections.abc import Mapping
from typing import Any

__all__ = ["render_html", "render_pdf"]


def render_html(document: Mapping[str, Any]) -> str:
    """The report of a result document as one page with no script and nothing to fetch. Thread-safe."""
    from labd.report.content import build_report  # late: matplotlib is slow to import
    from labd.report.html import to_html

    return to_html(build_report(document))


def render_pdf(document: Mapping[str, Any]) -> bytes:
    """The same report on A4 pages. Thread-safe."""
    from labd.report.content import build_report
    from labd.report.pdf import to_pdf

    return to_pdf(build_report(document))
