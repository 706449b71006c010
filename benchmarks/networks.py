"""Simulated networks of the kind that users have, with their default fits."""

from functools import cache

import numpy as np

from maxlin.operations.budget import Budget
from maxlin.operations.catalogue import OPERATIONS
from maxlin.schemas.base import validated
from tests import simulated


def in_process(route, **fields):
    operation = OPERATIONS[route]
    return operation.run(validated(operation.request, fields), Budget())


def places_amid(locations, count):
    low = locations.min(axis=0)
    return low + np.random.default_rng(count).random((count, 2)) * (locations.max(axis=0) - low)


def raster_over(locations, side):
    return {"start": locations.min(axis=0), "stop": locations.max(axis=0), "count": [side, side]}


@cache
def maxima(stations=79):
    """A request to fit 47 years of extremal t maxima, like summer rain on the Swiss plateau."""
    rng = np.random.default_rng(0)
    locations = np.array([8, 47]) + rng.random((stations, 2)) * [1.45, 0.72] * (stations / 79) ** 0.5
    size = np.exp(
        0.2 * np.sin(4 * locations[:, 0]) * np.cos(6 * locations[:, 1]) + rng.normal(0, 0.05, stations)
    )
    truth = {
        "grid": {"locations": locations, "coordinates": "lonlat"},
        "dnorm": {"family": "extremal_t", "dof": 4.4, "range": 300, "smooth": 0.8, "nugget": 0.01},
        "margins": {"family": "gev", "location": 27 * size, "scale": 9.4 * size**0.6, "shape": 0.16},
    }
    history = in_process("simulate", model=truth, at=locations, count=47).values.round(1)
    return {"grid": truth["grid"], "history": history, "times": list(range(1962, 2009))}


@cache
def event(stations=79):
    """The default fit of those maxima, and their last year."""
    request = maxima(stations)
    return {"model": in_process("fit", **request).document()["model"], "values": request["history"][-1]}


@cache
def daily_rain():
    """Ten years at 79 stations, and their default fit."""
    rain = simulated.rain(stations=79, years=10)
    return rain, in_process("fit", **rain.fit_request).document()["model"]
