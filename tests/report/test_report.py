import datetime
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

from labd import InputError, analyze_file
from labd.model.result import Result
from labd.report.blocks import Chart, Report, Section, paragraph
from labd.report.content import render_html, render_pdf
from labd.report.edition import FOR_THE_LAB
from labd.report.pdf import to_pdf
from labd.report.style import chart_svg, font_for
from tests.formats.samples import ANGLES, ISC, a_r_of, analyzed, true_iam
from tests.formats.stored_run import AWKWARD_NAMES, failed
from tests.report.reading import Page, needs, pdf_pages, squeezed
from tests.support import combine

ROOT = Path(__file__).parents[2]
LAB = 'name = "Sun & Co"\naddress = "1 Beam Road\\nOptown"\n'


def stated(sample, a_r, **settings):
    rows = [f"{angle},{true_iam(angle, a_r)},{0.003 * bool(angle)},x" for angle in ANGLES]
    table = "\n".join(["angle,iam,iam_uncertainty,remark", *rows])
    return analyzed(table, f"{sample}.csv", settings=settings)


def test_the_page_has_its_parts_in_order_and_stands_alone(run):
    page = Page(render_html(Result(run), FOR_THE_LAB))
    headings = [text.split("  ")[1] for text in page.texts if re.match(r"(Appendix A)?\d+  ", text)]
    assert headings[:6] == [
        "Method",
        "Corrections and uncertainty",
        "Equipment",
        "Deviations and amendments",
        "The curve beside standard glass",
        "The effect on energy",
    ]
    assert {"Models", "Uncertainty budget", "Conditions", "I-V curves", "Checks"} <= set(headings[6:])
    assert page.texts[0].startswith("SIMULATED")
    assert run["metadata"]["environmental_conditions"]["holds"][0]["reason"] in page.texts
    links = [value for _, tag in page.tags for key, value in tag.items() if key in ("src", "href")]
    assert len(links) >= 8 and all(link.startswith("data:image/svg+xml") for link in links)
    # PVsyst's own values at 70°, 75°, 80° and 85°.
    assert page.row("Coated glass", 9)[-4:] == ["0.8920", "0.8160", "0.6810", "0.4400"]
    assert page.row("Plain glass", 9)[-4:] == ["0.8620", "0.7760", "0.6360", "0.4030"]


def test_the_body_has_no_code_names_or_addresses(run, no_charts):
    run["metadata"]["equipment"]["stage"]["address"] = "/dev/ttyUSB0"
    message = "martin_ruiz misses the curve within max_fit_angle_deg."
    check = {"name": "x", "status": "warning", "message": message, "advice": "Give --set cover_mm=3."}
    check["plain"] = "Martin-Ruiz misses the curve."
    run["analysis_results"]["validation"]["checks"].append(check)
    body, _, appendix = " ".join(Page(render_html(Result(run), FOR_THE_LAB)).texts).partition("Appendix A1")
    assert set(re.findall(r"\w+_\w+|/dev/\w+|--\w+", body)) == {"a_r"}
    assert "Martin-Ruiz misses the curve" in body
    assert "/dev/ttyUSB0" in appendix and check["advice"] in appendix


