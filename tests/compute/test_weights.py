import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial.distance import cdist

from tests.support import BROWN_RESNICK, FIELD, LOGISTIC, array, call, codes, model

INDEPENDENCE = {"family": "independence"}


def shares(locations, at, **more):
    """Under independence the weights sum to 1, so they are the barycentric coordinates."""
    network, values = model(locations, INDEPENDENCE, **more), [-1] * len(locations)
    return array("interpolate", "weights", model=network, values=values, at=at, include=["weights"])


def test_many_places_on_a_clustered_line_find_their_segments(rng):
    stations = np.concatenate([rng.random(40), 0.5 + 1e-6 * rng.random(20)])
    at, heights = np.concatenate([rng.random(5000), stations]), rng.random(60)
    order = stations.argsort()
    np.testing.assert_allclose(
        shares(stations, at) @ heights, np.interp(at, stations[order], heights[order]), atol=1e-9
    )


@pytest.mark.parametrize(("dimension", "count"), [(2, 30), (3, 30), (2, 400)])
def test_simplex_weights_are_barycentric_coordinates(dimension, count, rng):
    stations, at, heights = rng.random((count, dimension)), rng.random((300, dimension)), rng.random(count)
    expected = LinearNDInterpolator(stations, heights)(at)
    inside = np.isfinite(expected)
    np.testing.assert_allclose((shares(stations, at) @ heights)[inside], expected[inside], atol=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_on_a_raster_the_surface_is_continuous_and_outside_takes_the_nearest_point(dimension, rng):
    stations = np.array(list(itertools.product(range(4), repeat=dimension)), float)
    at = rng.uniform(-1, 4, (400, dimension))
    np.testing.assert_allclose(shares(stations, at) @ stations, np.clip(at, 0, 3), atol=1e-9)
    on_wall = np.clip(at, 0, 3)
    on_wall[:, 0] = 1
    step = 1e-7 * np.eye(dimension)[0]
    np.testing.assert_allclose(shares(stations, on_wall - step), shares(stations, on_wall + step), atol=1e-5)


@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=9, unique=True), st.data()
)
def test_any_few_stations_are_reproduced_and_bound_the_field(stations, data):
    values = data.draw(st.lists(st.floats(-9, 0) | st.none(), min_size=len(stations), max_size=len(stations)))
    found = array(
        "interpolate", "values", model=model(stations), values=values, at=[*stations, [1.3, 2.2], [-3, 9]]
    )
    given_values = np.array(values, float)
    reporting = np.isfinite(given_values)
    np.testing.assert_array_equal(found[:-2][reporting], given_values[reporting])
    assert (
        (found <= given_values[reporting].max() * (1 - 1e-9)).all()
        if reporting.any()
        else np.isnan(found).all()
    )


def test_collinear_stations_give_the_papers_method():
    t, at, values = np.array([0, 0.4, 1.5]), np.array([0.1, 0.9]), [-0.3, -1, -0.5]
    along = call("interpolate", model=model(t), values=values, at=at, include=["mse"])
    slant = np.array([0.6, 0.8])
    field = call(
        "interpolate", model=model(np.outer(t, slant)), values=values, at=np.outer(at, slant), include=["mse"]
    )
    np.testing.assert_allclose([field["values"], field["mse"]], [along["values"], along["mse"]], atol=1e-8)
    assert codes(field) == []


def test_stations_too_close_for_the_mesh_keep_their_own_readings():
    stations = [*FIELD, [0.55 + 1e-15, 0.45]]
    values = [-1, -2, -3, -4, -5, -6]
    assert call("interpolate", model=model(stations), values=values, at=stations)["values"] == values


@pytest.mark.parametrize("shift", [0, 170, 179.5, 350])
def test_lonlat_does_not_care_where_the_date_line_is(shift):
    def answer(by):
        def moved(points):
            return [
                [(lon + by + 180) % 360 - 180 if lon > 0.5 else lon + by, 60 + lat] for lon, lat in points
            ]

        network = model(moved(FIELD), BROWN_RESNICK | {"range": 80}, coordinates="lonlat")
        reply = call(
            "interpolate",
            model=network,
            values=[-1, -2, -0.3, -4, -0.5],
            at=moved([[0.4, 0.3], [0.8, 0.6]]),
            include=["mse"],
        )
        return [reply["values"], reply["mse"]]

    np.testing.assert_allclose(answer(shift), answer(20), rtol=1e-7)


def test_lonlat_is_in_km_and_right_around_a_pole():
    ring = [[0, 89], [120, 89], [240, 89]]
    np.testing.assert_allclose(shares(ring, [[77, 90]], coordinates="lonlat"), [[1 / 3] * 3], atol=1e-9)
    request = {"dnorm": BROWN_RESNICK | {"range": 100}, "points": [[1, 1]]}
    over_the_pole = call("dnorm", **request, locations=[[0, 89.5], [180, 89.5]], coordinates="lonlat")
    assert over_the_pole["norms"] == pytest.approx(
        call("dnorm", **request, locations=[0, 111.195])["norms"], rel=1e-5
    )


@pytest.mark.parametrize(
    ("distance", "metric"), [("euclidean", "euclidean"), ("manhattan", "cityblock"), ("maximum", "chebyshev")]
)
@pytest.mark.parametrize("kernel", ["exponential", "triangular", "gaussian"])
@pytest.mark.parametrize("count", [12, 600])
def test_kernel_weights_are_the_papers_formula(kernel, distance, metric, count, rng):
    stations, at, values = rng.random((count, 4)), rng.random((20, 4)), -rng.exponential(size=count)
    bandwidth = 0.9 if kernel == "triangular" else 0.08
    u = cdist(at, stations, metric) / bandwidth
    heights = {"exponential": np.exp(-u), "triangular": np.maximum(1 - u, 0), "gaussian": np.exp(-u * u / 2)}[
        kernel
    ]
    with np.errstate(all="ignore"):
        expected = (values / heights).max(axis=1) * np.linalg.norm(heights, 2.5, axis=1)
    method = {"name": "kernel", "kernel": kernel, "distance": distance, "bandwidth": bandwidth}
    found = array(
        "interpolate", "values", model=model(stations, LOGISTIC), values=values, at=at, method=method
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("kernel", ["exponential", "triangular"])
def test_the_chosen_bandwidth_beats_others_and_ignores_the_places(kernel, rng):
    network, at = model(rng.random((9, 2)), BROWN_RESNICK), rng.uniform(0.25, 0.75, (12, 2))
    method = {"name": "kernel", "kernel": kernel}
    reply = call("mse", model=network, at=at, method=method)
    bandwidth = reply["method"]["bandwidth"]
    for factor in (0.25, 4):
        other = array("mse", "mse", model=network, at=at, method=method | {"bandwidth": factor * bandwidth})
        assert np.mean(reply["mse"]) < np.nan_to_num(other, nan=2).mean()
    alone = call("mse", model=network, at=at[3:4], method=method)
    assert alone["method"] == reply["method"]
    assert alone["mse"][0] == pytest.approx(reply["mse"][3], rel=1e-10)
