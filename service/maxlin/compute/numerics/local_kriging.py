"""Kriging from the nearest stations: the Gaussian parts of a forecast, and the baseline in validation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.numerics.arrays import TINY, Floats, Ints, blocks, distinct_rows
from maxlin.compute.numerics.correlations import powered_exponential
from maxlin.compute.numerics.geometry import distance, distances_within
from maxlin.compute.numerics.linalg import whitening, with_jitter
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
        decay = powered_exponential(np.log(apart + TINY), self.range, self.smooth)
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
        for part in blocks(len(group), count**2, 2**19):
            # Places that have the same stations share the factorisation.
            some = group[part]
            order = np.argsort(neighbours[part])
            own = np.take_along_axis(neighbours[part], order, axis=1)
            first, back = distinct_rows(own)
            matrices = field.correlation(distances_within(stations[own[first]]))
            white = whitening(with_jitter(matrices, 1e-8) + mean_variance)
            towards = (
                field.correlation(distance(stations.take(own, axis=0), places[some, None])) + mean_variance
            )
            given = np.take_along_axis(values[some], order, axis=1) - field.mean
            towards, given = (white[back] @ np.stack([towards, given], axis=2)).transpose(2, 0, 1)
            mean[some] = field.mean + np.einsum("ci,ci->c", towards, given)
            unexplained = np.maximum(1 + mean_variance - np.einsum("ci,ci->c", towards, towards), 0)
            deviation[some] = np.sqrt(field.variance * unexplained)
            mahalanobis = np.einsum("ci,ci->c", given, given) / field.variance
            roughness[some] = (_PRIOR_STATIONS + mahalanobis) / (_PRIOR_STATIONS + count)
    return KrigingPrediction(mean, deviation, deviation * np.sqrt(roughness))
