"""The report that each run leaves in labd's home."""

import contextlib
import logging
from pathlib import Path

from labd.errors import LabdError
from labd.home import home_folder
from labd.model.result import Result
from labd.protocol.model import Document
from labd.report.edition import FOR_THE_LAB
from labd.userfiles import write_bytes

log = logging.getLogger(__name__)


def report_folder() -> Path:
    folder = home_folder() / "reports"
    with contextlib.suppress(OSError):  # writing into it then gives the cause
        folder.mkdir(exist_ok=True)
    return folder


def report_path(run_id: int | str) -> Path:
    return home_folder() / "reports" / f"run-{run_id}.html"


def write_report(document: Document, path: Path | None = None) -> Path | None:
    """Write the HTML report, with its appendix, of a run that has a result. A failure is only logged."""
    result = Result(document)
    if not (result.has_curve and result.is_measurement):
        return None
    from labd.report import content  # late, because matplotlib is slow to import

    path = path or report_path(result.run_id)
    try:
        path.parent.mkdir(exist_ok=True)
        write_bytes(path, content.render_html(result, FOR_THE_LAB).encode())
    except (OSError, LabdError) as error:
        log.error("The report was not written: %s", error)
        return None
    return path
