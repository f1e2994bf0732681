"""The parts of the test report, in their order. A part for which the document has no data is left out.

The first page and the numbered sections are for the customer, so they have no code names, keys or addresses of
instruments. Those are in the appendix, which is for the lab.
"""

import datetime
from collections.abc import Callable, Iterator
from functools import partial

import labd
from labd.formats.words import UNKNOWN, a_r_in_words, assumptions, degrees, for_a_customer, notes_of
from labd.home import local_day
from labd.model.result import Result
from labd.protocol.model import AnalysisResults
from labd.report import appendix, charts, tables
from labd.report.appendix import account, conditions
from labd.report.blocks import (
    Block,
    Card,
    Cards,
    Chart,
    ChartWithTable,
    Pairs,
    Report,
    Section,
    Signatures,
    Text,
    TextTable,
    listed,
    pairs_of,
    paragraph,
    problem,
    shared_values,
    subheading,
)
from labd.report.control import control_lines
from labd.report.edition import FOR_THE_CUSTOMER, Edition, Release
from labd.report.equipment import bench_name, equipment
from labd.report.html import to_html
from labd.report.letterhead import LabFile, Signatory, letterhead_of, load_lab
from labd.report.method import circumstances, method
from labd.report.sections import beside_glass, corrections, deviations, energy, spread
from labd.report.tables import facts_table

Writer = Callable[[Result], Iterator[Block]]

_ROLES = ("Measured by", "Approved by")


def build_report(result: Result, edition: Edition) -> Report:
    result.require_measurement()
    lab, today, release = load_lab(), datetime.date.today(), edition.release
    body: dict[str, Iterator[Block]] = {"Method": method(result)}
    if result.has_curve:
        body["Corrections and uncertainty"] = _for_each_side(corrections, result)
    body |= {"Equipment": equipment(result), "Deviations and amendments": deviations(result)}
    if result.has_curve:
        body["The samples and their spread"] = _for_each_side(spread, result)
        body["The curve beside standard glass"] = beside_glass(result)
        body["The effect on energy"] = energy(result, edition.plane, edition.weather)
    if lab and lab.statement:
        body["Terms"] = iter([paragraph(lab.statement, small=True)])

    number = f"{release.number}, revision {release.revision}" if release else report_number(result)
    first_page = list(blocks(result, today, number, release))
    if result.has_curve:
        first_page.append(Signatures(_signatories(lab, result, release)))
    footer = [f"Report {number}" if number else "", str(today), result.sample]
    return Report(
        kind="Test report: incidence angle modifier (IAM)",
        title=title(result),
        simulated=result.is_simulated,
        footer=" · ".join(filter(None, [*footer, f"labd {labd.__version__}"])),
        sections=[
            Section("", first_page),
            *_numbered(body, "{}  ", starts_page=False),
            *_numbered(
                _diagnostics(result) if edition.has_appendix else {}, "Appendix A{}  ", result.has_curve
            ),
        ],
        letterhead=letterhead_of(lab) if lab and lab.name else None,
    )


def _diagnostics(result: Result) -> dict[str, Iterator[Block]]:
    parts: dict[str, Iterator[Block]] = {}
    if result.has_curve:
        parts = {heading: _for_each_side(part, result) for heading, part in appendix.PARTS.items()}
        parts["Inputs"] = iter([facts_table(result)])
    return parts | {"Conditions": conditions(result), "The record": account(result)}


def _for_each_side(part: Writer, result: Result) -> Iterator[Block]:
    for side, each in result.sides.items():
        blocks = list(part(each))
        if side and blocks:
            yield subheading(side)
        yield from blocks


def _numbered(parts: dict[str, Iterator[Block]], prefix: str, starts_page: bool) -> list[Section]:
    sections: list[Section] = []
    for heading, part in parts.items():
        blocks = list(part)
        if blocks:
            title = prefix.format(len(sections) + 1) + heading
            sections.append(Section(title, blocks, starts_page=starts_page and not sections))
    return sections


