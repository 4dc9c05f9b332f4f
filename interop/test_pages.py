"""The HTML pages, in headless Chromium."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from playwright.sync_api import Page, sync_playwright

from conftest import REGCHECK, run

# The width of A4 between its margins, in CSS pixels.
PRINTED_WIDTH = 688
FLOAT_SIZE = 4
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        yield browser.new_page()
        browser.close()


def open_alone(page: Page, file: Path) -> None:
    """Opens the page, which must ask for nothing else."""
    asked: list[str] = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(file.as_uri())
    assert asked == [file.as_uri()]


def require_fit_on_a4(page: Page) -> None:
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= PRINTED_WIDTH
    size = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", page.pdf(prefer_css_page_size=True))
    assert size
    assert [float(side) for side in size.groups()] == pytest.approx([595, 842], abs=2)
    page.emulate_media(media="screen")


def test_a_report_stands_alone(page: Page, tmp_path: Path) -> None:
    run("sim", tmp_path / "out", "--profile bluelog-rpc --fault watchdog-revival --seed 1")
    alone = Path(shutil.copy(tmp_path / "out/report.html", tmp_path))
    open_alone(page, alone)
    headings = page.locator("h2").all_inner_texts()
    assert headings[:3] == ["Controls", "What failed", "Coverage by section"]
    failure = page.locator('[id="rpc.watchdog-after-expiry"]')
    assert failure.locator("th").all_inner_texts()[:3] == ["At", "Required", "Seen"]
    assert failure.locator("mark").count() == FLOAT_SIZE
    with page.expect_download() as download:
        failure.get_by_text("Download the counterexample").click()
    saved = tmp_path / download.value.suggested_filename
    download.value.save_as(saved)
    assert json.loads(saved.read_text())["check"] == "rpc.watchdog-after-expiry"
    replay = [REGCHECK, "replay", str(saved), "--fault", "watchdog-revival"]
    assert subprocess.run(replay, cwd=tmp_path, check=False).returncode == 1
    require_fit_on_a4(page)


def test_a_fleets_index_leads_to_each_report(page: Page, tmp_path: Path) -> None:
    fleet = "[defaults]\nprofile = 'sunspec'\ntarget = 'sim'\nonly = ['sunspec.MOD-1']\n"
    fleet += "[[endpoint]]\nname = 'north'\nfault = 'broken-utf-8'\n[[endpoint]]\nname = 'south'\n"
    (tmp_path / "fleet.toml").write_text(fleet)
    subprocess.run([REGCHECK, "fleet", "fleet.toml", "--out", "out"], cwd=tmp_path, check=False)
    open_alone(page, tmp_path / "out/index.html")
    assert "1 of 2 endpoints failed" in page.locator("h1").inner_text()
    require_fit_on_a4(page)
    page.get_by_role("link", name="north").first.click()
    assert "sunspec.MOD-1" in page.locator("section.fail h3").inner_text()
    require_fit_on_a4(page)
