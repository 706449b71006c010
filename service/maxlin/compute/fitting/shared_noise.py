"""How the stations' estimates err together, since neighbours saw the same storms."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import distances_within

LIKE_SCORES = 1
LIKE_SQUARES = 2
LIKE_CUBES = 3
"""A location or a slope errs like the normal scores, a scale like their squares, and a shape like their
cubes. Two stations' errors are then correlated about as their scores are, to that power."""


def probabilities(history: Floats) -> Floats:
    """Each reading's empirical probability at its station: its mean rank over the count plus one."""
    ranks = scipy.stats.rankdata(history, axis=0, nan_policy="omit")
    return np.asarray(ranks / (np.isfinite(history).sum(axis=0) + 1))


class SharedNoise(NamedTuple):
    """What makes the errors of two stations' estimates alike, [station][station]."""

    correlation: Floats
    """Of the normal scores of each pair of stations."""
    overlap: Floats
    """The share of their times that they have in common."""

    @classmethod
    def of(cls, points: Floats, history: Floats) -> "SharedNoise":
        field = fit_field(points, special.ndtri(probabilities(history)))
        seen = np.isfinite(history).astype(float)
        counts = seen.sum(axis=0)
        overlap = seen.T @ seen / np.sqrt(np.maximum(np.outer(counts, counts), 1))
        np.fill_diagonal(overlap, 1)
        return cls(field.correlation(distances_within(points)), overlap)

    def covariance(self, errors: Floats, power: int) -> Floats:
        """The covariance of estimates with these standard errors, for a `power` such as `LIKE_SCORES`."""
        return np.asarray(self.overlap * self.correlation**power * np.outer(errors, errors))
