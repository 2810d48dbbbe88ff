"""One stored afternoon of books, served to a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from depthline.query import database
from depthline.ui.server import serving

from . import afternoon

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
TIMEOUT_MS = 90_000


@pytest.fixture(scope="package")
def stored(new_database):
    with database.connect(new_database()) as client:
        yield client


@pytest.fixture(scope="package")
def books(stored):
    return {book.name["symbol"]: book.load(stored) for book in afternoon.books()}


@pytest.fixture(scope="package")
def url(stored, books):
    with serving(stored) as url:
        yield url


# Playwright holds an event loop on this thread, so it must end before any other module's async tests.
@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        required = os.environ.get("DEPTHLINE_TEST_REQUIRE_TOOLS") == "1"
        (pytest.fail if required else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    """Fails its test if a script throws or the content security policy has to step in."""
    faults = []
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        context.set_default_timeout(TIMEOUT_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        yield page
    assert not faults
