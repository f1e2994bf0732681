"""Ordinary jobs on the page that are easy to get wrong, in a real Chromium on a phone."""

import ast
import re
from pathlib import Path

import pvlib
import pytest
from playwright.sync_api import expect

import labd
from labd.report.comparison import MAX_CURVES
from labd.survey.plan import STEPS
from tests.daemon.page.browser import PHONE, card, open_view, press
from tests.daemon.test_page import PAN, check_view, downloaded, go_to, page
from tests.formats.samples import ANGLES, CLEAN, ISC
from tests.processes import daemon, query, write_toml
from tests.report.reading import pdf_pages

__all__ = ["page"]

SAND_POINT = Path(pvlib.__file__).parent / "data" / "703165TY.csv"
QUICK = ["--set=angles_deg=0,20,40,60,70,80", "--set=iv_points=0", "--set=warm_up_s=0"]


def messages_in_the_source():
    """Yield each text of the daemon that names an option or a command. A 1 stands for what is filled in."""
    for path in Path(labd.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        inner = {
            id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values
        }
        inner |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if id(node) in inner or not isinstance(node, ast.JoinedStr | ast.Constant):
                continue
            parts = getattr(node, "values", [node])
            text = "".join(str(part.value) if isinstance(part, ast.Constant) else "1" for part in parts)
            if re.search(r"(?<![\w-])--[a-z]|'labd [a-z]", text):
                yield path.relative_to(Path(labd.__file__).parent).as_posix(), text


def in_page_words(page, texts):
    return page.evaluate("async (texts) => texts.map((await import('/js/messages.js')).inPageWords)", texts)


def test_advice_names_the_pages_own_controls(page):
    # The page can meet all of these. Spectra are read only from the terminal.
    folders = (
        "analysis/",
        "fitting/",
        "formats/read/",
        "sweep/",
        "survey/",
        "lab/status",
        "lab/amend",
        "store/queue",
    )
    texts = [
        text for path, text in messages_in_the_source() if path.startswith(folders) and "spectrum" not in text
    ]
    with daemon("--results-only") as process:
        page.goto(process.link)
        check_view(page)
        assert len(texts) > 50
        assert [
            text for text in in_page_words(page, texts) if re.search("--[a-z]|'labd |terminal", text)
        ] == []
        cases = {
            "give --column dark=none.": "give the tick “No Dark current” under the table.",
            "as in --unit dark=uA": "as in the unit “µA” for “Dark current”",
            "raise temperature_tolerance_c.": "raise “Temperature tolerance (°C)”.",
            "current_limit_a in the bench file": "current_limit_a in the bench file",
            "cover_mm.csv is empty": "cover_mm.csv is empty",
            "Use 'labd restore FILE'.": "Use 'labd restore FILE'. That needs a terminal on labd's computer.",
        }
        assert in_page_words(page, list(cases)) == list(cases.values())
        assert page.evaluate("async () => (await import('/js/api.js')).MOST_COMPARED") == MAX_CURVES
        assert page.evaluate("async () => Object.keys((await import('/js/messages.js')).SURVEY_STEPS)") == [
            *STEPS
        ]


@pytest.fixture
def two_customers(labd):
    labd("run", "--sample=M17", "--azimuth=0,90", "--set=customer=Acme Solar", *QUICK)
    labd("run", "--sample=Z1", "--set=customer=Zenith", *QUICK)


def search(page, text, runs):
    page.get_by_label("Search", exact=True).fill(text)
    expect(card(page, "Runs").get_by_role("link")).to_have_text([re.compile(f"^Run {run} ") for run in runs])


def test_a_report_has_its_number_its_site_and_only_its_own_runs(two_customers, page, tmp_path):
    with daemon("--results-only") as process:
        page.goto(process.link)
        search(page, "acme m17", [2, 1])
        press(page, "Tick all that are shown")
        search(page, "run 3", [3])
        expect(card(page, "Ticked results")).to_contain_text(
            re.compile("Run 1 · M17 · Acme.*Run 2 · M17, azimuth 90°")
        )
        page.get_by_role("link", name="Overlay and compare").click()
        expect(card(page, "Overlay")).to_contain_text("M17 at 90° (run 2)")
        page.get_by_role("link", name="Combine").click()

        press(page, "Estimate the yearly loss")
        expect(card(page, "Energy effect")).to_contain_text("Greensboro")
        page.get_by_text("Site and mounting").click()
        page.get_by_label("Tilt").fill("100")
        expect(card(page, "Energy effect")).not_to_contain_text("Greensboro")
        press(page, "Estimate the yearly loss")
        expect(card(page, "Energy effect").get_by_role("alert")).to_have_text(
            "Tilt (°): it must be at most 90."
        )
        page.get_by_label("Tilt").fill("70")
        page.get_by_label("Weather file").set_input_files(SAND_POINT)
        page.get_by_label("Report number").fill("R-55")
        with page.expect_popup() as opened:
            press(page, "Open the report")
        expect(opened.value.locator("body")).to_contain_text(re.compile("R-55.*tilted 70°", re.DOTALL))
        page.get_by_label("Add the appendix").check()
        press(page, "Issue…")
        page.get_by_label("Approver").fill("Kim")
        text = "".join(pdf_pages(downloaded(page, "Issue").path().read_bytes()))
        assert (
            all(words in text for words in ("R-55", "tilted 70°", "Appendix A1")) and "Greensboro" not in text
        )
        (tmp_path / "Acme 400.PAN").write_text(PAN)
        page.get_by_label("The module's PAN file").set_input_files(tmp_path / "Acme 400.PAN")
        assert downloaded(page, "Download the PAN file").suggested_filename == "SIMULATED-Acme 400.PAN"

        go_to(page, "Results")
        expect(card(page, "Ticked results")).to_be_hidden()
        search(page, "zenith", [3])
        expect(card(page, "Issued reports")).to_be_hidden()
        search(page, "r-55", [2, 1])
        expect(card(page, "Issued reports")).to_contain_text("R-55")


def test_an_amendment_takes_the_pair_and_a_day_stays_that_day(two_customers, page):
    with daemon("--results-only") as process:
        page = page.context.browser.new_context(viewport=PHONE, timezone_id="America/Los_Angeles").new_page()
        page.goto(process.link)
        open_view(page, "#/run/1")
        press(page, "Amend")
        expect(page.get_by_label("Also amend run 2 at 90°")).to_be_checked()
        page.get_by_label("Test date").fill("2026-12-03")
        page.get_by_label("Your name").fill("Kim")
        page.get_by_label("Reason").fill("The clock was wrong.")
        held = []
        page.route("**/ui/amendments?*", lambda route: held.append(route))
        press(page, "Save the amendment")
        expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
        page.keyboard.press("Escape")
        expect(page.get_by_role("dialog")).to_be_visible()
        held[0].continue_()
        expect(
            card(page, "Description").get_by_role("definition").filter(has_text="2026-12-03")
        ).to_have_count(1)
    assert query("SELECT run_id FROM amendments ORDER BY run_id") == [(1,), (2,)]


def test_files_are_not_dropped_and_one_button_applies_both_cards(page, tmp_path):
    rows = "".join(f"{angle},{1000 * isc},{isc * 1.001},5\n" for angle, isc in zip(ANGLES, ISC, strict=True))
    for name, text in {"a.csv": CLEAN, "b.csv": "", "c.csv": f"angle,x,y,z\n{rows}"}.items():
        (tmp_path / name).write_text(text)
    with daemon("--results-only") as process:
        page.goto(process.link)
        go_to(page, "Fit a file")
        page.get_by_label("File", exact=True).set_input_files(sorted(tmp_path.glob("?.csv")))
        expect(card(page, "Upload").get_by_role("alert")).to_contain_text("b.csv was not uploaded")
        expect(card(page, "Uploaded files").get_by_role("link")).to_have_text(["c.csv", "a.csv"])
        page.get_by_role("link", name="c.csv").click()
        expect(card(page, "labd cannot fit this yet")).to_contain_text("the meaning “Isc”")
        page.get_by_label("x", exact=True).select_option("Isc")
        units = page.get_by_label("Unit of x").get_by_role("option")
        expect(units).to_have_text([re.compile("^Unit"), "A", "mA", "µA", "nA", "mA/cm²", "pA"])
        page.get_by_label("Unit of x").select_option("mA")
        page.get_by_text("Show the fields").click()
        page.get_by_label("Cover (mm)").fill("-1")
        press(page, "Fit with these choices")
        expect(page.locator(".of-an-action")).to_have_text("Cover (mm): it must be at least 0.")
        page.get_by_label("Cover (mm)").fill("")
        page.get_by_label("Sample name").fill("M5")
        page.get_by_text("What the table does not hold").click()
        page.get_by_label("No Dark current").check()
        press(page, "Fit again")
        expect(card(page, "Result")).to_contain_text(re.compile(r"M5.*0\.160", re.DOTALL))
        expect(page.get_by_label("Unit of x")).to_have_value("ma")
        [upload, _] = page.evaluate("async () => (await fetch('/api/files')).json()")
        assert upload["options"]["columns"] == {"isc": "2", "dark": "none"}
        check_view(page)


def test_a_new_run_keeps_its_form_and_asks_for_the_first_mount(page):
    with daemon() as process:
        page.goto(process.link)
        go_to(page, "New run")
        page.get_by_label("Sample name").fill("   ")
        page.get_by_label("Customer").fill("Acme")
        page.get_by_label("Sweeps").fill("0")
        expect(card(page, "Queue the run")).to_contain_text("Sweeps: it must be at least 1.")
        page.get_by_label("Sweeps").fill("2")
        press(page, "Add to the queue")
        expect(page.locator("input:invalid")).to_have_count(1)
        page.get_by_label("Sample name").fill("M17")
        go_to(page, "Results")
        go_to(page, "New run")
        for label, text in {"Sample name": "M17", "Customer": "Acme", "Sweeps": "2"}.items():
            expect(page.get_by_label(label)).to_have_value(text)

        page.route("**/ui/queue", lambda route: route.abort(), times=1)
        press(page, "Add to the queue")
        expect(page.locator(".of-an-action")).to_contain_text("It is back now")
        press(page, "Add to the queue")
        expect(card(page, "Request")).to_contain_text("Mount the sample 'M17' at an azimuth of 0°")
        assert query("SELECT sample_id, customer, repeat, status FROM runs") == [("M17", "Acme", 2, "queued")]

        page.route("**/api/files", lambda route: route.abort(), times=1)
        go_to(page, "Results")  # the view fails once, and is fetched anew
        go_to(page, "New run")
        expect(page.get_by_label("Customer")).to_have_value("")


def test_one_step_of_a_survey_is_stopped_from_anywhere_and_resumed(page, labd, tmp_path):
    labd("init", "--simulated", "--lamp", "scpi_supply")
    scenario = {"speed": 25, "lamp": {"cold_percent": 0}, "operator": {"answers": False}}
    with daemon("--scenario", write_toml(tmp_path / "scenario.toml", scenario)) as process:
        page.goto(process.link)
        go_to(page, "Bench")
        expect(card(page, "Instruments")).to_contain_text("It is off (hours: 0.0")
        survey = card(page, "Survey")
        press(survey, "Start the survey")
        expect(survey.locator("input:invalid")).to_have_count(1)
        page.get_by_label("Sample for the survey").fill("M17")
        survey.get_by_text("Steps", exact=True).click()
        for box in survey.get_by_role("checkbox").all()[1:]:
            box.uncheck()
        press(survey, "Start the survey")
        press(card(page, "Request"), "It is mounted")
        page.get_by_label("Lamp distance").fill("1500")
        press(card(page, "Request"), "Enter")
        expect(card(page, "Request")).to_contain_text("Source radius")
        expect(survey).to_contain_text("waiting for the operator")

        page.get_by_role("contentinfo").scroll_into_view_if_needed()
        expect(page.get_by_role("button", name="Stop and make safe")).to_be_in_viewport(ratio=1)
        press(page, "Stop and make safe")
        expect(survey).to_contain_text("is paused")
        press(survey, "Resume this run")
        for label in ("Source radius", "Cell width", "Cell height", "Cover", "Front offset"):
            expect(card(page, "Request").locator("label")).to_contain_text(label)
            press(card(page, "Request"), "Skip")
        survey.get_by_role("link", name="See what it found").click()
        expect(page.locator("main .banner.warning")).to_contain_text("1500 m, which looks like")
