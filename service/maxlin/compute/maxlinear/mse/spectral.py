"""A fast road to the pair norm of a Gaussian family with two or three stations.

Tilted by the generator at the place, Y = max g_i Z_i / Z_t has N(r, 1) = 1 + E(r − Y)⁺. The density
of log Y needs normal or Student probabilities of only one or two dimensions, so it is expanded in
Chebyshev polynomials and integrated twice. A place whose expansion fails its check is left to the
general road.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.maxlinear.mse.integral import PairNorm, fixed_rule, kink_width, pair_mse
from maxlin.compute.numerics import orthants
from maxlin.compute.numerics.arrays import Bools, Estimate, Floats, Ints, blocks, in_parallel
from maxlin.compute.numerics.quadrature import chebyshev_rule

SPECTRAL_STATIONS = (2, 3)
_DEGREES = {2: (40, 80), 3: (20, 40, 80)}
_STRETCH = 2.0
_TABLE_ERROR = 1.5e-4
"""What tabulated probabilities, which the first attempt with three stations uses, can do to an MSE."""


def spectral_mse(
    family: GaussianFamily, weights: Floats, sites: Floats, rate: Floats, threshold: float | None
) -> tuple[Estimate, Bools]:
    """The MSE, and where it passed: to 1e-7 with two stations, to 0.5 % with three."""
    count = len(rate)
    precise = len(weights) == 2
    mse = np.full(count, np.nan)
    error = np.zeros(count)
    passed = np.zeros(count, bool)

    def attempt(places: Ints, degree: int) -> None:
        def job(part: slice) -> None:
            some = places[part]
            pair, bound = _expand(family, weights[:, some], sites[:, some], degree)
            mse[some] = pair_mse(
                pair, rate[some], threshold, fixed_rule(3 * degree // 4 if precise else degree // 2)
            )
            if threshold is not None:
                ones = np.ones((1, len(some)))
                bound *= threshold**2 / np.abs(2 - pair(np.arange(len(some)), ones, ones)[0])
            error[some] = bound
            passed[some] = bound < (np.minimum(2e-6, 5e-5 * mse[some]) if precise else 1.5e-3 * mse[some])

        in_parallel(job, blocks(len(places), degree))

    smooth = family.has_density and (family.radial_dof or 2) >= 2  # else the density has poles
    for degree in _DEGREES[len(weights)] if smooth else ():
        attempt(np.flatnonzero(~passed), degree)
    return Estimate(mse, None if precise else error), passed


def _expand(family: GaussianFamily, weights: Floats, sites: Floats, degree: int) -> tuple[PairNorm, Floats]:
    """The pair norm as a series in t, where |log(y/x)| = width · t / (1 − t), and its likely error."""
    weights = weights / family.norm(weights, sites[1:])
    width = _STRETCH * kink_width(
        lambda _, x, y: family.norm(np.stack([x, y]), sites[:2, None]), len(weights[0])
    )
    t, to_coefficients = chebyshev_rule(degree)
    rest = np.maximum(1 - t, 1e-3)[:, None]
    s = np.minimum(width * t[:, None] / rest, 200)
    slope = width / rest**2 * (t < 1)[:, None]
    quick = degree == _DEGREES[3][0]
    density, opposition = _density(family, weights, sites, np.stack([s, -s]), quick)
    upper, lower = density * slope
    upto = _integral_matrix(degree)
    r = np.exp(-s)

    above = (upto[-1] - upto) @ upper  # P(log Y > s)
    below = 1 - above[0] - upto @ lower  # P(log Y ≤ −s)
    second = (upto[-1] - upto) @ (below * r * slope)  # N(r, 1) − 1
    # N(1, r) − 1 = r (E(1 − Y)⁺ − E(min(Y, 1/r) − 1)⁺), and the last term is integrated by parts.
    gained = upper * np.expm1(np.minimum(s, 30))
    first = r * (second[0] - upto @ gained) - (1 - r) * above
    tails = np.abs(to_coefficients[-4:] @ np.stack([upper, lower * r, gained])).max(axis=(0, 1))
    # E Y = 1 unless the generator can vanish at the place, which only a radial part brings about.
    lost = (second[0] - upto[-1] @ gained) * np.maximum(1 - 4 * second[0], 0)
    drift = np.abs(lost) if family.radial_dof is None else -lost
    series = to_coefficients @ np.stack([first, second])

    def pair(which: Ints, x: Floats, y: Floats) -> Floats:
        apart = np.minimum(np.abs(np.log(x / y)), 1e3)
        at = 2 * apart / (apart + width[which]) - 1
        x_larger = x >= y
        excess = np.zeros(x.shape)
        for side, chosen in enumerate((x_larger, ~x_larger)):
            if chosen.any():
                np.copyto(excess, chebyshev.chebval(at, series[side][:, which], tensor=False), where=chosen)
        return np.maximum(x, y) * (1 + excess)

    # Stations on opposite sides of a smooth field give the density an edge that few nodes can miss.
    unresolved = (opposition > 0.5) & (degree < 40)
    return pair, np.where(unresolved, np.inf, np.maximum(tails / 4, 4 * drift) + quick * _TABLE_ERROR)


def _density(
    family: GaussianFamily, weights: Floats, sites: Floats, u: Floats, quick: bool
) -> tuple[Floats, Floats]:
    """The density of log Y at u […][place], and how negative the stations' correlations get.

    One station attains the maximum and the others stay below.
    """
    kernel = family.kernels_within(sites.transpose(1, 0, 2))
    law = family.block_law(kernel, family.to_latent(np.zeros((len(kernel), 1))))
    covariance = law.covariance.transpose(1, 2, 0) / (law.dof or 1)
    sigma = np.sqrt(np.einsum("iip->ip", covariance))
    rho = np.clip(covariance / (sigma[:, None] * sigma), -1, 1)
    free = np.sqrt(np.maximum(1 - rho**2, 1e-24))
    latent = [family.to_latent(u - np.log(weight)) for weight in weights]
    h = [(latent[i] - law.mean[:, i]) / sigma[i] for i in range(len(weights))]
    dof = None if law.dof is None else law.dof + 1
    total = np.zeros(u.shape)
    for i in range(len(weights)):
        others = [j for j in range(len(weights)) if j != i]
        bounds = [(h[j] - rho[i, j] * h[i]) / free[i, j] for j in others]
        if dof is not None:
            bounds = [bound * np.sqrt(dof / (dof - 1 + h[i] ** 2)) for bound in bounds]
        if len(others) == 1:
            below = orthants.cdf(bounds[0], dof)
        else:
            j, k = others
            partial = (rho[j, k] - rho[i, j] * rho[i, k]) / (free[i, j] * free[i, k])
            arguments = bounds[0], bounds[1], partial
            if quick:
                below = orthants.quick_cdf2(*arguments, dof)
            else:
                below = orthants.normal2(*arguments) if dof is None else orthants.student2(*arguments, dof)
        total += orthants.density(h[i], law.dof) * (family.latent_slope(latent[i]) / sigma[i]) * below
    return total, -rho.min(axis=(0, 1))


@cache
def _integral_matrix(degree: int) -> Floats:
    """The matrix that turns values at the Chebyshev nodes into integrals from 0 up to each node."""
    nodes, to_coefficients = chebyshev_rule(degree)
    return chebyshev.chebvander(2 * nodes - 1, degree + 1) @ chebyshev.chebint(to_coefficients, lbnd=-1) / 2
