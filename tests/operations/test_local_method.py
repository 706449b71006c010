"""The method `local`, and the warning for those who keep simplex."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.simulated import annual_maxima, places
from tests.support import BROWN_RESNICK, array, call, codes, model

LOCAL = {"method": {"name": "local"}}
REGULAR = np.array([[x, y] for x in range(4) for y in range(4)], float)


def test_the_weights_are_those_of_the_formula():
    stations, place = places(10), np.array([40.0, 55])
    apart = np.hypot(*(stations - place).T)
    raw = np.maximum(np.sort(apart)[3] - apart, 0) / apart
    weights = array(
        "interpolate",
        "weights",
        model=model(stations),
        values=[-1] * 10,
        at=[place],
        include=["weights"],
        **LOCAL,
    )[0]
    np.testing.assert_allclose(weights / weights.sum(), raw / raw.sum())
    used = weights > 0
    reply = call("dnorm", dnorm=BROWN_RESNICK, points=[weights[used]], locations=stations[used])
    assert reply["norms"] == pytest.approx([1])


@given(st.integers(1, 12), st.integers(1, 4), st.integers(0, 99))
def test_it_is_exact_at_the_stations_in_any_dimension(count, dimension, seed):
    rng = np.random.default_rng(seed)
    stations, values = rng.random((count, dimension)), -rng.exponential(size=count)
    reply = call("interpolate", model=model(stations), values=values, at=stations, include=["mse"], **LOCAL)
    assert reply["values"] == values.tolist()
    assert max(reply["mse"]) < 1e-6


@pytest.mark.parametrize("direction", [(1, 0), (1, 1), (1, 0.3)])
def test_it_is_continuous_through_the_tie_amid_a_regular_grid(direction, rng):
    line = 1.5 + np.linspace(-0.03, 0.03, 301)[:, None] * direction
    request = {"model": model(REGULAR), "values": -rng.exponential(size=16), **LOCAL}
    weights = array("interpolate", "weights", **request, at=line, include=["weights"])
    assert np.abs(np.diff(weights, axis=0)).max() < 0.02
    values = array("interpolate", "values", **request, at=line)
    assert array("interpolate", "values", **request, at=line[[7, 150]]) == pytest.approx(values[[7, 150]])


def test_a_far_station_changes_nothing_while_simplex_warns_of_it():
    coast = np.array([[0, 0], [1, 0.1], [2, 0.15], [3, 0.1], [4, 0], [5, 1], [30, 30]])
    request = {"model": model(coast), "at": [[2, 1.2]]}
    rows = [[-1] * 6 + [far] for far in (-1e-5, None)]
    near = call("interpolate", **request, values=rows, **LOCAL)
    assert (near["values"][0], near["warnings"]) == (near["values"][1], [])
    assert "far_vertex" in codes(call("interpolate", **request, values=rows[0]))


def test_the_mse_is_that_of_simulated_fields():
    stations, place = places(6) / 50, [[1.0, 1.0]]
    fields = array("simulate", "values", model=model(stations), at=[*stations, *place], count=20_000)
    values = array("interpolate", "values", model=model(stations), values=fields[:, :6], at=place, **LOCAL)
    stated = array("mse", "mse", model=model(stations), at=place, **LOCAL)[0]
    assert np.mean((values[:, 0] - fields[:, 6]) ** 2) == pytest.approx(stated, rel=0.06)


def test_a_fitted_field_carries_it_and_can_still_leave_out_what_lies_outside():
    fitted = call("fit", **annual_maxima(), calibrate=False)["model"]
    request = {"model": fitted, "at": [[50, 50], [-5, 50]]}
    assert call("generator", **request, count=1)["method"] == fitted["method"] == {"name": "local"}
    assert np.isnan(array("mse", "mse", **request, outside="null")).tolist() == [False, True]
