import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.view.browsing import DESKTOP, Tab


# Playwright holds an event loop while it runs, which would break the asyncio tests of other modules.
@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("Chromium is not installed")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser, processes):
    """Open pages. The test fails if one logs an error, opens a dialog or asks for anything from elsewhere.

    It depends on `processes` so that pages close before the commands that serve them.
    """
    tabs = []

    def open_tab(url, viewport=DESKTOP):
        tabs.append(Tab(browser, url, viewport))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.close()
    assert [complaint for tab in tabs for complaint in tab.complaints] == []
