"""A Gaussian field's correlation, fitted to the variogram of near pairs."""

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from maxlin.compute.numerics.arrays import Floats, blocks
from maxlin.compute.numerics.local_kriging import NEIGHBOURS, GaussianField


def fit_field(points: Floats, values: Floats) -> GaussianField:
    """Fit a Gaussian field to values [time][station]. As in kriging, nearer pairs count for more."""
    return fit_field_and_distances(points, np.empty((len(points), 0)), values)[0]


def fit_field_and_distances(
    points: Floats, covariates: Floats, values: Floats
) -> tuple[GaussianField, Floats]:
    """Fit a field in which covariates [station][covariate] are further axes, and the length of their units.

    Two stations at one height, or on one river, may then be closer than their distance says.
    """
    mean = float(np.nanmean(values))
    variance = max(float(np.nanvar(values)), 1e-12)
    ranks = np.arange(2, min(NEIGHBOURS + 1, len(points)) + 1)
    apart, near = (np.asarray(found) for found in KDTree(points).query(points, ranks.tolist()))
    halves, counts = np.zeros((2, *near.shape))
    for part in blocks(len(values), near.size, 2**20):
        squares = (values[part, :, None] - values[part][:, near]) ** 2 / 2
        halves += np.nansum(squares, axis=0)
        counts += np.isfinite(squares).sum(axis=0)
    known = counts > 0
    typical = float(np.median(apart))
    seen = halves[known] / counts[known] / variance
    weights = np.sqrt(counts / (ranks - 1))[known]

    units = typical / np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
    differences = ((covariates[:, None] - covariates[near]) * units)[known] ** 2

    def field(free: Floats) -> GaussianField:
        return GaussianField(mean, variance, typical * float(np.exp(free[0])), float(free[1]), float(free[2]))

    def deviances(free: Floats) -> Floats:
        """The deviance residuals of a gamma law, as befits a mean of squares."""
        distances = np.sqrt(apart[known] ** 2 + differences @ np.exp(2 * free[3:]))
        ratio = np.maximum(seen / (1 + 1e-12 - field(free).correlation(distances)), 1e-3)
        return np.asarray(
            weights * np.sign(ratio - 1) * np.sqrt(2 * np.maximum(ratio - 1 - np.log(ratio), 0))
        )

    free = np.array([1, 1, 0.05, *[-0.5] * len(units)])
    if known.any():
        bounds = [-10, 0.1, 1e-6, *[-4] * len(units)], [25, 1.95, 0.95, *[3] * len(units)]
        free = optimize.least_squares(deviances, free, bounds=bounds, ftol=1e-5, max_nfev=40).x
    return field(free), units * np.exp(free[3:])
