"""A surface for one parameter, from the stations' noisy estimates of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.correlations import Distances
from maxlin.compute.numerics.geometry import distances_within, spacing
from maxlin.compute.numerics.linalg import with_jitter
from maxlin.compute.numerics.universal_kriging import Surface, design

_PATCH = 100
"""The likelihood takes patches of at most this many stations as independent, to stay linear in cost."""


class Smoother(NamedTuple):
    surface: Surface
    gain: Floats
    """The matrix from the stations' own estimates to the pooled ones."""
    standard_errors: Floats
    """The standard errors of the pooled estimates, on the surface's own scale."""

    deviance: float
    """Minus twice the restricted log-likelihood of the estimates, whatever the surface's scale."""
    evidence: float
    """By how much the deviance is lower than if the parameter followed the covariates alone."""

    def pool(self, estimates: Floats) -> Floats:
        if self.surface.logarithmic:
            sign = self.surface.sign
            least = np.min(sign * estimates, where=sign * estimates > 0, initial=np.abs(estimates).max())
            estimates = sign * np.maximum(sign * estimates, least)
        return self.surface.untransform(self.gain @ self.surface.transform(estimates))


def fit_surface(
    points: Floats,
    estimates: Floats,
    noise: Floats,
    covariates: Floats | None = None,
    logarithmic: bool = False,
) -> Smoother:
    """Restricted maximum likelihood, with weak priors that keep a handful of stations from extremes.

    `noise` is the covariance of the estimates. For a `logarithmic` surface they must all have one sign.
    """
    rows = design(len(points), covariates, covariates)
    values = estimates
    if logarithmic:
        values = np.log(np.abs(estimates))
        noise = noise / np.outer(estimates, estimates)
    cost, flat_cost, surface = _maximise(points, values, noise, rows)
    surface = replace(
        surface, logarithmic=logarithmic, sign=-1.0 if logarithmic and estimates[0] < 0 else 1.0
    )
    # The Jacobian makes the likelihoods of both scales densities of the same contrasts.
    deviance = 2 * (cost + logarithmic * values.mean() * (len(values) - rows.shape[1]))

    solve = linalg.cho_factor(
        with_jitter(surface.covariance(Distances(points, points)) + noise, 1e-9), check_finite=False
    )
    inverse = linalg.cho_solve(solve, np.eye(len(points)), check_finite=False)
    weighted = inverse @ rows
    shrinkage = noise @ (inverse - weighted @ np.linalg.pinv(rows.T @ weighted) @ weighted.T)
    variances = np.diag(noise) - (shrinkage * noise).sum(axis=1)
    # Pooling evens out differences between stations. It must not move the level of the whole network,
    # which no neighbour can correct, or the margins would no longer fit the history's own quantiles.
    shares = 1 / np.maximum(np.diag(noise), np.median(np.diag(noise)))
    shrinkage -= shares @ shrinkage / shares.sum()
    gain = np.eye(len(points)) - shrinkage
    errors = np.sqrt(np.maximum(variances, 0))
    return Smoother(surface, gain, errors, float(deviance), 2 * (flat_cost - cost))


def _maximise(points: Floats, values: Floats, noise: Floats, rows: Floats) -> tuple[float, float, Surface]:
    """The least cost, the cost of a surface without any variance, and the best surface."""
    patches = _patches(points, np.arange(len(points)))
    pieces = [
        (Distances(points[p], points[p]), noise[np.ix_(p, p)], np.column_stack([rows[p], values[p]]))
        for p in patches
    ]
    size = float(values.var() + np.diag(noise).mean() / 10)
    near = spacing(points)
    far = max(near, float(np.median(distances_within(points[:: 1 + len(points) // 200]))))

    def surface(free: Floats) -> Surface:
        sill, reach, local = np.exp(free[[0, 1, 3]]).tolist()
        return Surface(size * sill, far * reach, float(free[2]), size * local, near / 4)

    def cost(free: Floats) -> float:
        total = (free[1] / 1.5) ** 2 / 2 + ((free[2] - 1.2) / 0.4) ** 2 / 2
        products: Floats = np.zeros(1)
        for apart, error, columns in pieces:
            lower = np.linalg.cholesky(with_jitter(surface(free).covariance(apart) + error, 1e-9))
            white = linalg.solve_triangular(lower, columns, lower=True, check_finite=False)
            total = total + np.log(np.diag(lower)).sum()
            products = products + white.T @ white
        normal = with_jitter(products[:-1, :-1])
        right = products[-1]
        residual = right[-1] - right[:-1] @ np.linalg.solve(normal, right[:-1])
        return float(total + (residual + np.linalg.slogdet(normal)[1]) / 2)

    for _, _, columns in pieces:
        columns[:, -1] -= values.mean()
    bounds = [(-9.0, 4.0), (-5.0, 3.0), (0.3, 1.9), (-9.0, 1.0)]
    options = {"ftol": 1e-4, "maxiter": 25, "eps": 1e-5}
    found = optimize.minimize(
        cost, np.array([-0.5, 0, 1.2, -2]), bounds=bounds, method="L-BFGS-B", options=options
    )  # type: ignore[call-overload]
    return float(found.fun), cost(np.array([-20, 0, 1.2, -20])), surface(found.x)


def _patches(points: Floats, members: np.ndarray) -> list[np.ndarray]:
    if len(members) <= _PATCH:
        return [members]
    inside = points[members]
    halves = np.array_split(members[np.argsort(inside[:, np.ptp(inside, axis=0).argmax()])], 2)
    return [patch for half in halves for patch in _patches(points, half)]
