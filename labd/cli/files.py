"""Commands that take runs and files: fit, export, report, compare and energy."""

import functools
from pathlib import Path
from typing import Annotated, Literal

import typer

from labd.cli import late, sources
from labd.cli.coating import options as coating_options
from labd.cli.output import AllFlag, JsonFlag, option, out, print_json, printable, tell
from labd.errors import InputError
from labd.formats.options import FileOptions

app = typer.Typer()

_site = functools.partial(option, rich_help_panel="Site and mounting")
WeatherOption = Annotated[
    Path | None, _site("FILE", "A TMY3, EPW, PVGIS or SAM file. Default: the years that come with pvlib.")
]
TiltOption = Annotated[float | None, _site("DEG", "From horizontal. Default: 25.", min=0, max=90)]
FacingOption = Annotated[
    float | None, _site("DEG", "90 is east and 180 is south. Default: the equator.", min=0, max=360)
]
TrackerFlag = Annotated[bool, _site("--tracker", "A tracker with one north-south axis.")]
SkyOption = Annotated[Literal["perez", "isotropic"], _site("", "The model of diffuse light.")]
AlbedoOption = Annotated[float, _site("X", "The ground's albedo.", min=0, max=1)]
SlopeOption = Annotated[
    float, _site("DEG", "For a surface that is not symmetric: its azimuth up the slope.", min=0, max=360)
]


def _plane(
    tilt: float | None, facing: float | None, tracker: bool, sky: str, albedo: float, slope_azimuth: float
) -> "late.Plane":
    mounting = {
        "tilt_deg": tilt,
        "facing_deg": facing,
        "tracker": tracker,
        "slope_azimuth_deg": slope_azimuth,
    }
    return late.validate(late.Plane, {**mounting, "sky": sky, "albedo": albedo}, "the plane")


def _years(weather: Path | None) -> "list[late.Weather]":
    return [late.read_weather(late.read_bytes(weather), weather.name)] if weather else []


@app.command(epilog="Example: labd fit sweep.csv --sample M17 --set lamp_distance_m=1.5")
@sources.reads_files
def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table, an outdoor log, a folder of I-V files, a PAN file or an IAM-001 document.",
        ),
    ],
    in_full: AllFlag = False,
    as_json: JsonFlag = False,
    *,
    reading: FileOptions,
) -> None:
    """Fit the IAM models to a file of angle and Isc, or of angle and IAM."""
    result = late.Result(late.analyze_path(file, reading))
    if as_json:
        print_json(result.document)
        if result.is_simulated:
            tell(late.SIMULATED_NOTICE)
    else:
        late.print_result(result, in_full=in_full, is_stored=False)
    raise typer.Exit(late.exit_status(result))


@app.command(epilog="Example: labd export last -o result.xlsx")
@sources.reads_files
def export(
    given: sources.Sources,
    output: Annotated[Path | None, option("--output -o OUT", "The file to write.")] = None,
    file_format: Annotated[
        str | None,
        option(
            "--format FORMAT",
            "readings, csv, xlsx, json, pan, pvlib, sam, or record for whole runs in a .labd file.",
            show_default="the ending of OUT",
        ),
    ] = None,
    pan: Annotated[
        Path | None,
        option(
            "IN.PAN", "The module's PAN file, which takes the table. Without it, the nine points are printed."
        ),
    ] = None,
    overwrite: Annotated[bool, option("--overwrite", "Let the output replace one of the inputs.")] = False,
    *,
    reading: FileOptions,
) -> None:
    """Write a result for a spreadsheet, PVsyst, pvlib or SAM, or a run's raw readings."""
    if file_format is None and output is not None:
        file_format = "record" if output.suffix.lower() == ".labd" else late.exports.format_of(output)
    file_format = (file_format or "").lower()
    prints_points = file_format == "pan" and pan is None
    if output is None and not prints_points:
        raise InputError("name the file to write with -o, as in -o result.xlsx")
    if pan and file_format != "pan":
        raise InputError(f"--pan belongs to --format pan, not to --format {file_format}")
    if output:
        sources.spare_inputs(output, [*given, pan] if pan else given, overwrite)

    if output and file_format == "record":
        if reading != FileOptions():
            raise InputError(
                "a whole record is written as it is, so it takes no --set or other option; amend it first"
            )
        with late.writing(output) as file:
            runs = late.export_records(given, file)
        mark = " (SIMULATED)" if any(run.simulated for run in runs) else ""
        tell(f"Wrote {output}, with the whole record of run {', '.join(str(run.id) for run in runs)}{mark}.")
        return
    result = late.load_result(given, reading)
    readings = late.readings_for(file_format, late.only_run(given, result))
    content = late.exports.export(file_format, result, readings, late.read_bytes(pan) if pan else None)
    if prints_points:
        out.print(printable(content.decode().replace("\t", "  ")), end="", soft_wrap=True)
    for note in late.exports.export_notes(file_format, result):
        tell(note)
    if output and prints_points and output.suffix.lower() == ".pan":
        tell(f"{output} was not written. To get a PAN file, name the module's own with --pan IN.PAN.")
    elif output:
        late.write_bytes(output, content)
        tell(f"Wrote {output}")
    if file_format in late.exports.FOR_YIELD_TOOLS:  # these files cannot say that the result failed
        raise typer.Exit(late.exit_status(result))


