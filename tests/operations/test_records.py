"""Records, and return levels that disagree with what the history has seen."""

from functools import cache

import numpy as np
import pytest

from tests import simulated
from tests.support import QUICK, call, codes, message, refusal


@cache
def with_a_record(sign):
    """Station 0 has a reading in 2012 that is about a 2,000-year event."""
    request = simulated.annual_maxima(12, 40, shape=0.0)
    request["history"][31, 0] = 3.15
    request["history"] *= sign
    extremes = "maxima" if sign > 0 else "minima"
    return call("fit", **request, **QUICK, extremes=extremes)["model"], request["history"]


def record_warnings(**request):
    reply = call("return-levels", **request)
    return [note["message"] for note in reply["warnings"] if note["code"] == "record_beyond_level"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_under_a_nearby_record_is_pointed_out(sign):
    model, history = with_a_record(sign)
    assert model["records"]["values"] == pytest.approx(sign * (sign * history).max(axis=0))
    beside = [(simulated.places(12)[0] + 0.5).tolist()]
    [text] = record_warnings(model=model, at=beside, years=[2, 100])
    assert f"'0' read {sign * 3.15} in 2012" in text
    assert "100-year" in text
    assert not record_warnings(model=model, at=beside, years=[2, 10, 1e8])
    assert not record_warnings(model=model, at=[[400, 400]], years=[100])
    assert not record_warnings(model=model, at=beside, years=[100], time=2100, trend_rate=sign * 0.02)


def test_records_may_be_null_but_not_too_few():
    model, _ = with_a_record(1)
    request = {"at": simulated.places(12), "years": [100]}
    unknown = dict.fromkeys(model["records"], [None] * 12)
    assert not record_warnings(model=model | {"records": unknown}, **request)
    cut = model | {"records": model["records"] | {"times": [2012]}}
    assert refusal("return-levels", model=cut, **request)[1] == "/model/records/times"


def test_a_fit_warns_if_the_hottest_days_outrun_the_trend():
    heat = simulated.temperature(4, 30)
    heat.values[:] += np.linspace(-0.5, 0.5, len(heat.times))[:, None] * np.maximum(heat.values - 20, 0)
    reply = call("fit", **heat.fit_request, **QUICK)
    assert "trends_disagree" in codes(reply)
    assert reply["model"]["records"]["times"][0] == heat.labels[heat.values[:, 0].argmax()]


def test_a_fit_warns_if_the_annual_maxima_vary_less_than_its_tail_says(rng):
    rain = simulated.rain(8, 25)
    rain.values[:] = rng.exponential(5, rain.values.shape).round(1)
    for year in np.array_split(rain.values, 25):  # each year has one storm of about the same size
        year[rng.integers(365, size=8), np.arange(8)] = rng.normal(45, 1, 8).round(1)
    reply = call("fit", **rain.fit_request, **QUICK)
    assert "trust a fit to the annual maxima" in message(reply, "levels_disagree")


def test_an_update_keeps_the_records_and_invents_none():
    model, _ = with_a_record(1)
    added = {"ids": ["new"], "locations": [[50, 50]]}
    after = call("update", model=model, remove=["1"], add=added)["model"]
    for name in ("values", "times"):
        first, _, *rest = model["records"][name]
        assert after["records"][name] == [first, *rest, None]
    assert record_warnings(model=after, at=["0", "new"], years=[100])
