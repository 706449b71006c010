"""The service under a prefix: its own, uvicorn's, or that of an application that mounts it."""

import os
import re
import sys

import pytest

from maxlin.api.examples import SHORTEST
from tests.servers import free_port, running

MOUNTED = """
import sys, fastapi, uvicorn
from maxlin.api.app import create_app
outer = fastapi.FastAPI()
outer.mount("/surge", create_app())
uvicorn.run(outer, port=int(sys.argv[-1]))
"""
UVICORN = ["-m", "uvicorn", "--factory", "maxlin.api.app:create_app", "--root-path", "/surge"]


@pytest.mark.parametrize(
    ("arguments", "bases"),
    [
        (["-m", "maxlin", "serve", "--root-path", "surge/"], ["/surge", ""]),
        (UVICORN, [""]),
        (["-c", MOUNTED], ["/surge"]),
    ],
    ids=["own", "uvicorn", "mounted"],
)
def test_routes_keys_and_pages_work_under_a_prefix(arguments, bases):
    """A base without the prefix is what a proxy sends once it has stripped it."""
    port, environment = free_port(), os.environ | {"MAXLIN_API_KEYS": "key", "MAXLIN_COMPUTE_PROCESSES": "1"}
    command = [sys.executable, *arguments, "--port", str(port)]
    with running(command, port, f"{bases[0]}/readyz", env=environment) as server:
        for base in bases:
            route, key = f"{base}/v1/interpolate", {"Authorization": "Bearer key"}
            assert server.http.post(route, json=SHORTEST).status_code == 401
            assert server.http.post(route, json=SHORTEST, headers=key).json()["values"][1] == -1.2
            assert server.http.get(f"{base}/openapi.json").json()["servers"] == [{"url": "/surge"}]
            for page in (
                server.http.get(base or "/", follow_redirects=True),
                server.http.get(f"{base}/docs"),
            ):
                links = re.findall(r'(?:src|href)="((?!data:|#)[^"]+)"', page.text)
                assert {server.http.get(page.url.join(link)).status_code for link in links} == {200}
        assert 'route="/v1/interpolate",status="401"' in server.http.get(f"{bases[0]}/metrics").text
