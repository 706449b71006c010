"""Running the examples of a page of the manual."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

_PROGRAMS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
_PLAIN_HISTORY = r"(?:history\.csv|series\.csv --stations stations\.csv)"
_SHARED_STEP = re.compile(rf"^maxlin (?:example (demo)(?= &&)|fit {_PLAIN_HISTORY} -o (\w+\.json)$)", re.M)
"""The commands with which most guides begin, and the name of what each writes."""
_ONCE = """
once() {
  made=$1
  shift
  words="$*"
  sum=$({ echo "${words%"$made"}"; find . -name '*.csv' | sort | xargs -r cat; } | cksum | tr ' ' -)
  kept="$SHARED/$sum"
  if [ -e "$kept" ]; then cp -R "$kept" "$made"; else "$@" && cp -R "$made" "$kept"; fi
}
"""
"""Runs a command, unless it has run before beside the same tables. Then it copies what was written."""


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


def run_examples(page, url, folder, shared=None):
    """What the page's `sh` and `python` blocks print, run one after another.

    Pages that are given the same `shared` folder write the example, and make each plain fit of it, only once.
    """
    steps = [
        code if kind == "sh" else f"python - <<'END'\n{code}END\n"
        for kind, code in blocks(page, "sh", "python")
    ]
    script = "".join(steps).replace("http://127.0.0.1:8000", url)
    if shared is not None:
        script = _SHARED_STEP.sub(lambda step: f"once {step[1] or step[2]} {step[0]}", script)
        script = f"SHARED={shlex.quote(str(shared))}{_ONCE}{script}"
    return run(script, folder)
