"""What the tests of many maps share."""

import warnings
from contextlib import contextmanager
from functools import cache

import pandas as pd
import xarray as xr

import maxlin
from tests import simulated
from tests.support import EXAMPLE

MAXIMA = maxlin.load(EXAMPLE / "fit.json")
YEARS = pd.read_csv(EXAMPLE / "history.csv", comment="#").pivot(
    index="year", columns="station", values="Rain (mm)"
)
RAIN = simulated.rain(stations=8, years=3)
ROUNDING = 1e-9
"""Sums come out in another order where other places share a block."""


@cache
def daily():
    """A series model whose margins follow the elevation."""
    with warnings.catch_warnings(action="ignore"):
        return maxlin.fit(**RAIN.fit_request, covariates={"elevation": RAIN.elevation})


@contextmanager
def told():
    """The code and the message of every warning, repeated ones too."""
    notes = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield notes
    notes += [(getattr(one.message, "code", one.category), str(one.message)) for one in caught]


def assert_same(found, expected):
    xr.testing.assert_allclose(found, expected, rtol=ROUNDING, atol=ROUNDING)
    xr.testing.assert_identical(found.isnull(), expected.isnull())
