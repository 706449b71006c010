"""No request gives a 5xx or a reply off its schema. `make fuzz` runs many more cases."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.servers import serve
from tests.support import ROOT


def test_generated_requests(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    examples = os.environ.get("FUZZ_EXAMPLES")
    options = {
        "--checks": checks,
        "--seed": "1",
        "--max-examples": examples or "10",
        "--generation-database": "none",
        "--phases": "examples,coverage,fuzzing" if examples else "examples,fuzzing",
        "--suppress-health-check": "all",
    }
    program = Path(sys.executable).with_name("schemathesis")
    with serve(max_work_seconds=2, max_numbers=100_000) as server:
        command = [program, "run", ROOT / "openapi/openapi.json", "--url", server.url]
        command += [f"{flag}={value}" for flag, value in options.items()]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        failures = [entry for entry in server.log() if entry["level"] == "error"]
    print(run.stdout[-3000:])
    assert not failures
    assert run.returncode == 0
    assert int(re.search(r"(\d+) generated", run.stdout)[1]) >= 100