@app.command(epilog="Example: labd report 4 5 6 -o report.pdf --issue 2026-017")
@sources.reads_files
def report(
    given: sources.Sources,
    output: Annotated[Path | None, option("--output -o OUT", "The .html or .pdf file to write.")] = None,
    issue: Annotated[
        str | None, option("NUMBER", "Issue it under this number. The register keeps its PDF.")
    ] = None,
    reason: Annotated[str | None, option("TEXT", "Why a number is issued again, as a new revision.")] = None,
    approver: Annotated[
        str | None,
        option("NAME", "Who approves it. The default is the last signatory of lab.toml, or else you."),
    ] = None,
    appendix: Annotated[bool, option("--appendix", "Add the lab's diagnostics.")] = False,
    weather: WeatherOption = None,
    tilt: TiltOption = None,
    facing: FacingOption = None,
    tracker: TrackerFlag = False,
    sky: SkyOption = "perez",
    albedo: AlbedoOption = 0.2,
    slope_azimuth: SlopeOption = 0.0,
    *,
    reading: FileOptions,
) -> None:
    """Write the test report for the customer, as a PDF or as one HTML file."""
    if issue is None and (reason or approver):
        raise InputError("--reason and --approver belong to --issue")
    if output:
        kind = sources.kind_of(output, "html", "pdf")
        sources.spare_inputs(output, [*given, weather] if weather else given)
    edition = late.Edition(
        appendix, _plane(tilt, facing, tracker, sky, albedo, slope_azimuth), _years(weather)
    )
    if issue is not None:
        if output and (output.is_dir() or not output.absolute().parent.is_dir()):
            raise InputError(f"cannot write {output}, so nothing was issued; check its folder")
        issued, pdf, result = late.issue_report(given, reading, issue, reason, approver, edition)
        tell(f"Report {late.name_of(issued)} is issued. 'labd reports' lists it, and gives its PDF again.")
        content = pdf
        if output and kind == "html":
            content = late.render_html(result, edition._replace(release=late.Release.of(issued))).encode()
        name = f"{late.exports.safe_file_name(issued['number'])}-revision-{issued['revision']}.pdf"
        output = output or late.report_folder() / name
    elif output:
        result = late.load_result(given, reading)
        content = (
            late.render_pdf(result, edition) if kind == "pdf" else late.render_html(result, edition).encode()
        )
    else:
        raise InputError("name the file to write with -o, as in -o report.pdf")

    late.write_bytes(output, content)
    for check in result.problems:
        tell(f"{'Failed' if check['status'] == 'fail' else 'Warning'}: {check['message']}")
    if not late.lab_path().exists():
        tell(
            f"The report has no letterhead. To add one, put the lab's name and address in {late.lab_path()}."
        )
    tell(f"Wrote {output} (SIMULATED)" if result.is_simulated else f"Wrote {output}")


@app.command(epilog="Example: labd compare last module.PAN -o overlay.png")
@sources.reads_files
def compare(
    given: Annotated[
        list[str], typer.Argument(metavar="RUN|FILE...", help="The others are compared with the first.")
    ],
    layer: coating_options.Layers = None,
    substrate: Annotated[
        str | None, option("INDEX", "With or without --layer: overlay this stack's prediction.")
    ] = None,
    output: Annotated[Path | None, option("--output -o OUT", "A .png, .svg, .html or .pdf to write.")] = None,
    as_json: JsonFlag = False,
    *,
    reading: FileOptions,
) -> None:
    """Overlay runs and files, with their differences in IAM and in energy."""
    is_predicted = bool(layer or substrate)
    late.comparison.check_count(len(given) + is_predicted)
    if output:
        kind = sources.kind_of(output, "png", "svg", "html", "pdf")
        sources.spare_inputs(output, list(given))

    curves = [late.comparison.Curve.of(result) for result in late.load_sources(given, reading)]
    if is_predicted:
        substrate = substrate or coating_options.GLASS
        angle_deg, iam = late.predicted_curve(layer or [], substrate)
        name = f"predicted: {' on '.join([*(layer or []), substrate])}"
        curves.append(late.comparison.Curve(name, "", angle_deg, iam, [None] * len(iam), predicted=True))
    found = late.comparison.compare(curves)
    if output:
        late.write_bytes(output, late.overlay.render(curves, found, kind))
        tell(f"Wrote {output}")
    if as_json:
        print_json(found)
    else:
        late.print_parts(late.summarize_comparison(curves, found), is_simulated=found["simulated"])


@app.command(epilog="Example: labd energy last --weather site.epw --tilt 30")
@sources.reads_files
def energy(
    given: sources.Sources,
    weather: WeatherOption = None,
    tilt: TiltOption = None,
    facing: FacingOption = None,
    tracker: TrackerFlag = False,
    sky: SkyOption = "perez",
    albedo: AlbedoOption = 0.2,
    slope_azimuth: SlopeOption = 0.0,
    as_json: JsonFlag = False,
    *,
    reading: FileOptions,
) -> None:
    """Estimate the yearly loss of light to IAM, beside that of plain and coated glass."""
    plane, years = _plane(tilt, facing, tracker, sky, albedo, slope_azimuth), _years(weather)
    result = late.load_result(given, reading)
    result.require_curve()  # refuses a run that has no curve, and says why
    found = late.estimate_energy(result, plane, years)
    for note in late.reading_notes(result):
        tell(note)
    if as_json:
        print_json(found)
        if found["simulated"]:
            tell(late.SIMULATED_NOTICE)
    else:
        late.print_parts(late.summarize_energy(found, result.sample), is_simulated=found["simulated"])
    raise typer.Exit(late.exit_status(result))
