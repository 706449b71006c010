"""The page, in headless Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.integration.page.steps import settle
from tests.support import CHROMIUM


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def tab(browser):
    """Fails the test on a script's error, or on a request to another host."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on(
        "console", lambda message: "Content Security Policy" in message.text and faults.append(message.text)
    )
    page.on(
        "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(r.url)
    )
    yield page
    page.close()
    assert not faults


@pytest.fixture
def example(tab, server):
    """The page as it opens."""
    tab.goto(server.url)
    expect(tab.locator("#picture .station")).to_have_count(30)
    settle(tab)
    return tab


@pytest.fixture
def page(tab, server):
    """The page before its example has come, which saves seconds where a test brings its own data."""
    tab.route("**/example/*", lambda route: None)
    tab.goto(server.url)
    return tab
