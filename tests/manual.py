"""Running the examples of a page of the manual."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

_PROGRAMS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
_ENVIRONMENT = {"PATH": _PROGRAMS, "MPLBACKEND": "Agg"}
_WARM_PYTHON = Path(__file__).with_name("warm_python.py")
_PLAIN_HISTORY = r"(?:history\.csv|series\.csv --stations stations\.csv)"
_PLAIN_FIT = re.compile(rf"^maxlin fit {_PLAIN_HISTORY} -o (\w+\.json)$", re.M)
"""The fits with which most guides begin, and the name of what each writes."""
_ONCE = """
once() {
  made=$1
  shift
  words="$*"
  sum=$({ echo "${words%"$made"}"; find . -name '*.csv' | sort | xargs -r cat; } | cksum | tr ' ' -)
  kept="$SHARED/$sum"
  if [ -e "$kept" ]; then cp "$kept" "$made"; else "$@" && cp "$made" "$kept"; fi
}
"""
"""Runs a command, unless it has run before beside the same tables. Then it copies what was written."""


def blocks(page, *languages):
    return [
        b for b in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S) if b[0] in languages
    ]


def run(script, folder):
    environment = os.environ | _ENVIRONMENT
    done = subprocess.run(
        ["sh", "-e"], input=script, cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Shortcuts(NamedTuple):
    """Shell code that goes before the examples of a page, and spares them work that other pages have done."""

    fits_once: str
    """Each plain fit of the example is made only once."""
    warm_start: str
    """`python` and `maxlin` start with their libraries loaded."""


@contextmanager
def shortcuts():
    with tempfile.TemporaryDirectory() as folder:
        address = f"{folder}/socket"
        command = [sys.executable, "-P", _WARM_PYTHON, "listen", address]
        ask = shlex.join([sys.executable, "-I", "-S", str(_WARM_PYTHON), "ask", address])
        with subprocess.Popen(command, env=os.environ | _ENVIRONMENT, stdout=subprocess.PIPE) as warm:
            try:
                warm.stdout.readline()
                yield Shortcuts(
                    f"SHARED={shlex.quote(folder)}{_ONCE}",
                    f'python() {{ {ask} "$@"; }}\nmaxlin() {{ python -m maxlin "$@"; }}\n',
                )
            finally:
                warm.kill()


def run_examples(page, url, folder, shortcuts=None, cold=False):
    """What the page's `sh` and `python` blocks print, run one after another.

    With `cold`, each program starts as a user's does, whatever the shortcuts.
    """
    steps = [
        code if kind == "sh" else f"python - <<'END'\n{code}END\n"
        for kind, code in blocks(page, "sh", "python")
    ]
    script = "".join(steps).replace("http://127.0.0.1:8000", url)
    if shortcuts is not None:
        script = shortcuts.fits_once + _PLAIN_FIT.sub(r"once \1 \g<0>", script)
        if not cold:
            script = shortcuts.warm_start + script
    return run(script, folder)
