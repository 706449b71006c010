"""The return period that /v1/predict adds is the inverse of /v1/return-levels."""

import numpy as np
import pytest

from tests import simulated
from tests.support import array, call


def test_with_a_trend_the_median_is_the_level_of_its_period_in_its_own_year():
    history = simulated.annual_maxima(slope=0.01)
    model, at = call("fit", **history, trend="linear")["model"], history["grid"]["locations"][:2]
    values = history["history"][5] + 0.3
    values[0] = np.nan
    reply = call("predict", model=model, values=values, times=1986, at=at, include=["return_period"])
    for place, period, quantiles in zip(at, reply["return_period"], reply["quantiles"], strict=True):
        [[level]] = array("return-levels", "levels", model=model, at=[place], years=[period], time=1986)
        assert level == pytest.approx(quantiles[1], rel=1e-4)


@pytest.mark.parametrize("extremes", ["maxima", "minima"])
def test_for_a_series_it_is_in_years_at_any_place(extremes):
    heat, at = simulated.temperature(), [[10.3, 50.2]]
    model = call("fit", **heat.fit_request, extremes=extremes)["model"]
    rows = heat.rows(heat.values.mean(axis=1).argsort()[[-1, -30] if extremes == "maxima" else [0, 29]])
    reply = call("predict", model=model, **rows.readings, at=at, include=["return_period"])
    periods = np.ravel(reply["return_period"])
    assert periods[0] > 2 > periods[1]
    levels = array("return-levels", "levels", model=model, at=at, years=periods)[0]
    np.testing.assert_allclose(levels, np.array(reply["quantiles"])[:, 0, 1], atol=0.1)
