"""A row is judged as a whole: the broken sensors are blamed, and the storm is kept."""

from functools import cache

import numpy as np
import pytest

from tests import simulated
from tests.support import call, codes


@cache
def fitted(kind, stations, years):
    data = getattr(simulated, kind)(stations, years)
    return call("fit", **data.fit_request, family="brown_resnick")["model"], data


@pytest.mark.parametrize("broken", range(6))
def test_the_one_gauge_of_six_that_misses_a_surge_is_blamed(broken):
    model, data = fitted("temperature", 6, 5)
    values = data.values[200] + 18
    values[broken] -= 18
    reply = call("check", model=model, values=values, times=data.labels[200])
    assert reply["findings"] == [{"row": 0, "station": f"S0{broken + 1}", "reason": "too_low"}]


def test_a_large_network_may_have_many_faults_in_one_row(rng):
    model, data = fitted("temperature", 150, 1)
    values = data.values[200:203].copy()
    broken = rng.permuted(np.tile(np.arange(150) < 20, (3, 1)), axis=1)
    values[broken] += 12
    suspect = np.array(call("check", model=model, values=values, times=data.labels[200:203])["suspect"])
    assert suspect[broken].all()
    assert suspect[~broken].sum() <= 1


@pytest.mark.parametrize(
    ("others", "centre", "verdict"), [(28, 190, "unconfirmed"), (0, 190, "suspect"), (28, 5000, "suspect")]
)
def test_a_high_reading_is_unconfirmed_only_if_a_storm_could_have_done_it(others, centre, verdict):
    model, _ = fitted("rain", 12, 10)
    values = others * np.linspace(0.5, 2, 12)
    values[2] = centre
    reply = call("check", model=model, values=values, times="2011-07-20")
    assert [name for name in ("suspect", "unconfirmed") if reply[name][2]] == [verdict]
    assert f"{verdict}_readings" in codes(reply)
    assert ("suspect_readings" in codes(reply)) == (verdict == "suspect")
