import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.view.browsing import DESKTOP, Tab


# Playwright holds an event loop while it runs, which would break the asyncio tests of other modules.
@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open pages. The test fails if one logs an error, opens a dialog or asks for anything from elsewhere."""
    tabs = []

    def open_tab(url, viewport=DESKTOP):
        tabs.append(Tab(browser, url, viewport))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.close()
    assert [complaint for tab in tabs for complaint in tab.complaints] == []
