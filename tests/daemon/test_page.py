"""A working week by the page alone, in a real Chromium, against a real daemon."""

import os
import re
import shutil
import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.daemon.page.browser import CHROMIUM, DESKTOP, PHONE, browser_page, card, press, wait_for_view
from tests.homes import in_home, measure
from tests.processes import daemon, query, started, write_toml

NASTY = "<img src=x onerror=\"document.title='x'\"><b>=1+1"
SAMPLES = ["M-71", NASTY, "M-19"]  # the first is a typo for M-17
# Nothing in these headers says which column is which.
TABLE = "Pos;<b>Wert</b>;Nr\n0;1;1\n30;0,997;2\n50;0,984;3\n60;0,958;4\n70;0,884;5\n80;0,663;6\n"
PAN = "PVObject_=pvModule\n  Version=7.2\n  Flags=$00800243\n  PNom=400.0\nEnd of PVObject pvModule\n"
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on PATH")
    with browser_page(PHONE) as page:
        yield page


def go_to(page, tab):
    page.get_by_role("navigation").get_by_role("link", name=tab).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(tab)
    check_view(page)


def check_view(page):
    """The view fits its window, and none of the users' text has become markup."""
    wait_for_view(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.locator('img[src="x"], b:text-is("Wert"), b:text-is("=1+1")').count() == 0


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value


def log_in(page, process):
    assert page.goto(process.url).status == 401
    page.get_by_label("Token").fill("wrong")
    press(page, "Open the page")
    expect(page.get_by_role("alert")).to_contain_text("not the token")
    page.get_by_label("Token").fill(process.token)
    press(page, "Open the page")
    expect(page.locator("header")).to_contain_text("SIMULATED")
    assert "token" not in page.url


def read_typed_numbers(page):
    """None stands for a refusal."""
    read = """async ([name, texts]) => {
        const parse = (await import("/js/words.js"))[name];
        return texts.map((text) => { try { return parse(text, "") } catch { return null } });
    }"""
    numbers = {"3,2": 3.2, "3.2": 3.2, "−0,125": -0.125, "5e-4": 0.0005, "1000": 1000}
    numbers |= dict.fromkeys(["1,500", "1.000,5", "3 2", "3,2 mm", "0x10", "1e999"])
    lists = {"0,90": [0, 90], "90, 0": [90, 0], "0; 22,5": [0, 22.5], "22,5": None, "0, 2,5, 10": None}
    for name, cases in (("parseNumber", numbers), ("parseNumbers", lists)):
        assert page.evaluate(read, [name, list(cases)]) == list(cases.values())


def check_and_mount(page):
    go_to(page, "Bench")
    expect(card(page, "Irradiance")).to_contain_text("Within 950 to 1050")
    press(page, "Check the bench")
    expect(card(page, "Check")).to_contain_text("Every instrument answered")
    page.get_by_label("Angle (°)").fill("")
    page.keyboard.type("4,5")  # real keys, because Chromium drops a comma that is typed into a number field
    press(page, "Turn the stage")
    expect(card(page, "Mount a sample")).to_contain_text("The stage reached 4.5°")


def queue_three_samples(page):
    go_to(page, "New run")
    page.get_by_label("Customer").fill("Müller Solar")
    page.get_by_label("Cell width").press_sequentially("20,5")
    page.get_by_label("Azimuths").fill("0, 90")
    page.get_by_label("Angles (°)", exact=True).fill("0, 30, 50, 70, 80")
    page.get_by_text("All other settings").click()
    page.get_by_label("Warm up").fill("0")
    expect(card(page, "Queue the run")).to_contain_text(re.compile(r"Expected duration: \d"))
    for sample in SAMPLES[:2]:
        page.get_by_label("Sample name").fill(sample)
        press(page, "Add, then the next sample")
        expect(card(page, "Queue the run")).to_contain_text(f"Queued 2 runs of {sample}")
        page.get_by_label("Points of an I-V curve").fill("0")  # the other samples may be quicker
    page.get_by_label("Sample name").fill(SAMPLES[2])
    page.get_by_label("Start at").fill("2020-01-01T08:00")
    press(page, "Add to the queue")
    press(page.get_by_role("dialog", name="The start time is in the past"), "Start now")
    expect(card(page, "Queue").get_by_role("listitem")).to_have_count(6)
    check_view(page)


def queue_and_remove_a_known_sample(page):
    go_to(page, "New run")
    page.get_by_label("Sample name").fill("M-19")
    expect(page.get_by_label("Cell width")).to_have_value("20.5")
    press(page, "Add to the queue")
    press(page, "Remove run 7")
    press(page.get_by_role("dialog"), "Cancel")
    assert query("SELECT status FROM runs WHERE id = 7") == [("queued",)]
    press(page, "Remove run 7")
    press(page.get_by_role("dialog"), "Remove")
    expect(card(page, "Queue").get_by_role("listitem")).to_have_count(6)


def confirm_mount(page, sample, azimuth_deg):
    request = card(page, "Request")
    wanted = f"Turn .*{re.escape(sample)}.*{azimuth_deg}°" if azimuth_deg else f"Mount .*{re.escape(sample)}"
    expect(request).to_contain_text(re.compile(wanted))
    expect(page).to_have_title(re.compile(f"● {wanted}"))
    request.get_by_role("button").click()


def measure_with_a_pause(page):
    confirm_mount(page, SAMPLES[0], 0)
    expect(card(page, "IAM").locator(".error-bar").first).to_be_attached()
    press(page, "Pause")
    expect(card(page, "Activity")).to_contain_text("is paused")
    expect(card(page, "Queue")).to_contain_text("Run 1 is paused")
    page.reload()
    expect(card(page, "IAM").locator("circle").first).to_be_attached()  # the paused run keeps its curve
    expect(card(page, "I-V curve").locator("circle").first).to_be_attached()
    expect(card(page, "Log").locator("time").first).to_have_text(re.compile(r"\d\d:\d\d:\d\d"))
    press(card(page, "Request"), "Resume")
    confirm_mount(page, SAMPLES[0], 90)
    for sample in SAMPLES[1:]:
        for azimuth_deg in (0, 90):
            confirm_mount(page, sample, azimuth_deg)
    expect(card(page, "IAM")).to_contain_text(re.compile(r"Run 6 .* a_r = 0\.1"))
    check_view(page)


def find_and_mend_the_typo(page):
    for run_id in (1, 2):
        go_to(page, "Results")
        expect(card(page, "Runs").get_by_role("listitem")).to_have_count(6)  # without the removed entry
        page.get_by_label("Search", exact=True).fill("m-71")
        expect(card(page, "Runs").get_by_role("listitem")).to_have_count(3 - run_id)
        page.get_by_role("link", name=f"Run {run_id} ").click()
        press(page, "Amend")
        page.get_by_label("Sample name").fill("M-17")
        page.get_by_label("Your name").fill("Kim")
        page.get_by_label("Reason").fill(f"The digits were swapped. {NASTY}")
        page.get_by_label("Also amend").uncheck()
        page.get_by_label("Reason").press("Enter")
        if run_id == 1:
            expect(page.get_by_role("dialog")).to_contain_text("Run 2 still has the name “M-71”")
            press(page, "Close")
        expect(page.get_by_role("heading", level=1)).to_contain_text("M-17")
        expect(card(page, "Description")).to_contain_text("from “M-71” to “M-17”")
        check_view(page)


def read_and_zoom_the_plot(page):
    plot = card(page, "IAM").get_by_role("application")
    tick_at_20, tick_at_80 = (plot.get_by_text(label, exact=True) for label in ("20", "80"))
    plot.press("ArrowLeft")
    expect(plot.get_by_role("status")).to_contain_text(re.compile(r"^80°.*0\.6\d{3} ± 0\.0"))
    plot.press("+")
    expect(tick_at_20).to_have_count(0)
    plot.press("Escape")
    expect(tick_at_20).to_have_count(1)
    plot.drag_to(plot, source_position={"x": 60, "y": 100}, target_position={"x": 180, "y": 100})
    expect(tick_at_80).to_have_count(0)


def see_a_stale_value(page):
    """The daemon reads its instruments too often for a value to grow old here, so this ages one on the way."""

    def age(route):
        status = route.fetch().json()
        status["live"]["irradiance_w_m2"] |= {"value": 1000, "age_s": 30}
        route.fulfill(json=status)

    page.route("**/api/status", age)
    expect(card(page, "Irradiance")).to_contain_text("Stale: read 30 s ago")
    expect(card(page, "Irradiance").locator(".good")).to_have_count(0)
    page.unroute_all(behavior="wait")


def report_to_the_customer(page, tmp_path):
    go_to(page, "Results")
    press(page, "Tick all that are shown")
    page.get_by_role("link", name="Combine").click()
    expect(card(page, "Members against their mean")).to_contain_text(NASTY)
    check_view(page)
    press(page, "Estimate the yearly loss")
    expect(card(page, "Energy effect")).to_contain_text("Greensboro")

    report = downloaded(page, "Download the report (PDF)")
    assert report.suggested_filename.startswith("SIMULATED") and report.path().read_bytes().startswith(
        b"%PDF"
    )
    if shutil.which("pdftotext"):
        text = subprocess.run(["pdftotext", report.path(), "-"], capture_output=True, encoding="utf-8").stdout
        assert all(words in text for words in ("M-17", "M-19", "Müller Solar", "The digits were swapped"))

    (tmp_path / "module.PAN").write_text(PAN)
    page.get_by_label("The module's PAN file").set_input_files(tmp_path / "module.PAN")
    written = downloaded(page, "Download the PAN file").path().read_text()
    at_80 = re.search(r"Point_\d=80(?:\.0*)?,([\d.]+)", written)
    shown = page.get_by_role("row", name=re.compile("^80°")).first.get_by_role("cell").nth(1).inner_text()
    assert float(at_80[1]) == pytest.approx(float(shown), abs=0.001)


def fit_a_file_and_compare(page, tmp_path):
    go_to(page, "Fit a file")
    (tmp_path / "maker.csv").write_text(TABLE)
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "maker.csv")
    expect(card(page, "labd cannot fit this yet")).to_be_visible()
    page.get_by_label("Pos", exact=True).select_option("Angle")
    page.get_by_label("Unit of Pos").select_option("degrees")
    page.get_by_label("<b>Wert</b>", exact=True).select_option("IAM")
    press(page, "Fit with these choices")
    expect(card(page, "Result")).to_contain_text(re.compile("not used.*Nr", re.IGNORECASE))
    check_view(page)

    page.set_viewport_size(DESKTOP)
    go_to(page, "Results")
    page.get_by_label("Tick run 3").check()
    page.get_by_label("Tick maker.csv").check()
    page.get_by_role("link", name="Overlay and compare").click()
    expect(card(page, "Overlay")).to_contain_text(NASTY)
    expect(card(page, "B against A")).to_contain_text("The largest difference is")
    check_view(page)


