"""Kriging from the nearest stations: the Gaussian parts of a forecast, and the baseline in validation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.numerics.arrays import Floats, Ints, blocks
from maxlin.compute.numerics.geometry import distance, distances_within
from maxlin.compute.numerics.linalg import with_jitter
from maxlin.compute.numerics.neighbours import by_count

NEIGHBOURS = 20
_PRIOR_STATIONS = NEIGHBOURS / 2


@dataclass(frozen=True)
class GaussianField:
    """A field with the correlation (1 − nugget) exp(−(h / range)^smooth) at distances h > 0."""

    mean: float
    variance: float
    range: float
    smooth: float
    nugget: float

    def correlation(self, apart: Floats) -> Floats:
        decay = np.exp(-np.minimum((apart / self.range) ** self.smooth, 200))
        return np.where(apart > 0, (1 - self.nugget) * decay, 1)


class KrigingPrediction(NamedTuple):
    mean: Floats
    deviation: Floats
    event_deviation: Floats
    """The deviation, scaled by how rough this event is among the neighbours, as for a Student field."""

    def quantiles(self, levels: Floats) -> Floats:
        """The quantiles of the normal law of each prediction, [case][level]."""
        return self.mean[:, None] + self.deviation[:, None] * special.ndtri(levels)


def krige(
    field: GaussianField, stations: Floats, places: Floats, near: Ints, values: Floats, ordinary: bool = False
) -> KrigingPrediction:
    """Predict each place from the `values` at its `near` stations, both [place][neighbour].

    Without neighbours the prediction is NaN. Ordinary kriging takes the field's mean as unknown.
    """
    mean, deviation, roughness = np.full((3, len(places)), np.nan)
    mean_variance = 1e4 if ordinary else 0.0
    for group, neighbours in by_count(near):
        count = neighbours.shape[1]
        for part in blocks(len(group), count**2):
            some, points = group[part], stations[neighbours[part]]
            matrix = with_jitter(field.correlation(distances_within(points)), 1e-8) + mean_variance
            towards = field.correlation(distance(points, places[some, None])) + mean_variance
            given = values[some, :count] - field.mean
            weights, dual = np.linalg.solve(matrix, np.stack([towards, given], axis=2)).transpose(2, 0, 1)
            mean[some] = field.mean + (weights * given).sum(axis=1)
            unexplained = np.maximum(1 + mean_variance - (weights * towards).sum(axis=1), 0)
            deviation[some] = np.sqrt(field.variance * unexplained)
            mahalanobis = (dual * given).sum(axis=1) / field.variance
            roughness[some] = (_PRIOR_STATIONS + mahalanobis) / (_PRIOR_STATIONS + count)
    return KrigingPrediction(mean, deviation, deviation * np.sqrt(roughness))
