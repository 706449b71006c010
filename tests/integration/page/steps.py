"""What a user does on the page, and what they give it."""

import csv

from playwright.sync_api import expect

from tests import simulated

expect.set_options(timeout=60_000)

MARKUP = "<img src=x>"


def settle(page):
    expect(page.locator("#picture")).to_have_attribute("aria-busy", "false")
    expect(page.locator("progress")).to_have_count(0)


def ask(page, question):
    page.click(f"#questions label:has([value={question}])")
    settle(page)


def enter(page, selector, text):
    page.fill(selector, text)
    page.press(selector, "Enter")
    settle(page)


def figures(page, selector):
    return [float(text.split()[0]) for text in page.locator(f"{selector} strong").all_inner_texts()]


def upload(page, selector, name, text):
    page.set_input_files(selector, {"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def fit(page, name):
    page.click("#fit")
    expect(page.locator("#network")).to_contain_text(f"Fitted to {name}")
    settle(page)


def downloaded(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.path().read_text()


def exported(page):
    settle(page)
    return list(csv.DictReader(downloaded(page, "#csv").splitlines()))


def station(page, name):
    return page.locator(f"#picture .station[title^='{name}']")


def history_at(locations, header="lon,lat"):
    values = simulated.annual_maxima(len(locations), 30)["history"]
    rows = [
        f"G{i},{x},{y},{1991 + year},{value:.2f}"
        for i, (x, y) in enumerate(locations)
        for year, value in enumerate(values[:, i])
    ]
    return "\n".join([f"station,{header},year,Level (m)", *rows])
