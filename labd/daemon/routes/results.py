"""Routes that work on one or several sources: their result, its exports and energy, and their comparison.

The work is imported late. scipy, pvlib and matplotlib take seconds to import, and a daemon that starts after
a crash must first make the bench safe.
"""

import dataclasses
import json
import secrets
from collections import deque
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import HTMLResponse, JSONResponse, Response

from labd.energy.plane import Plane
from labd.errors import InputError
from labd.formats.changes import with_details
from labd.formats.write import exports
from labd.formats.write.exports import Format
from labd.lab.sources import as_one, load_result, load_sources, only_run, readings_for
from labd.model.facts import SAMPLE_ID
from labd.model.result import MOST_MEMBERS, Result
from labd.protocol.model import Document
from labd.report.blocks import Text, TextTable
from labd.report.edition import FOR_THE_CUSTOMER, Edition
from labd.report.summary import summarize
from labd.userfiles import validate

if TYPE_CHECKING:
    from labd.energy.weather import Weather
    from labd.report.comparison import Curve

ExportFormat = Literal["pdf", "readings", "csv", "xlsx", "json", "pan", "pvlib", "sam"]
PDF = exports.Format(".pdf", "application/pdf")
NOTES_HEADER = "Labd-Notes"
LONGEST_NOTE = 2000  # clients limit the size of a header


async def _read_body(request: Request) -> bytes:
    return await request.body()


FileContent = Annotated[bytes, Depends(_read_body)]  # the body is the file itself, with no form around it


FileName = Annotated[str, Query(max_length=300)]


def answers(model: object) -> dict[int | str, dict[str, object]]:
    """Name a route's answer in the OpenAPI description, without filtering the answer by it."""
    return {200: {"model": model}}


def result_answer(
    result: Result, format: Literal["json", "html", "pdf"], edition: Edition = FOR_THE_CUSTOMER
) -> Response:
    from labd.report.content import render_html, render_pdf

    if format == "html":
        return HTMLResponse(render_html(result, edition))
    if format == "pdf":
        return Response(render_pdf(result, edition), media_type=PDF.media_type)
    return JSONResponse(result.document)


def export_answer(
    result: Result,
    format: ExportFormat,
    run_id: str | None,
    pan: bytes | None = None,
    edition: Edition = FOR_THE_CUSTOMER,
) -> Response:
    """Answer with a file to save. ``run_id`` is given if the document is that of one stored run."""
    if format == "pdf":
        return file_answer(
            bytes(result_answer(result, "pdf", edition).body), _name_parts(result, run_id), PDF
        )
    content = exports.export(format, result, readings_for(format, run_id), pan)
    kind = exports.PAN_POINTS if format == "pan" and pan is None else exports.FORMATS[format]
    parts = _name_parts(result, run_id)
    if kind.suffix.lower() != f".{format}":
        parts.append(format)
    return file_answer(content, parts, kind, exports.export_notes(format, result))


def file_answer(
    content: bytes, name_parts: Sequence[str], kind: exports.Format, notes: Sequence[str] = ()
) -> Response:
    """``notes`` are what the terminal would print beside the file. They travel as JSON in a header."""
    name = "-".join(exports.safe_file_name(part) for part in name_parts if part)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}{kind.suffix}"',
        NOTES_HEADER: json.dumps([note[:LONGEST_NOTE] for note in notes]),
    }
    return Response(content, headers=headers, media_type=kind.media_type)


def _name_parts(result: Result, run_id: str | None) -> list[str]:
    parts = ["SIMULATED"] if result.is_simulated else []
    if run_id:
        return [*parts, f"run-{run_id}", str(result.detail(SAMPLE_ID) or "")]
    if result.combined:
        parts.append("combined")
    return [*parts, result.sample]


COMPARISON_FORMATS = {"pdf": PDF, "png": Format(".png", "image/png"), "svg": Format(".svg", "image/svg+xml")}

routes = APIRouter(prefix="/results")


def _read_plane(
    tilt: float | None = None,
    facing: float | None = None,
    tracker: bool = False,
    sky: Literal["perez", "isotropic"] | None = None,
    albedo: float | None = None,
    slope_azimuth: float | None = None,
) -> Plane:
    given = {"tilt_deg": tilt, "facing_deg": facing, "slope_azimuth_deg": slope_azimuth}
    stated = {**given, "tracker": tracker, "sky": sky, "albedo": albedo}
    return validate(Plane, {key: value for key, value in stated.items() if value is not None}, "the plane")


Sources = Annotated[list[str], Query(alias="source", min_length=1, max_length=MOST_MEMBERS)]
Mounting = Annotated[Plane, Depends(_read_plane)]
ForThePage = Annotated[str | None, Query(max_length=200, include_in_schema=False)]

