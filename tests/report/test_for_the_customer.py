"""The customer's report is short, says what held for these readings, and keeps its signatures clear."""

import io
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pvlib
import pytest
from fontTools.ttLib import TTFont
from PIL import Image

from labd.model.result import Result
from labd.report import style
from labd.report.blocks import Report, Section, TextTable, paragraph
from labd.report.comparison import Curve, compare
from labd.report.content import render_html, render_pdf
from labd.report.letterhead import letterhead_of, load_lab
from labd.report.pdf import to_pdf
from tests.homes import measure
from tests.report.reading import Page, needs, pdf_pages, squeezed
from tests.report.test_report import stated
from tests.support import combine

SAND_POINT = Path(pvlib.__file__).parent / "data" / "703165TY.csv"


def text_of(document):
    return " ".join(Page(render_html(Result(document))).texts)


def word_boxes(content):
    """Return the words of each page, as (text, left, top, right, bottom)."""
    program = shutil.which("pdftotext") or needs("pdftotext (poppler-utils)")
    found = subprocess.run(
        [program, "-bbox", "-", "-"], input=content, capture_output=True, check=True
    ).stdout
    sides = ("xMin", "yMin", "xMax", "yMax")
    return [
        [(word.text, *(float(word.get(side)) for side in sides)) for word in page]
        for page in ElementTree.fromstring(found).iterfind(".//{*}page")
    ]


def test_one_run_has_three_pages_and_the_appendix_is_one_option_away(run, labd, tmp_path, no_charts):
    labd("report", 1, "-o", tmp_path / "short.pdf")
    labd("report", 1, "-o", tmp_path / "long.pdf", "--appendix")
    short, long = (pdf_pages((tmp_path / name).read_bytes()) for name in ("short.pdf", "long.pdf"))
    assert len(short) == 3 and not re.search("Appendix|ruler", "".join(short))
    assert len(long) > 3 and "Appendix A1" in long[3] and "ruler" in "".join(long[3:])


def test_the_report_that_a_run_files_has_the_appendix(run, tmp_path_factory):
    filed = tmp_path_factory.getbasetemp() / "stored-run" / "reports" / "run-1.html"
    assert "Appendix A1" in filed.read_text(encoding="utf-8")


@pytest.mark.parametrize("warnings", [0, 1, 2, 3, 12])
@pytest.mark.parametrize("is_longest", [False, True])
def test_nothing_prints_over_the_signatures(run, lab_home, no_charts, warnings, is_longest):
    line = "Street of the long name " * 8 if is_longest else "Beam Road"
    people = ", ".join(f'{{name = "Signer{n} {line}", title = "{line}"}}' for n in range(4))
    Image.new("RGB", (300, 100)).save(lab_home / "logo.png")
    (lab_home / "lab.toml").write_text(
        f'name = "{line}"\naddress = {json.dumps([line] * 6)}\nlogo = "logo.png"\nsignatories = [{people}]'
    )
    message = "Something is wrong with these readings, and it takes many words to say what. " * 3
    checks = [{"name": f"x{n}", "status": "warning", "message": f"{n}. {message}"} for n in range(warnings)]
    run["analysis_results"]["validation"]["checks"] += checks
    pages = word_boxes(render_pdf(Result(run)))
    assert len(pages) <= 4

    [words] = [page for page in pages if any(word[0] == "Signer0" for word in page)]
    role = next(word for word in words if word[0] == "Prepared")
    name = next(word for word in words if word[0] == "Signer0")
    assert name[2] - role[4] > 25  # room for a pen
    in_the_room = [word[0] for word in words if word[4] > role[2] + 1 and word[2] < name[2] - 1]
    assert in_the_room == ["Prepared", "by", "Checked", "by", "Checked", "by", "Approved", "by"]


@pytest.mark.parametrize("lines", range(36, 58, 2))
def test_a_footnote_stays_with_its_table(lines):
    table = TextTable(["Head"], [[f"row{n}"] for n in range(8)])
    blocks = [paragraph("line\n" * lines), table, paragraph("footnote " * 60, small=True)]
    pages = pdf_pages(to_pdf(Report("Kind", "Title", False, "", [Section("", blocks)])))
    assert [page.count("footnote") for page in pages if "row7" in page] == [60]


