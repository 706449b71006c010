"""The page, in headless Chromium."""

import csv
import json
import shutil
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

from maxlin.api.examples import REQUESTS, TABLE
from tests.servers import serve
from tests.support import EXAMPLE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=60_000)

MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def browser():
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
def page(tab, server):
    tab.goto(server.url)
    expect(tab.locator("#picture .station")).to_have_count(30)
    return tab


def settle(page):
    expect(page.locator("progress")).to_have_count(0)


def upload(page, selector, name, text):
    page.set_input_files(selector, {"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def downloaded(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.path().read_text()


def test_it_opens_on_the_example_with_every_layer_and_the_scores(page):
    expect(page.locator("#network")).to_contain_text("Simulated")
    for layer, legend in (
        ("mse", "MSE"),
        ("level", "once in 100"),
        ("chance", "Chance of over"),
        ("value", "Rain (mm)"),
    ):
        page.select_option("#layer", layer)
        expect(page.locator("#picture:not(.stale) svg").first).to_contain_text(legend)
        assert page.locator("#picture [aria-label=rect] rect").count() > 1000
    expect(page.locator("#scores")).to_contain_text("Kriging")
    expect(page.locator("#coefficients circle")).to_have_count(15)
    expect(page.locator(".error:visible")).to_have_count(0)


def test_a_station_is_silenced_by_mouse_and_by_keyboard(page):
    page.locator("#picture .station").nth(10).click()
    expect(page.locator("#silenced")).to_contain_text(
        f"R11 read {page.get_by_label('Reading at R11').input_value()}. Predicted"
    )
    page.get_by_role("checkbox", name="R11").press("Space")
    expect(page.locator("#silenced")).to_contain_text("Click a station")


def test_an_error_stands_beside_its_cause(page):
    page.select_option("#layer", "level")
    page.fill("#period", "0.5")
    page.press("#period", "Enter")
    expect(page.locator("#event-status .error")).to_contain_text("Ask for a longer period")
    upload(page, "#saved", "notes.json", "[1")
    expect(page.locator("#read-status .error")).to_contain_text("not a model")


def test_the_exports_and_the_curl_command_give_the_same_values(page):
    settle(page)
    values = [float(row["value"]) for row in csv.DictReader(downloaded(page, "#csv").splitlines())]
    assert [f["properties"]["value"] for f in json.loads(downloaded(page, "#geojson"))["features"]] == values
    page.click("#curl")
    reply = subprocess.run(
        ["sh"], input=page.input_value("#command"), capture_output=True, text=True, check=True
    )
    assert json.loads(reply.stdout)["values"] == values


def test_a_history_is_uploaded_settled_fitted_saved_and_loaded_with_markup_as_text(page):
    upload(
        page,
        "#history",
        "line.csv",
        (TABLE + "Harbour,0,2016,1.0\n").replace("Harbour", MARKUP).replace("level", MARKUP),
    )
    expect(page.locator("#read-status .error")).to_contain_text(MARKUP)
    page.select_option("[name=duplicates]", "max")
    expect(page.locator("#as-read")).to_contain_text("4 stations and 8 times")
    page.click("#fit")
    expect(page.locator("#picture .station")).to_have_count(4)
    expect(page.locator("#fit-status")).to_contain_text("Too few years")
    expect(page.locator("#picture")).to_contain_text("90 % band")
    page.get_by_role("checkbox", name=MARKUP).click()
    expect(page.locator("#silenced")).to_contain_text(f"{MARKUP} read")
    assert page.locator("img").count() == 0

    saved = downloaded(page, "#download")
    page.reload()
    upload(page, "#saved", "model.json", saved)
    expect(page.locator("#time")).to_contain_text("Simulated event 1")
    expect(page.locator("#picture .station")).to_have_count(4)


def test_a_fit_without_warnings_leaves_no_message(page):
    page.set_input_files("#history", EXAMPLE / "history.csv")
    page.click("#fit")
    expect(page.locator("#network")).to_contain_text("Fitted to history.csv")
    expect(page.locator("#fit-status")).to_be_empty()


def test_a_file_can_be_dropped(page):
    script = "text => { const d = new DataTransfer(); d.items.add(new File([text], 'h.csv')); return d; }"
    page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(script, TABLE)})
    expect(page.locator("#as-read")).to_contain_text("4 stations")


def test_a_model_for_pairs_only_still_gets_its_interpolant(page):
    model = REQUESTS["mse"]["model"] | {"dnorm": {"family": "husler_reiss", "a": 1}}
    upload(page, "#saved", "model.json", json.dumps(model))
    expect(page.locator("#picture:not(.stale) .station")).to_have_count(4)
    expect(page.locator("#event-status .warning").first).to_contain_text("only describes the stations")


def test_the_papers_figure_follows_its_controls(page):
    expect(page.locator("#cubic circle")).to_have_count(6)
    page.fill("#d", "20")
    expect(page.locator("#cubic circle")).to_have_count(21)
    expect(page.locator("#paths [aria-label=line] path")).to_have_count(3)


def test_nothing_overflows_a_narrow_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("#scores")).to_contain_text("Kriging")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_asks_for_the_key(tab):
    with serve(api_keys="sesame") as guarded:
        tab.goto(guarded.url)
        for key, shown in (("wrong", "#key .error:not(:empty)"), ("sesame", "#picture .station")):
            tab.get_by_label("API key").fill(key)
            tab.keyboard.press("Enter")
            expect(tab.locator(shown).first).to_be_visible()


def test_the_api_reference_runs_its_example(tab, server):
    tab.goto(f"{server.url}/docs")
    tab.get_by_text("/v1/dnorm").click()
    tab.get_by_text("Try it out").click()
    tab.get_by_role("button", name="Execute").click()
    expect(tab.locator(".live-responses-table")).to_contain_text("extremal_coefficient")


def test_a_daily_series_gets_a_series_model(page):
    page.set_input_files("#sites", EXAMPLE / "stations.csv")
    page.set_input_files("#history", EXAMPLE / "series.csv")
    page.click("#fit")
    expect(page.locator("#picture:not(.stale) .station")).to_have_count(12)
    expect(page.locator("#scores")).to_contain_text("Kriging")
    assert json.loads(downloaded(page, "#download"))["margins"]["family"] == "series"
    expect(page.locator(".error:visible")).to_have_count(0)