def test_a_working_week_by_the_page_alone(page, tmp_path):
    scenario = {"speed": 25, "lamp": {"cold_percent": 0}, "operator": {"answers": False}}
    with daemon("--scenario", write_toml(tmp_path / "scenario.toml", scenario)) as process:
        log_in(page, process)
        read_typed_numbers(page)
        check_and_mount(page)
        see_a_stale_value(page)
        queue_three_samples(page)
        queue_and_remove_a_known_sample(page)
        measure_with_a_pause(page)
        find_and_mend_the_typo(page)
        read_and_zoom_the_plot(page)
        report_to_the_customer(page, tmp_path)
        fit_a_file_and_compare(page, tmp_path)
        go_to(page, "Now")
        assert all(url.removeprefix("blob:").startswith((process.url, "data:")) for url in page.requested)

    assert query("SELECT sample_id, azimuth_deg, status FROM runs WHERE id < 7 ORDER BY id") == [
        (sample, azimuth_deg, "completed") for sample in ("M-17", *SAMPLES[1:]) for azimuth_deg in (0, 90)
    ]
    # Without the daemon, the last values must not look good.
    expect(page.locator("#lost")).to_contain_text("The daemon does not answer")
    expect(page).to_have_title("No contact · labd")
    expect(page.get_by_text("Within 950 to 1050")).to_be_hidden()


