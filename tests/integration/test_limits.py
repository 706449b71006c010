import gzip

import pytest

from maxlin.api.examples import REQUESTS, SHORTEST
from maxlin.operations.catalogue import to_json
from tests.files.hostile import BOMBS
from tests.servers import serve
from tests.support import BROWN_RESNICK, model

MEBIBYTE = 2**20
MEMORY_CAP = 700 * MEBIBYTE
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def capped():
    """With default limits. Most of the requests here would take far more memory than it has."""
    with serve(memory=MEMORY_CAP) as running:
        yield running


def raster(count):
    return {"start": 0, "stop": 1, "count": count}


def line(count):
    return model(list(range(count)))


BODIES = {
    "long": (lambda: b" " * (65 * MEBIBYTE), "body_too_large"),
    "chunked": (lambda: (b" " * MEBIBYTE for _ in range(70)), "body_too_large"),
    "zeros": (lambda: b"[" + b"0," * 30_000_000 + b"0]", "too_many_numbers"),
    "empty lists": (lambda: b"[" + b"[]," * 20_000_000 + b"0]", "too_many_numbers"),
    "deep": (lambda: b"[" * 100_000 + b"]" * 100_000, "nested_too_deep"),
}
PAST_A_LIMIT = {
    "stations": ("mse", lambda: {"model": line(100_001), "at": [0]}, "too_many_stations"),
    "stations to fit": (
        "fit",
        lambda: {"grid": line(2001)["grid"], "history": [[1] * 2001] * 3},
        "too_many_stations",
    ),
    "raster": ("interpolate", lambda: SHORTEST | {"at": raster(10**12)}, "too_many_numbers"),
    "rows by places": (
        "interpolate",
        lambda: SHORTEST | {"values": [[-1] * 3] * 2000, "at": raster(6000)},
        "too_many_numbers",
    ),
    "weights": (
        "interpolate",
        lambda: {"model": line(5000), "values": [-1] * 5000, "at": raster(5000), "include": ["weights"]},
        "too_many_numbers",
    ),
    "draws": ("generator", lambda: {"model": line(3000), "at": [0], "count": 10**6}, "too_many_numbers"),
    "joint law": ("simulate", lambda: {"model": line(2), "at": raster(50_000)}, "too_many_sites"),
    "simulation": (
        "simulate",
        lambda: {"model": line(2), "at": raster(3000), "count": 3000},
        "too_much_work",
    ),
    "forecasts": ("predict", lambda: REQUESTS["predict"] | {"at": raster(2_000_000)}, "too_much_work"),
    "sampled norms": (
        "dnorm",
        lambda: {"dnorm": BROWN_RESNICK, "points": [[1] * 400] * 2000, "locations": list(range(400))},
        "too_much_work",
    ),
}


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
