"""Kriging from the nearest stations: the Gaussian parts of a forecast, and the baseline in validation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.numerics.arrays import Floats, Ints, blocks
from maxlin.compute.numerics.geometry import distance, distances_within
from maxlin.compute.numerics.linalg import stiffened
from maxlin.compute.numerics.neighbours import Cases, by_count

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


class Kriged(NamedTuple):
    mean: Floats
    deviation: Floats
    event_deviation: Floats
    """The deviation, scaled by how rough this event is among the neighbours, as for a Student field."""

    def quantiles(self, levels: Floats) -> Floats:
        """[case][level]."""
        return self.mean[:, None] + self.deviation[:, None] * special.ndtri(levels)


def krige(
    field: GaussianField,
    stations: Floats,
    values: Floats,
    cases: Cases,
    neighbours: Ints,
    ordinary: bool = False,
) -> Kriged:
    """From values [row][station]; NaN without neighbours. Ordinary kriging takes the mean as unknown."""
    mean, deviation, roughness = np.full((3, len(cases.rows)), np.nan)
    vague = 1e4 if ordinary else 0.0
    for group, near in by_count(neighbours):
        for part in blocks(len(group), near.shape[1] ** 2):
            own, points = group[part], stations[near[part]]
            matrix = stiffened(field.correlation(distances_within(points)), 1e-8) + vague
            towards = field.correlation(distance(points, cases.points[own, None])) + vague
            given = values[cases.rows[own, None], near[part]] - field.mean
            weights, pulls = np.linalg.solve(matrix, np.stack([towards, given], axis=2)).transpose(2, 0, 1)
            mean[own] = field.mean + (weights * given).sum(axis=1)
            deviation[own] = np.sqrt(
                field.variance * np.maximum(1 + vague - (weights * towards).sum(axis=1), 0)
            )
            form = (pulls * given).sum(axis=1) / field.variance
            roughness[own] = (_PRIOR_STATIONS + form) / (_PRIOR_STATIONS + near.shape[1])
    return Kriged(mean, deviation, deviation * np.sqrt(roughness))
