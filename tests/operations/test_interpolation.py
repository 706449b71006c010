import csv
import io

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from maxlin.operations.catalogue import to_json
from tests.support import FIELD, LOGISTIC, array, call, codes, model, send

LINE = model([0, 1, 2], ids=["007", "b", "c"])
GPD = {"family": "gpd", "threshold": 10, "scale": 2, "shape": 0.1, "rate": 0.1}


def test_readings_by_id_are_the_same_as_in_order():
    in_order = call("interpolate", model=LINE, values=[[-1, None, -3]], at=[0.5])
    assert call("interpolate", model=LINE, values=[{"c": -3, "007": -1}], at=[0.5]) == in_order
    assert (
        call("interpolate", model=LINE, values={"c": -3, "007": -1, "b": None}, at=[0.5])["values"]
        == in_order["values"][0]
    )


def test_a_row_without_readings_is_null_with_a_warning():
    reply = call(
        "interpolate",
        model=LINE,
        values=[[None] * 3, [None, -2, None]],
        at=[1],
        include=["mse", "weights", "extrema"],
    )
    assert (reply["values"], reply["mse"], reply["extrema"]) == ([[None], [-2]], [[None], [0]], [[], []])
    assert codes(reply) == ["no_readings"]


@pytest.mark.parametrize("route", ["interpolate", "predict"])
def test_outside_null(route):
    reply = call(route, model=LINE, values=[-1, -2, None], at=[0.5, 1.5], outside="null")
    assert np.isnan(
        np.array(reply.get("values") or reply["quantiles"], float).reshape(2, -1)[:, 0]
    ).tolist() == [False, True]
    assert codes(reply) == ["outside_hull"]


def test_outside_nearest_has_the_end_value_and_a_growing_mse():
    reply = call("interpolate", model=LINE, values=[-1, -2, -3], at=[2, 3, 9], include=["mse"])
    assert reply["values"] == [-3] * 3
    assert 0 == reply["mse"][0] < reply["mse"][1] < reply["mse"][2] < 2
    assert codes(reply) == ["outside_hull"]


def test_a_family_that_ignores_distance_says_so():
    assert codes(call("mse", model=model([0, 1], LOGISTIC), at=[0.5])) == ["distance_ignored"]


def test_a_list_of_norms_serves_the_segments_that_need_no_gap():
    network = model([0, 1, 2, 3], [LOGISTIC, LOGISTIC | {"lambda": 4}, LOGISTIC | {"lambda": 9}])
    reply = call("interpolate", model=network, values=[-1, None, -2, -3], at=[0, 2.5], include=["mse"])
    alone = call(
        "interpolate",
        model=model([2, 3], LOGISTIC | {"lambda": 9}),
        values=[-2, -3],
        at=[2.5],
        include=["mse"],
    )
    assert (reply["values"], reply["mse"]) == ([-1, *alone["values"]], [0, *alone["mse"]])


def test_a_station_of_weight_zero_drops_out_even_at_value_zero():
    reply = call("interpolate", model=model([0, 1, 2], LOGISTIC), values=[0, -1, -1], at=[0.5, 1, 2])
    assert reply["values"] == [0, -1, -1]


@pytest.mark.parametrize(
    ("margins", "law"),
    [
        ({"family": "unit_frechet"}, stats.invweibull(1)),
        ({"family": "gumbel"}, stats.gumbel_r()),
        ({"family": "gev", "location": 3, "scale": 2, "shape": -0.3}, stats.genextreme(0.3, 3, 2)),
    ],
)
@pytest.mark.parametrize("process", ["max_stable", "generalized_pareto"])
def test_margins_carry_values_to_the_standard_scale_and_back(margins, law, process):
    readings, at, periods = law.ppf([0.9, 0.8, 0.99]), [0.3, 1.9], np.array([2, 100])
    standard = law.logcdf if process == "max_stable" else lambda x: -law.sf(x)
    network = LINE | {"process": process}
    expected = array("interpolate", "values", model=network, values=standard(readings), at=at)
    network["margins"] = margins
    np.testing.assert_allclose(
        standard(array("interpolate", "values", model=network, values=readings, at=at)), expected
    )
    np.testing.assert_allclose(
        array("return-levels", "levels", model=network, at=[0], periods=periods)[0], law.isf(1 / periods)
    )


