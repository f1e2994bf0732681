"""The live page in a real Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.processes import daemon, write_toml

NASTY = "<script>document.title='x'</script><b>=1+1"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_context(viewport={"width": 375, "height": 800}).new_page()
        errors, page.requested = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.context.on("request", lambda request: page.requested.append(request.url))
        yield page
        browser.close()
        assert errors == []


def opened_by(page, link):
    with page.context.expect_page() as opened:
        link.click()
    return opened.value.locator("body")


def test_a_run_from_the_page(page, tmp_path):
    scenario = write_toml(tmp_path / "s.toml", {"speed": 25, "lamp": {"cold_percent": 0}})
    with daemon("--scenario", scenario) as process:
        page.goto(process.link)
        assert "token" not in page.url
        expect(page.locator("#simulated")).to_be_visible()
        for sample in (NASTY, "second"):
            page.locator("#add").get_by_label("Sample").fill(sample)
            page.get_by_role("button", name="Add to the queue").click()
            expect(page.locator("main")).to_contain_text(sample)
        page.wait_for_selector("#curve circle:nth-of-type(4)", timeout=60_000)
        expect(page.locator("#irradiance")).to_contain_text("within 950 to 1050")

        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#runs")).to_contain_text("paused")
        page.get_by_role("button", name="Resume", exact=True).click()
        page.wait_for_selector("#curve circle:nth-of-type(15)", timeout=60_000)
        expect(page.locator("#curve-note")).to_contain_text("Result of run 1")
        expect(opened_by(page, page.get_by_role("link", name="Report"))).to_contain_text(NASTY)

        page.get_by_role("button", name="It is mounted").click()
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Abort").click()
        expect(page.locator("#runs")).to_contain_text("aborted")

        (tmp_path / "t.csv").write_text("AOI;IAM\n0;1\n30;0,997\n50;0,984\n60;0,958\n70;0,884\n80;0,663\n")
        page.get_by_label("File", exact=True).set_input_files(tmp_path / "t.csv")
        page.get_by_role("button", name="Fit", exact=True).click()
        expect(page.locator("#fitted")).to_contain_text("a_r = 0.1")
        expect(opened_by(page, page.get_by_role("link", name="Report of the file"))).to_contain_text("t.csv")

        assert page.title() == "labd" and page.locator("#runs b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert all(url.removeprefix("blob:").startswith((process.url, "data:")) for url in page.requested)
    expect(page.locator("#lost")).to_contain_text("Lost the daemon")