# A link cannot carry a file. So the page sends its weather file first, and names it in the report's address.
page_routes = APIRouter(prefix="/ui", include_in_schema=False)
_kept_weather: "deque[tuple[str, Weather]]" = deque(maxlen=8)


@page_routes.post("/weather")
def keep_weather(content: FileContent, name: FileName = "the weather file") -> str:
    from labd.energy.weather import read_weather

    weather_id = secrets.token_hex(8)
    _kept_weather.append((weather_id, read_weather(content, name)))
    return weather_id


def _read_edition(plane: Mounting, appendix: bool = False, weather: ForThePage = None) -> Edition:
    years = [year for weather_id, year in list(_kept_weather) if weather_id == weather]
    if weather and not years:
        raise InputError("labd no longer has that weather file. Ask for the report again on the page.")
    return Edition(appendix, plane, years)


ReportChoices = Annotated[Edition, Depends(_read_edition)]


def _numbered(result: Result, number: str | None) -> Result:
    if not number:
        return result
    return Result(with_details(result.document, {"protocol_info": {"report_number": number}}))


@routes.get("", responses=answers(Document))
def document(sources: Sources) -> Response:
    """Return the document of the sources. Several sources are combined into one result."""
    return JSONResponse(load_result(sources).document)


@routes.get("/summary")
def summary(sources: Sources) -> Response:
    """Return that `document`, the names of its `sources`, and the `summary` that the terminal prints."""
    loaded = load_sources(sources)
    found = as_one(sources, loaded)
    return JSONResponse(
        {
            "document": found.document,
            "sources": [each.source for each in loaded],
            "summary": blocks_as_json(summarize(found)),
        }
    )


@routes.get("/report")
def report(sources: Sources, edition: ReportChoices, number: ForThePage = None) -> Response:
    """Return the report of the sources as one HTML page. The plane is that of its energy."""
    return result_answer(_numbered(load_result(sources), number), "html", edition)


@routes.get("/export/{format}")
def export(
    sources: Sources, format: ExportFormat, edition: ReportChoices, number: ForThePage = None
) -> Response:
    """Return the result as a file to save. `pan` gives the nine points to type into PVsyst."""
    found = _numbered(load_result(sources), number)
    return export_answer(found, format, only_run(sources, found), edition=edition)


@routes.post("/export/pan")
def export_into_pan(sources: Sources, content: FileContent) -> Response:
    """Return the PAN file whose bytes are the body, with the result's table in it."""
    found = load_result(sources)
    return export_answer(found, "pan", only_run(sources, found), content)


@routes.get("/energy")
def energy(sources: Sources, plane: Mounting) -> Response:
    """Return the yearly loss of light: `energy` as `labd energy --json` gives it, and its `summary`."""
    return _energy_answer(sources, plane, [])


@routes.post("/energy")
def energy_at_site(
    sources: Sources, plane: Mounting, content: FileContent, name: FileName = "the weather file"
) -> Response:
    """Return the same for the weather file whose bytes are the body."""
    from labd.energy.weather import read_weather

    return _energy_answer(sources, plane, [read_weather(content, name)])


@routes.get("/compare")
def compare(sources: Sources) -> Response:
    """Compare the sources with the first: `comparison` as `labd compare --json` gives it, and its `summary`."""
    from labd.report import comparison
    from labd.report.comparison import summarize_comparison

    curves = _curves(sources)
    found = comparison.compare(curves)
    return JSONResponse({"comparison": found, "summary": blocks_as_json(summarize_comparison(curves, found))})


@routes.get("/compare/{format}")
def export_comparison(sources: Sources, format: Literal["pdf", "png", "svg"]) -> Response:
    """Return the comparison as a file to save."""
    from labd.report import comparison, overlay

    curves = _curves(sources)
    found = comparison.compare(curves)
    name_parts = ["SIMULATED" if found["simulated"] else "", "comparison", curves[0].sample_id]
    return file_answer(overlay.render(curves, found, format), name_parts, COMPARISON_FORMATS[format])


def _curves(sources: list[str]) -> "list[Curve]":
    from labd.report.comparison import Curve, check_count

    check_count(len(sources))
    return [Curve.of(found) for found in load_sources(sources)]


def _energy_answer(sources: list[str], plane: Plane, years: "list[Weather]") -> Response:
    from labd.energy.estimate import estimate_energy
    from labd.report.energy_text import summarize_energy

    combined = load_result(sources)
    combined.require_curve()  # refuses a run that has no curve, and says why
    found = estimate_energy(combined, plane, years)
    return JSONResponse(
        {"energy": found, "summary": blocks_as_json(summarize_energy(found, combined.sample))}
    )


def blocks_as_json(items: Iterable[Text | TextTable]) -> list[object]:
    return [dataclasses.asdict(item) for item in items]
