"""The README and docs/ say what is so."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from maxlin.schemas.options import TableOptions
from maxlin.settings import Settings
from tests.servers import free_port, running
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, *languages):
    return [
        b for b in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S) if b[0] in languages
    ]


def run(script, folder):
    done = subprocess.run(
        ["sh", "-e"], input=script, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name
)
def test_the_examples_run_and_give_the_reply_that_is_shown(page, server, tmp_path):
    steps = [
        code if kind == "sh" else f"python - <<'END'\n{code}END\n"
        for kind, code in blocks(page, "sh", "python")
    ]
    output = run("".join(steps).replace("http://127.0.0.1:8000", server.url), tmp_path)
    assert output
    for _, shown in blocks(page, "json"):
        assert json.loads(output.splitlines()[-1], parse_float=lambda x: round(float(x), 4)) == json.loads(
            shown
        )


def test_the_table_that_is_shown_is_read(server):
    [(_, text)] = blocks(ROOT / "docs/files.md", "csv")
    assert server.http.post("/v1/tables", files={"history": text}).json()["history"] == [
        [1.52, 1.75],
        [None, None],
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
    tests = "".join(path.read_text() for path in (ROOT / "tests/compute").glob("*.py"))
    for name in re.findall(r"`(test_\w+)`", page.read_text()):
        assert f"def {name}(" in tests


def test_every_setting_and_file_option_is_documented():
    rows = dict(
        re.findall(r"^\| `MAXLIN_(\w+)` \| (\w+) \|", (ROOT / "docs/deployment.md").read_text(), re.M)
    )
    assert rows == {name.upper(): str(value or "none") for name, value in Settings.model_construct()}
    for option in TableOptions.model_fields:
        assert f"`{option}`" in (ROOT / "docs/files.md").read_text()


def test_the_curl_line_printed_at_start_works(tmp_path):
    port = free_port()
    command = [Path(sys.executable).with_name("maxlin"), "serve", "--port", str(port)]
    with (tmp_path / "out").open("w") as output, running(command, port, stdout=output):
        reply = run((tmp_path / "out").read_text().partition("Try: ")[2], tmp_path)
    assert json.loads(reply)["values"][1] == -1.2
