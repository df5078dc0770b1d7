"""The browser. Without one its tests are skipped, unless CUREKIT_NEEDS_BROWSER is set, as it is in CI."""

import os
import shutil

import pytest

NO_BROWSER = "The calculator's tests need Playwright, and chromium on the PATH (on Debian: apt-get install chromium)."


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("CUREKIT_NEEDS_BROWSER") else pytest.skip
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        program = None
    if program is None:
        give_up(NO_BROWSER)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
