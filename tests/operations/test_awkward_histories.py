"""Histories that are not of plain readings are named, and the remedy that is given works."""

from functools import cache

import numpy as np
import pytest

from tests import simulated
from tests.support import array, call, codes, refusal

QUICK = {"calibrate": False, "family": "brown_resnick"}
RAIN = simulated.rain(stations=6, years=6)
YEARS = RAIN.times.astype("datetime64[Y]")
COUNTED = np.concatenate([RAIN.values[year == YEARS].cumsum(axis=0) for year in np.unique(YEARS)]).round(1)


def fitted(data, **options):
    return call("fit", **data.fit_request, **QUICK, **options)


def levels(reply):
    return array("return-levels", "levels", model=reply["model"], at=RAIN.locations, years=[20])


@cache
def clean():
    return fitted(RAIN)


def test_counters_are_refused_and_the_option_mends_them():
    data = RAIN._replace(values=COUNTED)
    code, _, detail = refusal("fit", **data.fit_request)
    assert (code, "`counters`" in detail) == ("counters", True)
    np.testing.assert_allclose(levels(fitted(data, counters=True)), levels(clean()), rtol=0.02)
    assert "counters" in codes(fitted(data, screen=False))


def test_one_counter_is_left_out_or_mended_alone():
    data = RAIN._replace(values=np.where(np.arange(6) == 2, COUNTED, RAIN.values))
    reply = fitted(data)
    assert "'S03' give running totals" in reply["warnings"][codes(reply).index("counters")]["message"]
    assert levels(reply)[2] < 1.3 * levels(clean()).max()
    np.testing.assert_allclose(levels(fitted(data, counters=True)), levels(clean()), rtol=0.02)


def test_a_model_of_counters_is_validated_on_what_they_gained():
    model = fitted(RAIN._replace(values=COUNTED), counters=True)["model"]
    counted, plain = (
        call("validate", model=model, history=history[:400], times=RAIN.labels[:400])["overall"]["forecast"]
        for history in (COUNTED, RAIN.values)
    )
    assert counted["crps"] == pytest.approx(plain["crps"], rel=0.02)


def test_rows_only_when_wet_are_refused_and_the_option_mends_them():
    data = RAIN._replace(values=np.where(RAIN.values > 0, RAIN.values, np.nan)).rows(RAIN.values.any(axis=1))
    code, _, detail = refusal("fit", **data.fit_request)
    assert (code, "`absent_rows`" in detail) == ("rows_only_when_wet", True)
    reply = fitted(data, absent_rows="zero")
    assert reply["model"]["step"] == "P1D"
    np.testing.assert_allclose(levels(reply), levels(clean()), rtol=0.03)


def test_totals_over_a_longer_step_are_left_out():
    data = RAIN.rows(slice(2190))
    totals = data.values[:, 2].reshape(-1, 3).sum(axis=1)
    data.values[:, 2] = np.nan
    data.values[2::3, 2] = totals
    reply = fitted(data)
    assert "'S03' report less often" in reply["warnings"][codes(reply).index("other_step")]["message"]
    assert levels(reply)[2] < 1.1 * levels(clean()).max()


def test_a_thermometer_that_is_read_less_often_is_named_and_kept():
    data = simulated.temperature(stations=5, years=2)
    data.values[1::2, 2] = np.nan
    reply = fitted(data)
    assert "were kept" in reply["warnings"][codes(reply).index("other_step")]["message"]


def test_compass_directions_are_refused():
    data = simulated.temperature(stations=5, years=2)
    assert (
        refusal("fit", **data._replace(values=(10 * data.values).round() % 360).fit_request)[0]
        == "directions"
    )
