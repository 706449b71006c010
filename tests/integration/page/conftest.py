"""The page, in headless Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.integration.page.steps import settle
from tests.support import CHROMIUM

OWN = "http://127.0.0.1:", "data:", "blob:"
WIDE = {"width": 1280, "height": 720}


@pytest.fixture(scope="module")
def shared_tab():
    """A new tab would compile the page's scripts again. The page keeps nothing, so loading it resets it."""
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser.new_page()


@pytest.fixture
def tab(shared_tab):
    """Fails the test on a script's error, or on a request to another host."""
    faults = []
    listeners = {
        "pageerror": faults.append,
        "console": lambda message: "Content Security Policy" in message.text and faults.append(message.text),
        "request": lambda request: request.url.startswith(OWN) or faults.append(request.url),
    }
    for event, listener in listeners.items():
        shared_tab.on(event, listener)
    shared_tab.set_viewport_size(WIDE)
    yield shared_tab
    for event, listener in listeners.items():
        shared_tab.remove_listener(event, listener)
    shared_tab.goto("about:blank")
    shared_tab.unroute_all(behavior="ignoreErrors")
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