@given(record=st.floats(2, 1e6))
def test_a_record_beyond_the_end_point_gives_a_finite_surface_through_it(record):
    network = model([0, 1], margins={"family": "gev", "location": 1, "scale": 0.2, "shape": [-0.2, 0.3]})
    reply = call("interpolate", model=network, values=[record, 1.1], at=[0, 1e-9, 0.5, 1])
    assert reply["values"][::3] == [record, 1.1]
    assert reply["values"][1] == pytest.approx(record)
    assert 1.1 < reply["values"][2] < record + 3
    assert codes(reply)[-1] == "beyond_end_point"


def test_a_reading_under_the_lower_end_point_comes_back_too():
    network = model([0, 1], margins={"family": "gev", "location": 1, "scale": 0.2, "shape": 0.5})
    reply = call("interpolate", model=network, values=[-7, 1.1], at=[0, 0.5])
    assert reply["values"][0] == -7
    assert 0.6 < reply["values"][1] < 1.1
    assert codes(reply)[-1] == "beyond_end_point"


@given(hidden=st.floats(-100, 9.99))
def test_censored_readings_give_exact_values_above_the_threshold_and_null_under_it(hidden):
    network, at = model([0, 1, 2], process="generalized_pareto", margins=GPD), [0.3, 0.95, 1, 1.5]
    reply = call("interpolate", model=network, values=[15, hidden, 4], at=at)
    law = stats.genpareto(0.1, 10, 2)
    standard = call(
        "interpolate", model=network | {"margins": {}}, values=[-0.1 * law.sf(15), -0.7, -0.9], at=at
    )
    assert reply["values"] == [pytest.approx(law.isf(-standard["values"][0] / 0.1)), None, hidden, None]
    assert reply["below_threshold"] == [False, True, True, True]
    assert codes(reply) == ["below_threshold"]


@pytest.mark.parametrize("count", [5, 300])
def test_margins_in_a_field_are_exact_at_stations_continuous_and_positive(count, rng):
    stations, scale = rng.random((count, 2)), np.exp(rng.normal(size=count) * 3)
    network = model(stations, margins={"family": "gumbel", "location": 0, "scale": scale})

    def scales(at):
        period_of_one_scale = 1 / -np.expm1(-np.exp(-1))
        return array("return-levels", "levels", model=network, at=at, periods=[period_of_one_scale])[:, 0]

    np.testing.assert_allclose(scales(stations), scale)
    coarse, fine = (scales(np.linspace([-1, -1], [2, 2], steps)) for steps in (5000, 50_000))
    assert fine.min() > 0
    assert np.abs(np.diff(fine)).max() < np.abs(np.diff(coarse)).max() / 5


def test_a_raster_runs_through_its_last_axis_first_in_csv_and_geojson():
    network = model([[359 + x / 2, y] for x, y in FIELD], coordinates="lonlat")
    at = {"start": [359.1, 0.2], "stop": [359.2, 0.4], "count": [2, 3]}
    body = to_json(
        {"model": network, "values": [[-1, -2, -3, -4, -5], [None] * 5], "at": at, "include": ["mse"]}
    )
    values = orjson.loads(send("interpolate", body))["values"]
    rows = list(csv.DictReader(io.StringIO(send("interpolate", body, accept="text/csv").decode())))
    assert [(row["row"], row["lon"], row["lat"]) for row in rows[2:4]] == [
        ("0", "359.1", "0.4"),
        ("0", "359.2", "0.2"),
    ]
    assert [float(row["value"]) if row["value"] else None for row in rows] == values[0] + values[1]
    features = orjson.loads(send("interpolate", body, accept="application/geo+json"))["features"]
    assert [feature["properties"]["value"] for feature in features] == values[0] + values[1]
    assert features[0]["geometry"]["coordinates"] == pytest.approx([-0.9, 0.2])
