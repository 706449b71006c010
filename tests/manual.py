"""Running the examples of a page of the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

_PROGRAMS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def blocks(page, *languages):
    return [
        b for b in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S) if b[0] in languages
    ]


def run(script, folder):
    environment = os.environ | {"PATH": _PROGRAMS, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        ["sh", "-e"], input=script, cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_examples(page, url, folder):
    """What the page's `sh` and `python` blocks print, run one after another."""
    steps = [
        code if kind == "sh" else f"python - <<'END'\n{code}END\n"
        for kind, code in blocks(page, "sh", "python")
    ]
    return run("".join(steps).replace("http://127.0.0.1:8000", url), folder)