def _signatories(lab: LabFile | None, result: Result, release: Release | None) -> list[Signatory]:
    """Return the lab's signatories. If it names fewer than two, the operator signs for the measurement."""
    people = list(lab.signatories) if lab else []
    if not people:
        people.append(Signatory())
    if len(people) == 1 and people[0].role != _ROLES[0]:
        people.insert(0, Signatory(role=_ROLES[0], name=operators(result)[:200]))
    if release and people[-1].role == _ROLES[0]:
        people.append(Signatory())
    if release and people[-1].name != release.approver:  # a title belongs to its person
        people[-1] = people[-1].model_copy(
            update={"name": release.approver, "title": "" if people[-1].name else people[-1].title}
        )
    usual_roles = ["Prepared by", *["Checked by"] * (len(people) - 2), _ROLES[1]]
    return [
        person.model_copy(update={"role": person.role or role})
        for person, role in zip(people, usual_roles, strict=False)
    ]


def render_html(result: Result, edition: Edition = FOR_THE_CUSTOMER) -> str:
    """Return the report of a result as one page, with no script and nothing to fetch.

    The letterhead and the signatories come from ``lab.toml`` in labd's home. Several threads may call this.
    """
    return to_html(build_report(result, edition))


def render_pdf(result: Result, edition: Edition = FOR_THE_CUSTOMER) -> bytes:
    """Return the same report as a PDF of A4 pages."""
    from labd.report.pdf import to_pdf  # late, because fpdf2 is slow to import

    return to_pdf(build_report(result, edition))


_LONGEST_TITLE = 110
_LONGEST_IN_A_COLUMN = 100
_MOST_WARNINGS = 3
_VERDICTS = {
    "pass": ("Valid", "All checks of the data passed."),
    "warning": ("Has warnings", "Read the warnings below before you use the result."),
    "fail": ("Not valid", "A check of the data failed. Do not use the result."),
}


def _stated(result: Result, section: str, key: str) -> str:
    """Return what the members say of one key. Each different value comes once."""
    return listed(member.table(section).get(key) for member in result.members)


def report_number(result: Result) -> str:
    return _stated(result, "protocol_info", "report_number")


def operators(result: Result) -> str:
    return _stated(result, "protocol_info", "operator")


def _sample_names(result: Result) -> list[str]:
    return list(dict.fromkeys(member.sample for member in result.members))


def title(result: Result) -> str:
    names = _sample_names(result)
    text = ", ".join(names)
    if len(text) <= _LONGEST_TITLE:
        return text
    return f"{len(names)} samples" if len(names) > 1 else text[: _LONGEST_TITLE - 1] + "…"


def blocks(result: Result, today: datetime.date, number: str, release: Release | None) -> Iterator[Block]:
    yield _identity(result, today, number)
    yield pairs_of(shared_values(result.members, circumstances))
    if release and release.revision > 1:
        replaced = f"This report replaces report {release.number}, revision {release.revision - 1}."
        yield Text("Revision", f"{replaced} The reason: {release.reason}")
    if not result.has_curve:
        state = result.status if result.state_in_words else None
        yield Cards([Card("Run", str(state or "no result").capitalize(), status="fail")])
        reason = result.run.get("reason")
        if reason:
            yield paragraph(f"Reason: {reason}")
        yield paragraph("No whole sweep could be analyzed, so this report has no IAM curve.")
        return
    sides = {side: each.analysis for side, each in result.sides.items()}
    name = "Mean IAM" if len(result.members) > len(sides) else "IAM"
    chart = Chart(f"{name} against the angle of incidence", partial(charts.curve, sides=sides))
    table = tables.sides_table(sides, tables.USUAL_ANGLES_DEG)
    yield ChartWithTable(chart, table)
    yield paragraph(_table_note(result, table), small=True)
    yield Cards(list(_cards(result, sides)))
    yield from _notices(result)
    yield paragraph(
        "The results apply only to the samples that this report names. The report may be passed on only in full.",
        small=True,
    )