def test_each_line_of_a_title_in_two_scripts_can_be_read():
    title = "隆基绿能 高效单晶组件 Hi-MO 6 样品编号 第十七号 入射角修正系数测试 正面 A面 LR5-54HTH"
    title += " 批次二〇二六年 ABC 123"
    if not all(map(style.font_for, title)):
        needs("a font for Chinese")
    [page] = pdf_pages(to_pdf(Report("Kind", title, False, "", [Section("", [paragraph("Below")])])))
    assert squeezed(title + "Below") in squeezed(page)


def test_a_logo_of_16_bits_keeps_its_grey(lab_home):
    Image.new("I;16", (30, 10), 0x4000).save(lab_home / "logo.png")
    (lab_home / "lab.toml").write_text('name = "Lab"\nlogo = "logo.png"')
    logo = Image.open(io.BytesIO(letterhead_of(load_lab()).logo_png))
    assert logo.convert("L").getpixel((5, 5)) == pytest.approx(0x40, abs=1)


def test_a_font_that_forbids_it_is_not_embedded(tmp_path, monkeypatch):
    font = TTFont(style.REGULAR)
    for rights in (0, 2, 4, 8, 0x100, 0x200):
        font["OS/2"].fsType = rights
        font.save(tmp_path / f"{rights}.ttf")
    monkeypatch.setattr(
        "matplotlib.font_manager.findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf")))
    )
    assert {path.stem for path in style._installed.__wrapped__()} == {"0", "4", "8"}


def test_no_band_is_claimed_without_a_thermometer(no_charts):
    assert "25 ± 5 °C" in text_of(measure())
    text = text_of(measure({"waive_thermometer": True, "thermometer": None}))
    assert "25 ± 5 °C" not in text and "temperature was not recorded" in text


def test_two_benches_are_named_and_their_spread_is_that_of_samples(no_charts):
    runs = [measure({"name": name}, sample) for name, sample in (("North", "A"), ("South", "B"))]
    page = Page(render_html(Result(combine(runs, ["run 1", "run 2"]))))
    assert page.row("Benches", 1) == ["North, South"]
    assert "spread between the samples" in " ".join(page.texts).lower()


def test_the_energy_is_for_the_customers_weather_and_plane(labd, tmp_path, no_charts):
    (tmp_path / "a.json").write_text(json.dumps(stated("A", 0.2)))
    site = ["--weather", SAND_POINT, "--tilt", 90, "--facing", 90]
    loss = json.loads(labd("energy", tmp_path / "a.json", *site, "--json").stdout)["loss_percent"]
    assert labd("report", tmp_path / "a.json", *site, "-o", tmp_path / "a.html").status == 0
    text = " ".join(Page((tmp_path / "a.html").read_text(encoding="utf-8")).texts)
    assert "tilted 90° and facing east" in text and "Greensboro" not in text
    assert re.search(rf"{loss:.2f}\s±", text)


def test_a_difference_within_its_uncertainty_is_said_in_words(run, no_charts):
    in_words = "The difference from plain glass is smaller than the uncertainty."
    assert in_words in text_of(run) and in_words not in text_of(stated("A", 0.3))


def test_a_result_fits_one_screen_and_the_rest_is_one_option_away(run, labd):
    short, whole = labd("show", 1).stdout, labd("show", 1, "--all").stdout
    assert len(short.splitlines()) <= 30 and all(
        word in short for word in ("80°", "a_r", "Verdict", "Next step")
    )
    assert "ashrae" in whole.lower() and "ashrae" not in short.lower()


@pytest.mark.parametrize("change", [0, 0.008])
def test_compare_and_combine_give_one_answer(change):
    """0.008 is far within each run's U, and far beyond what two runs on one bench differ by."""
    first, second = measure(sample_id="A", azimuth=90), measure(sample_id="A", azimuth=90)
    second["analysis_results"]["iam_curve"][-1]["iam"] += change
    found = compare([Curve.of(Result(each, f"run {each['run']['id']}")) for each in (first, second)])
    combined = combine([first, second], ["a", "b"])["combined"]
    assert found["differences"][0]["agree"] == combined["agree"] == (not change)
    assert [curve["azimuth_deg"] for curve in found["curves"]] == [90, 90] and "90°" in found["curves"][1][
        "label"
    ]
