"""Requests past the default limits, and a cap on memory that most of them would break."""

from maxlin.api.examples import REQUESTS, SHORTEST
from tests.support import BROWN_RESNICK, model

MEBIBYTE = 2**20
MEMORY_CAP = 700 * MEBIBYTE
JSON = {"Content-Type": "application/json"}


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