def _identity(result: Result, today: datetime.date, number: str) -> Pairs:
    members = result.members
    days = sorted({local_day(member.table("protocol_info").get("test_date")) for member in members} - {""})
    names, stated = _sample_names(result), partial(_stated, result)
    azimuths = {member.azimuth_deg for member in members}
    benches = list(dict.fromkeys(filter(None, map(bench_name, members))))
    is_bifacial = len(result.sides) > 1
    pairs = pairs_of(
        {
            "Report number": number,
            "Customer": stated("protocol_info", "customer"),
            "Report date": today,
            "Test date": f"{days[0]} to {days[-1]}" if len(days) > 1 else listed(days),
            "Facility": stated("protocol_info", "facility"),
            "Operator": operators(result),
            "Samples" if len(names) > 1 else "Sample": listed(names),
            "Manufacturer": stated("sample_info", "manufacturer"),
            "Type": listed([stated("sample_info", "module_type"), stated("sample_info", "technology")]),
            "Serial number": stated("sample_info", "serial_number"),
            "Azimuth": listed(map(degrees, sorted({each or 0 for each in azimuths})))
            if any(azimuths)
            else "",
            "Benches" if len(benches) > 1 else "Bench": listed(benches),
            "Side": "front and rear" if is_bifacial else stated("test_configuration", "side"),
        }
    ).pairs
    return Pairs(pairs, in_two_columns=all(len(value) <= _LONGEST_IN_A_COLUMN for _, value in pairs))


def _table_note(result: Result, table: TextTable) -> str:
    notes = ["IAM is the share of light that the sample uses at an angle, against normal incidence."]
    if any(
        point.get("uncertainty") for side in result.sides.values() for point in side.analysis["iam_curve"]
    ):
        notes.append(
            "U is its expanded uncertainty (k = 2, about 95\xa0%), in the same unit. "
            "The section “Corrections and uncertainty” says what it covers."
        )
    else:
        notes.append("The source has no repeats and states no uncertainty, so none is given.")
    if len(table.rows) < sum(angle < 90 for angle in tables.angles_of(result.analysis)):
        notes.append("The measurement has more angles than this table.")
    return " ".join(notes)


def _cards(result: Result, sides: dict[str, AnalysisResults]) -> Iterator[Card]:
    for side, results in sides.items():
        label = f"Angular loss coefficient a_r, {side.lower()}" if side else "Angular loss coefficient a_r"
        yield Card(label, *(a_r_in_words(results) or (UNKNOWN, "The Martin-Ruiz model was not fitted.")))
    verdict = result.analysis["validation"]["overall_status"]
    value, meaning = _VERDICTS[verdict]
    note = f"{meaning} This judges the measurement. It does not say whether the sample is good."
    yield Card("The measurement", value, note, verdict)


def _notices(result: Result) -> Iterator[Text]:
    results = result.analysis
    problems = result.problems
    for check in problems[:_MOST_WARNINGS]:
        yield problem(check, for_a_customer(check))
    if len(problems) > _MOST_WARNINGS:
        yield Text(
            "Warning", f"The section “Deviations and amendments” lists all {len(problems)}.", "warning"
        )
    yield from control_lines(result)
    symmetry = result.symmetry
    is_amended = any(member.amendments for member in result.members)
    amended = "The record was changed after the test. The section “Deviations and amendments” says how."
    is_said = any(check["name"] == "azimuth" for check in problems[:_MOST_WARNINGS])
    for label, text in (
        ("Note", notes_of(result)),
        ("Symmetry", symmetry["message"] if symmetry and not is_said else ""),
        ("Assumed", assumptions(results)),
        ("Amended", amended if is_amended else ""),
    ):
        if text:
            yield Text(label, text)
