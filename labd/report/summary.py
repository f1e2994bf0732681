"""A result as lines and tables: one screen of it for the terminal, and all of it for the page and for ``--all``."""

from collections.abc import Iterator

from labd.formats.changes import in_words
from labd.formats.words import a_r_in_words, assumptions, degrees, notes_of, zero_offset
from labd.model.result import Result
from labd.protocol.model import AnalysisResults
from labd.report import outdoors, tables
from labd.report.blocks import Text, TextTable, problem
from labd.report.control import control_lines
from labd.results.register import issued_reports, name_of
from labd.store.database import Database

_MEANINGS = {
    "pass": "the measurement is valid",
    "warning": "read the warnings before you use this result",
    "fail": "the measurement is not valid",
}


def one_screen(result: Result, more: str) -> list[Text | TextTable]:
    """Return the curve, a_r, the warnings, the verdict and one next step. ``more`` is how to get the rest."""
    if not (result.has_curve and result.is_measurement):
        return summarize(result)
    sides = {side: each.analysis for side, each in result.sides.items()}
    parts: list[Text | TextTable] = [*_source(result), tables.sides_table(sides, tables.USUAL_ANGLES_DEG)]
    for side, results in sides.items():
        if a_r := a_r_in_words(results):
            fit = results["all_model_fits"]["martin_ruiz"]
            text = f"{a_r[0]} (Martin-Ruiz model, up to {degrees(fit['angle_range']['max'])})"
            parts.append(Text(f"a_r, {side.lower()}" if side else "a_r", text, "headline", "a_r"))
            if fit.get("within_uncertainty") is False or fit["flags"]:
                parts.append(Text(" ", "This model does not follow the curve well, so use the table."))
    if result.symmetry and not result.asymmetry:  # the other case is a warning
        parts.append(Text("Symmetry", result.symmetry["message"]))
    if assumed := _assumed(result):
        has_budget = result.table("analysis_results", "setup") and result.analysis["uncertainty_budget"]
        is_usual = has_budget and "outdoors" not in result.analysis
        parts.append(
            Text(
                "Assumed", "U assumes an ordinary bench for all that is not stated." if is_usual else assumed
            )
        )
    if notes := notes_of(result):
        parts.append(Text("Note", notes))
    parts += [*control_lines(result), *_issued(result)]
    parts += [*(problem(check, check["message"]) for check in result.problems), _verdict(result)]
    steps = [*(check["advice"] for check in result.problems), result.analysis["setup"]["next_measurement"]]
    if step := next(filter(None, steps), None):
        parts.append(Text("Next step", step))
    return [*parts, Text("More", f"{more} gives the corrections and the models.", "note")]


def summarize(result: Result) -> list[Text | TextTable]:
    """Return all lines and tables of a result. It leads with the measured table and a_r."""
    parts: list[Text | TextTable] = [*_source(result)]
    if not result.has_curve:
        return parts
    results = result.analysis
    if not result.is_measurement:
        note = "This run only aligned or surveyed the bench. It is not a measurement of the sample."
        return [*parts, Text("Zero offset", zero_offset(results) or "not found"), Text("Note", note)]
    sides = result.sides
    if len(sides) > 1:
        both = {side: each.analysis for side, each in sides.items()}
        parts.append(tables.sides_table(both, range(90)))
    else:
        parts.append(tables.iam_table(result, ("isc", "voc", "pmax", "ff"), as_read=True))
    for side, each in sides.items():
        a_r = a_r_in_words(each.analysis)
        if a_r:
            parts += [
                Text(f"a_r, {side.lower()}" if side else "a_r", a_r[0], "headline", "a_r"),
                Text(" ", a_r[1]),
            ]
    for side, each in sides.items():
        if side:
            parts.append(Text("Side", side, "headline", "side"))
        parts += _details(each)
    parts += [*control_lines(result), *_issued(result)]
    parts += [problem(check, f"{check['message']} {check['advice']}".strip()) for check in result.problems]
    return [*parts, _verdict(result)]


def _source(result: Result) -> Iterator[Text]:
    yield Text("Sample", result.sample, id="sample")
    if result.side == "rear":
        yield Text("Side", "Rear", id="side")
    if result.run.get("origin"):
        bench = result.table("metadata", "bench").get("name") or "another bench"
        yield Text("Measured", f"on {bench}, as run {result.run['origin']} of another home", id="origin")
    members = result.members
    only_names = [member.source for member in members if member.source and not member.how_read]
    if only_names:
        yield Text("From", ", ".join(only_names), id="source")
    for member in members:
        if member.how_read:
            yield Text("From", f"{member.source}: {member.how_read}", id="source")
        for text in map(in_words, member.amendments):
            yield Text("Amended", f"{member.source}: {text}" if members[1:] else text, id="amendment")
    if result.state_in_words:
        yield Text(
            "Status", result.state_in_words, "fail" if result.status == "failed" else "warning", "status"
        )


def _issued(result: Result) -> Iterator[Text]:
    """Name the valid reports that hold a stored run, and say if it has changed since."""
    if result.combined or not (result.run_id and result.uuid):
        return
    with Database() as database, database.reading() as connection:
        reports = issued_reports(connection, run_uuid=result.uuid)
    for report in (each for each in reports if each["status"] == "valid"):
        text = " ".join(report["warnings"]) or f"It is in report {name_of(report)}."
        yield Text("Issued", text, "warning" if report["warnings"] else "", "issued")


def _details(result: Result) -> Iterator[Text | TextTable]:
    results = result.analysis
    if len(result.own_members) > 1:
        yield tables.members_table(result, tables.FEW_ANGLES_DEG)
    if results["corrections"]:
        yield tables.corrections_table(results, tables.FEW_ANGLES_DEG)
    if "outdoors" in results:
        yield outdoors.diffuse_table(results, (0, *tables.FEW_ANGLES_DEG))
    yield tables.model_table(results, brief=True)
    for note in ["A model's parameters describe the curve, and not the glass.", *tables.model_notes(results)]:
        yield Text("", note, "note")
    yield from _bench(result, results)


def _bench(result: Result, results: AnalysisResults) -> Iterator[Text]:
    offset = zero_offset(results)
    if result.combined:
        symmetry = result.symmetry
        if symmetry:
            yield Text("Symmetry", symmetry["message"])
    elif "outdoors" in results:
        yield Text("Method", outdoors.method_in_words(results["outdoors"]), id="method")
    elif offset:
        yield Text("Zero offset", f"{offset}. The curve is corrected for it.")
    elif results["iam_from"] in ("isc", "pmax"):
        yield Text(
            "Zero offset", "It was not found, so it is taken as 0. 0.5° moves one side at 80° by about 8 %."
        )
    for label, text in (
        ("Assumed", _assumed(result)),
        ("Next step", results["setup"]["next_measurement"]),
        ("Note", notes_of(result)),
    ):
        if text:
            yield Text(label, text)


def _assumed(result: Result) -> str:
    assumed = assumptions(result.analysis)
    if assumed and not result.table("analysis_results", "setup") and result.run_id:
        assumed += f" 'labd show {result.run_id} --again' derives it anew."
    return assumed


def _verdict(result: Result) -> Text:
    verdict = result.analysis["validation"]["overall_status"]
    mark = " (SIMULATED)" if result.is_simulated else ""
    return Text("Verdict", f"{verdict.upper()}{mark}: {_MEANINGS[verdict]}.", verdict, "verdict")
