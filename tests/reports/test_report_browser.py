"""The report in headless Chromium, away from its folder and offline."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

SECTIONS = [
    *("Findings", "Which parameters drift", "Parameter paths"),
    *("Bandwidths", "Responses", "Variance shares", "Changes between dates"),
    *("Shocks and history", "Constant parameters", "Prior and posterior", "Convergence", "Data", "The job"),
]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.slow
def test_the_page_stands_alone_and_markup_in_names_stays_text(browser, page, tmp_path):
    alone = tmp_path / "report.html"
    shutil.copy(page, alone)
    tab, events = browser.new_context(offline=True).new_page(), []
    tab.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    for kind in ("dialog", "pageerror", "console"):
        tab.on(kind, lambda event: events.append(event))
    tab.goto(alone.as_uri())
    assert tab.locator("h2").all_inner_texts() == tab.locator("nav a").all_inner_texts() == SECTIONS

    fold = tab.locator("details:not([open]):has(img)").first.element_handle()
    assert not fold.query_selector("img").is_visible()
    fold.query_selector("summary").click()
    assert fold.query_selector("img").is_visible()
    tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert tab.evaluate("[...document.links].every(a => !a.hash || document.querySelector(a.hash))")
    widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 15 and min(widths) >= 1500
    for width in (390, 1400):
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width

    assert tab.title().startswith("<i>m&m") and tab.inner_text("h1").startswith("<i>m&m")
    for text in (
        '"><b id=bold>mean</b> μ 産',
        "</summary><script>alert(2)</script>",
        "<img src=x onerror=alert(1)>",
    ):
        assert tab.locator("td, summary", has_text=text).count()
    assert tab.locator("th", has_text="<u>both</u>").count()
    assert tab.locator("script, b, i, u, [onerror]").count() == 0
    assert events == [alone.as_uri()]