def test_the_morning_after_a_failed_night(page, tmp_path):
    faults = [{"kind": "disconnect", "instrument": "shutter", "at_s": 70}]
    night = write_toml(tmp_path / "night.toml", {"faults": faults})
    with daemon() as process:
        with started(
            "run", "--sample", NASTY, "--scenario", night, "--until", "+2m", "--set=hold_limit_s=20"
        ) as run:
            run.output()
        page.goto(process.link)
        news = card(page, "Since you last looked")
        expect(page.locator("main section").first).to_contain_text("Since you last looked")
        expect(news).to_contain_text(re.compile(r"1 failed.*end time.*Next: Check the bench", re.DOTALL))
        check_view(page)
        press(card(page, "Request"), "Make the bench safe")
        expect(card(page, "Request")).to_contain_text("The queue is held")
        expect(page.locator("body")).not_to_contain_text(re.compile("not known to be safe"))
        expect(news).not_to_contain_text("NOT CONFIRMED")
        press(news, "I have seen this")
        expect(news).to_be_hidden()


def measured(**details):
    """Playwright's event loop has this thread."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(measure, sample_id=NASTY, **details).result()


def test_an_office_imports_a_run_and_issues_and_withdraws_its_report(page, labd, tmp_path):
    with in_home(tmp_path / "bench"):
        measured()
        labd("export", "last", "-o", tmp_path / "run.labd")
    (tmp_path / "cut.labd").write_bytes((tmp_path / "run.labd").read_bytes()[:-100])
    with daemon("--results-only") as process:
        page.goto(process.link)
        expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(["Results", "Fit a file"])
        expect(page.locator("header")).not_to_contain_text("SIMULATED")
        page.get_by_label("Import a .labd file").set_input_files(tmp_path / "cut.labd")
        expect(card(page, "Records")).to_contain_text("cut short")
        page.get_by_label("Import a .labd file").set_input_files(tmp_path / "run.labd")
        page.get_by_role("link", name="Run 1 ").click()
        press(page, "Issue…")
        page.get_by_role("dialog").get_by_label("Report number").fill("R-7")
        page.get_by_label("Approver").fill(NASTY)
        assert downloaded(page, "Issue").path().read_bytes().startswith(b"%PDF")
        check_view(page)
        assert zipfile.is_zipfile(downloaded(page, "Whole record (.labd)").path())

        go_to(page, "Results")
        expect(card(page, "Issued reports")).to_contain_text(f"approved by {NASTY}")
        press(page, "Withdraw R-7, revision 1")
        page.get_by_label("Your name").fill("Kim")
        page.get_by_label("Reason").fill("The sensor was wrong.")
        press(page.get_by_role("dialog"), "Withdraw")
        expect(card(page, "Issued reports")).to_contain_text(
            re.compile("Withdrawn on .*The sensor was wrong")
        )
        check_view(page)
        go_to(page, "Fit a file")


def test_the_control_chart_is_drawn_and_begun_anew(page):
    for _ in range(5):
        measured(control=True)
    with daemon() as process:
        page.goto(process.link)
        go_to(page, "Bench")
        chart = card(page, "Control sample")
        expect(chart.locator("circle")).to_have_count(5)
        check_view(page)
        assert downloaded(page, "Save the picture").path().read_bytes().startswith(b"\x89PNG")
        press(chart, "Begin anew…")
        page.get_by_label("Reason").fill("The lamp has a new bulb.")
        press(page.get_by_role("dialog"), "Begin anew")
        expect(chart.locator("circle")).to_have_count(0)
