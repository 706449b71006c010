"""Simulated networks with their fits, and faults to plant in their readings."""

from functools import cache

import numpy as np

from tests import simulated
from tests.support import call

SPELL = slice(200, 360)
BROKEN = 4


@cache
def network(kind):
    """Eight years to fit, and two to check."""
    data = simulated.rain(years=10) if kind == "rain" else simulated.temperature(years=10)
    if kind == "flow":
        data = data._replace(values=(30 * np.exp((data.values - data.values.mean(axis=0)) / 8)).round(2))
    if kind == "surge":
        data = data._replace(
            values=(data.values - data.values.mean(axis=1, keepdims=True) * 0.5 - 4.5).round(2)
        )
    past = data.rows(slice(2922))
    return past, call("fit", **past.fit_request, family="brown_resnick"), data.rows(slice(2922, None))


def over_weekends(values):
    weeks = values[: len(values) // 7 * 7].reshape(-1, 7).copy()
    weeks[:, 2] = weeks[:, :3].sum(axis=1)
    weeks[:, :2] = 0
    return np.append(weeks, values[weeks.size :])


def over_gaps(values):
    return np.where(np.arange(len(values)) % 7 < 2, np.nan, over_weekends(values))


def planted(data, fault, rows=SPELL, station=BROKEN):
    data = data.rows(slice(None))
    data.values[rows, station] = fault(data.values[rows, station])
    return data
