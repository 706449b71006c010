import gzip

import pytest

from maxlin.operations.catalogue import to_json
from tests.files.hostile import BOMBS
from tests.integration.oversized import BODIES, JSON, MEBIBYTE, MEMORY_CAP, PAST_A_LIMIT, line, raster
from tests.servers import serve
from tests.support import model


@pytest.fixture(scope="module")
def capped():
    """With default limits. Most of the requests here would take far more memory than it has."""
    with serve(memory=MEMORY_CAP) as running:
        yield running


@pytest.mark.parametrize("name", BODIES)
def test_bodies_past_a_limit(capped, name):
    reply = capped.http.post("/v1/interpolate", content=BODIES[name][0](), headers=JSON)
    assert (reply.status_code, reply.json()["code"]) == (413, BODIES[name][1])


def test_a_small_body_that_inflates_past_the_limit(capped):
    bomb = gzip.compress(b" " * (300 * MEBIBYTE), 1)
    reply = capped.http.post("/v1/interpolate", content=bomb, headers=JSON | {"Content-Encoding": "gzip"})
    assert (reply.status_code, reply.json()["code"]) == (413, "body_too_large")


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_that_unpacks_past_the_limit(capped, name):
    reply = capped.http.post("/v1/tables", files={"history": ("history", BOMBS[name]())})
    assert (reply.status_code, reply.json()["code"]) == (413, "body_too_large")


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_requests_past_a_limit_name_its_setting(capped, name):
    route, body, code = PAST_A_LIMIT[name]
    reply = capped.http.post(f"/v1/{route}", content=to_json(body()), headers=JSON)
    assert (reply.status_code, reply.json()["code"]) == (413, code)
    assert "MAXLIN_MAX_" in reply.json()["detail"]


def test_requests_at_the_limits_are_answered(capped):
    ids = ['"[{' * 8 + str(i) for i in range(3)]  # brackets in text are no nesting
    assert capped.post("mse", {"model": model([0, 1, 2], ids=ids), "at": [0]}).json()["mse"] == [0]
    reply = capped.post(
        "interpolate", {"model": line(100_000), "values": [-1] * 100_000, "at": raster(2_000_000)}
    )
    assert reply.status_code == 200
    assert reply.content.count(b",") > 2_000_000