def test_the_first_sheet_can_be_signed_and_the_pdf_says_what_the_page_says(run, lab_home, no_charts):
    Image.new("CMYK", (300, 100)).save(lab_home / "logo.jpg")
    people = 'signatories = ["A. Kim", {name = "B. Rossi", title = "Head"}]'
    (lab_home / "lab.toml").write_text(f'{LAB}logo = "logo.jpg"\n{people}')
    run["sample_info"]["sample_id"] = r"$\frac$ <b> {nb} Проба"
    run["protocol_info"] |= {"customer": "Acme", "report_number": "R-17", "test_date": "2026-03-01"}
    waits = run["metadata"]["environmental_conditions"]["holds"]
    waits += [{"start_s": 200 + n, "end_s": 201 + n, "reason": f"dip number {n}."} for n in range(60)]
    content = render_pdf(Result(run), FOR_THE_LAB)
    pages, results = pdf_pages(content), run["analysis_results"]

    wanted = ["Sun & Co", "Optown", "R-17", "Acme", "2026-03-01", str(datetime.date.today())]
    wanted += [run["sample_info"]["sample_id"], f"{a_r_of(run):.3f}"[:-1], "unweighted least squares"]
    wanted += ["Valid", "Prepared by", "A. Kim", "Approved by", "B. Rossi, Head", f"Page 1 of {len(pages)}"]
    wanted += [
        *results["setup"]["assumed"],
        "IEC 61853-2",
        "AM1.5G",
        "The irradiance was 100",
        "temperature was 25.",
    ]
    wanted += [f"{p['angle']:g}° {p['iam']:.4f} {p['uncertainty']:.4f}" for p in results["iam_curve"][:-1]]
    assert [text for text in wanted if squeezed(text) not in squeezed(pages[0])] == []
    assert not re.search(r"\bPass\b|PASS|ruler", pages[0])
    assert b"/Width 300" in content
    assert all("SIMULATED: not a measurement" in page for page in pages)
    assert sum("Waited from" in page for page in pages) >= 2
    everything = squeezed("".join(pages))
    texts = Page(render_html(Result(run), FOR_THE_LAB)).texts
    assert [text for text in texts if squeezed(text) not in everything] == []


@pytest.mark.parametrize("text", ["試料 テスト 한국어", "Проба δοκιμή Łódź", "שלום"])
def test_any_script_with_a_font_can_be_searched(text):
    if not all(map(font_for, text)):
        needs(f"a font for {text}")
    report = Report("Kind", "Title", False, "", [Section("", [paragraph(f"{text} office \U0010fffd")])])
    [page] = pdf_pages(to_pdf(report))
    assert text in page or text[::-1] in page  # pdftotext -raw gives Hebrew in the order of the page
    assert "office" in page and "[U+10FFFD]" in page


def test_users_text_stays_text_and_none_is_lost(run, no_charts):
    name = " ".join(AWKWARD_NAMES)
    document = failed(run)
    document["sample_info"] |= {"sample_id": name, "manufacturer": name + "\x00\x1b\ud800"}
    document["metadata"] |= {"notes": name + "q" * 1000, "equipment": {"stage": "q" * 5000}}
    page = Page(render_html(Result(document)))
    assert "script" not in [tag for tag, _ in page.tags]
    assert name in page.texts and "Reason: the lamp went out" in page.texts
    assert "".join(pdf_pages(render_pdf(Result(document)))).replace("Equipment", "").count("q") == 6000


def test_members_are_listed_and_the_rear_stands_beside_the_front(no_charts):
    documents = [stated("A", 0.15), stated("B", 0.17), stated("C", 0.25, side="rear")]
    page = Page(render_html(Result(combine(documents, ["A.csv", "B.csv", "C.csv"]))))
    front, rear = (true_iam(80, 0.15) + true_iam(80, 0.17)) / 2, true_iam(80, 0.25)
    assert page.row("80°", 4)[::2] == [f"{front:.4f}", f"{rear:.4f}"]
    assert page.row("A (A.csv)", 1) + page.row("B (B.csv)", 1) == ["0.1500", "0.1700"]
    assert page.row("Spread", 1) == ["0.0200"]
    assert "Has warnings" in page.texts
    assert re.search("not used[^.]*remark", " ".join(page.texts), re.IGNORECASE)


def test_a_changed_date_is_listed(run, labd, tmp_path, no_charts):
    assert labd("report", 1, "-o", tmp_path / "r.html", "--set", "test_date=2020-01-01").status == 0
    texts = Page((tmp_path / "r.html").read_text(encoding="utf-8")).texts
    old = texts.index(run["protocol_info"]["test_date"])
    assert texts[old - 1 : old + 2 : 2] == ["Test date", "2020-01-01"]
    assert "Amended" in texts


