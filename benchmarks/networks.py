"""Simulated networks of the kind that users have, with their default fits."""

from functools import cache

import numpy as np
from pykrige import OrdinaryKriging
from scipy import signal

from benchmarks.measure import seconds
from maxlin.operations.budget import Budget
from maxlin.operations.catalogue import OPERATIONS
from maxlin.schemas.base import validated
from tests import simulated

NATIONAL_GAPS = 0.4
LOST_READINGS = 0.03
"""The share of the readings that go missing alone."""
OUTAGE_DAYS = 200
"""How long a station's state of repair lasts."""
FRAILTY = 0.6
"""How much stations differ in that state, beside how much it changes."""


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


def kriging_seconds():
    """K, the unit of time: PyKrige's ordinary kriging from those 79 stations to 100,000 places.

    It is measured anew beside each row, since a shared machine's speed drifts.
    """
    stations = maxima()["grid"]["locations"]
    kriging = OrdinaryKriging(*stations.T, maxima()["history"][0], variogram_model="exponential")
    places = places_amid(stations, 100_000)
    return seconds(lambda: kriging.execute("points", *places.T), 3)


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


@cache
def national_rain(stations):
    """Five years of daily rain with 40 % gaps, as a nation's automatic gauges have them.

    Stations fail for weeks on end, some far more often than others, and single readings go missing too.
    """
    rain = simulated.rain(stations, years=5)
    rng = np.random.default_rng(stations)
    memory = np.exp(-1 / OUTAGE_DAYS)
    noise = rng.standard_normal((len(rain.times) + 10 * OUTAGE_DAYS, stations))
    wear = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[-len(rain.times) :]
    wear += FRAILTY * rng.standard_normal(stations)
    wear[rng.random(wear.shape) < LOST_READINGS] = np.inf
    return rain._replace(values=np.where(wear > np.quantile(wear, 1 - NATIONAL_GAPS), np.nan, rain.values))
