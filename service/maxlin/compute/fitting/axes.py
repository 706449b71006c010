"""Whether the covariates earn a place as further axes of the kriging."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.forecast.gaussian_views import SERIES_NEIGHBOURS
from maxlin.compute.numerics.arrays import Floats, sample_rows
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.local_kriging import krige
from maxlin.compute.numerics.neighbours import Cases, nearest_reporting

_LEAST_GAIN = 0.02
"""The share of the squared error that axes must save. Between two unlike gauges they part a place from both,
which digs a hole in the map. Few stations stand so, and a slight gain at the others does not pay for it."""
_MOST_CASES = 10_000
"""Both errors are taken on the same readings, so that this many are enough to compare them."""


def with_useful_axes(terrain: Terrain, points: Floats, values: Floats) -> Terrain:
    """The terrain, without its distances unless they help to krige values [time][station] from the others."""
    if not terrain.distances.any():
        return terrain
    known = np.isfinite(values)
    stations, rows = np.nonzero(known.T & (known.sum(axis=1) > 1))
    chosen = sample_rows(len(rows), _MOST_CASES)
    stations = stations[chosen]
    rows = rows[chosen]
    near = nearest_reporting(
        KDTree(points), known, Cases(rows, points[stations], stations), SERIES_NEIGHBOURS
    )

    def squared_error(located: Floats) -> float:
        field = fit_field(located, values)
        kriged = krige(field, located, located[stations], near, values[rows[:, None], near])
        return float(np.sum((kriged.mean - values[rows, stations]) ** 2))

    with_axes = squared_error(terrain.locate(points, terrain.values).points)
    if with_axes < (1 - _LEAST_GAIN) * squared_error(points):
        return terrain
    return replace(terrain, distances=np.zeros_like(terrain.distances))