def test_a_detail_reaches_the_report_of_a_combined_file(no_charts):
    both = combine([stated("A", 0.16, customer="Acme"), stated("B", 0.16)], ["A.csv", "B.csv"])
    page = Page(render_html(Result(analyzed(json.dumps(both), "both.json", settings={"customer": "Zenith"}))))
    assert page.row("Customer", 1) == ["Zenith"]
    assert page.row("Customer, A.csv", 2) == ["Acme", "Zenith"]


def test_a_result_of_version_0_1_says_that_it_is_not_corrected(no_charts):
    texts = Page(render_html(Result(analyze_file(ROOT / "tests/released/0.1/result.json")))).texts
    assert texts[texts.index("Assumed") + 1].startswith("Version 0.1 of labd made this result.")


@pytest.mark.parametrize(
    ("more", "signed"),
    [
        ("", ["Measured by", "Kim (signature and date)", "Approved by", "Name, signature and date"]),
        ('signatories = ["Lee"]', ["Measured by", "Kim (signature and date)", "Approved by", "Lee (signa"]),
        ('[signatories]\ntested_by = "Lee"\nreleased_by = "Ng"', ["Tested by", "Lee", "Released by", "Ng"]),
    ],
)
def test_the_lines_to_sign(run, lab_home, no_charts, more, signed):
    (lab_home / "lab.toml").write_text(LAB + more)
    run["protocol_info"]["operator"] = "Kim"
    found = [signed[0], *Page(render_html(Result(run))).row(signed[0], 3)]
    assert all(text.startswith(start) for text, start in zip(found, signed, strict=True))


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        ('logo = "none.png"', "none.png"),
        ('logo = "lab.toml"', "PNG or JPEG"),
        ('loggo = ""', "mean 'logo'"),
        ('statement = "Проба"', "as UTF-8"),
    ],
)
def test_a_wrong_lab_file_is_explained(run, lab_home, more, complaint):
    (lab_home / "lab.toml").write_text(LAB + more, encoding="cp1251")
    with pytest.raises(InputError, match=complaint):
        render_html(Result(run))


def test_the_example_lab_file_works(run, lab_home, no_charts):
    (lab_home / "lab.toml").write_bytes((ROOT / "config/lab.toml").read_bytes())
    assert "Example Solar Test Laboratory" in Page(render_html(Result(run))).texts


def test_threads_get_the_same_chart():
    chart = Chart("", lambda axes: axes.plot([0, 1], [1, 0]))
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(chart_svg, [chart] * 6, [(200, 100)] * 6))) == 1


def test_the_command_reports_a_file_of_another_program(labd, tmp_path, no_charts):
    foreign = {
        "measurements": [{"angle": angle, "isc": isc} for angle, isc in zip(ANGLES, ISC, strict=True)],
        "metadata": {
            "equipment": {"light_source": "Xenon 1 kW"},
            "calibration": {"last": "2024-01-05"},
            "environmental_conditions": {"humidity": 45},
            "amendments": [1, {"key": 2}],
        },
    }
    (tmp_path / "x.json").write_text(json.dumps(foreign))
    assert (
        labd(
            "report", tmp_path / "x.json", "-o", tmp_path / "x.html", "--set=operator=Kim", "--appendix"
        ).status
        == 0
    )
    texts = Page((tmp_path / "x.html").read_text(encoding="utf-8")).texts
    assert {"Kim", "Xenon 1 kW", "humidity: 45", "Calibration: last: 2024-01-05"} <= set(texts)
    assert not any("SIMULATED" in text for text in texts)
    assert not re.search("The measurement follows|W/m²", " ".join(texts))  # nobody said how it was measured
    refused = labd("report", tmp_path / "x.json", "-o", tmp_path / "x.doc")
    assert (refused.status, ".html or .pdf" in refused.stderr) == (2, True)
