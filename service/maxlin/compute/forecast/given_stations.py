"""The exact law at a place given a few stations (Dombry, Éyi-Minko and Ribatet, 2013).

The stations fall into blocks, each of which got its readings from one storm, an extremal function.
The value at the place is the largest of those storms and of all that stayed under every reading.
Laws are tables of log z, where z = −1/η is the unit Fréchet scale.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.numerics.arrays import Bools, Floats, blocks, groups, in_parallel
from maxlin.compute.numerics.linalg import factor, with_jitter
from maxlin.compute.numerics.quadrature import chi_quantiles, even_points
from maxlin.compute.numerics.quantile_tables import SCORES, from_cdf

_BLOCK_POINTS = 32
_BACKGROUND_POINTS = 256
_UNLIKELY = 1e-4
_REFINEMENTS = np.linspace(-3, 3, 9), np.linspace(-4, 4, 18)


def exact_law(
    family: GaussianFamily, sites: Floats, log_z: Floats, censored: Bools | None, pareto: bool
) -> Floats:
    """Tables of log z at places, for sites [case][the stations from the nearest, then the place][axis].

    A censored station is only known to lie under its `log_z`.
    """
    table = np.empty((len(sites), len(SCORES)))
    hidden = np.zeros(log_z.shape, bool) if censored is None else censored

    for _, cases in groups(hidden @ (1 << np.arange(hidden.shape[1]))):
        seen = tuple(np.flatnonzero(~hidden[cases[0]]).tolist())

        def job(part: slice, cases: np.ndarray = cases, seen: tuple[int, ...] = seen) -> None:
            some = cases[part]
            law = _pareto_cdf if pareto else _max_stable_cdf
            cdf = law(family, family.kernels_within(sites[some]), log_z[some], seen)
            ends = sites[some][:, [0, -1]].transpose(1, 0, 2)
            table[some] = _invert(cdf, log_z[some, 0], family.norm(np.ones((2, len(some))), ends) - 1)

        in_parallel(job, blocks(len(cases), 16 * _BLOCK_POINTS, 2**17))
    return table


def _invert(cdf: Callable[[Floats], Floats], centre: Floats, width: Floats) -> Floats:
    """Bracket the law around the nearest reading, then look again where its quantiles seem to be."""
    width = np.maximum(width, 1e-9)[:, None]
    reach = np.arcsinh((16 + np.abs(centre[:, None])) / width)
    at = centre[:, None] + width * np.sinh(reach * np.linspace(-1, 1, 13))
    known = cdf(at)
    for scores in _REFINEMENTS:
        new = from_cdf(at, known, scores)
        at, known = np.concatenate([at, new], axis=1), np.concatenate([known, cdf(new)], axis=1)
        order = np.argsort(at, axis=1)
        at, known = np.take_along_axis(at, order, axis=1), np.take_along_axis(known, order, axis=1)
    return from_cdf(at, known)


class _Storm(NamedTuple):
    """A function through a block's readings and under the others: a mixture of normals at the place."""

    log_weight: Floats
    shares: Floats
    slopes: Floats
    offsets: Floats

    def cdf(self, latent: Floats, cases: Bools | slice = slice(None)) -> Floats:
        scores = latent[cases][:, :, None] * self.slopes[cases][:, None] - self.offsets[cases][:, None]
        return np.asarray(
            np.matmul(special.ndtr(scores, out=scores), self.shares[cases][:, :, None])[:, :, 0]
        )


def _storm(family: GaussianFamily, kernel: Floats, latent: Floats, block: tuple[int, ...]) -> _Storm:
    """Genz's separation of variables, with the place last so that it stays in closed form."""
    others = [station for station in range(latent.shape[1]) if station not in block]
    order = [*block, *others, latent.shape[1]]
    law = family.block_law(kernel[:, order][:, :, order], latent[:, list(block)])
    lower = factor(law.covariance) * law.size[:, None, None]
    deviations = np.maximum(np.abs(np.einsum("cii->ci", lower)), 1e-12)
    log_levels, radius = _points(len(others), law.dof, _BLOCK_POINTS)
    shifts = np.zeros((len(kernel), len(others) + 1, len(radius)))
    logs = np.zeros((len(kernel), len(radius)))
    for i, station in enumerate(others):
        room = (latent[:, station] - law.mean[:, i])[:, None] * radius - shifts[:, i]
        below = special.log_ndtr(np.maximum(room / deviations[:, i, None], -1e6))
        logs += below
        shifts[:, i + 1 :] += lower[:, i + 1 :, i, None] * special.ndtri_exp(below + log_levels[i])[:, None]
    peak = logs.max(axis=1)
    shares = np.exp(logs - peak[:, None])
    total, deviation = shares.sum(axis=1), deviations[:, -1:]
    offsets = (law.mean[:, -1:] * radius + shifts[:, -1]) / deviation
    log_weight = law.log_intensity + peak + np.log(total / len(radius))
    return _Storm(np.maximum(log_weight, -1e15), shares / total[:, None], radius / deviation, offsets)


@lru_cache(maxsize=64)
def _points(dimension: int, dof: float | None, count: int) -> tuple[Floats, Floats]:
    """Logarithms of even points [axis][point], and a chi variable for each; one point if that will do."""
    if dimension == 0 and dof is None:
        return np.zeros((0, 1)), np.ones(1)
    cube = (np.floor(even_points(dimension + 1, count) * count) + 0.5) / count
    if dof is None:
        return np.log(cube[:-1]), np.ones(count)
    return np.log(cube[1:]), chi_quantiles(dof, cube[0])


def _background(family: GaussianFamily, kernel: Floats, log_z: Floats) -> Callable[[Floats], Floats]:
    """The expected number of functions above z at the place that stay under all the stations.

    It is E(1/z − max_i Y_i / z_i)⁺ for the extremal function Y of the place.
    """
    size = log_z.shape[1]
    order = [size, *range(size)]
    law = family.block_law(kernel[:, order][:, :, order], family.to_latent(np.zeros((len(kernel), 1))))
    log_levels, radius = _points(size, law.dof, _BACKGROUND_POINTS)
    latent = law.mean[:, :, None] + factor(with_jitter(law.covariance)) @ (
        special.ndtri_exp(log_levels) / radius
    )
    reach = family.from_latent(family.rescale(latent, -log_z[:, :, None]).max(axis=1))[:, None]
    return lambda at: np.maximum(np.exp(-at)[:, :, None] - reach, 0).mean(axis=2)


@cache
def _partitions(stations: tuple[int, ...]) -> list[list[tuple[int, ...]]]:
    if not stations:
        return [[]]
    first, result = stations[0], []
    for rest in _partitions(stations[1:]):
        result.append([(first,), *rest])
        result += [[*rest[:i], (first, *block), *rest[i + 1 :]] for i, block in enumerate(rest)]
    return result


def _max_stable_cdf(
    family: GaussianFamily, kernel: Floats, log_z: Floats, seen: tuple[int, ...]
) -> Callable[[Floats], Floats]:
    background = _background(family, kernel, log_z)
    if not seen:
        return lambda at: np.exp(-background(at))
    partitions = _partitions(seen)
    members = sorted({block for partition in partitions for block in partition})
    holds = np.array([[block in partition for block in members] for partition in partitions], float)
    storms = [_storm(family, kernel, family.to_latent(log_z), block) for block in members]
    chances = special.softmax(np.stack([storm.log_weight for storm in storms], axis=1) @ holds.T, axis=1)
    likely = (chances @ holds > _UNLIKELY).T

    def cdf(at: Floats) -> Floats:
        latent, logs = family.to_latent(at), np.zeros((len(at), len(storms), at.shape[1]))
        for i, storm in enumerate(storms):
            logs[likely[i], i] = np.log(storm.cdf(latent, likely[i]) + 1e-100)
        return np.asarray((chances[:, None] @ np.exp(holds @ logs))[:, 0] * np.exp(-background(at)))

    return cdf


def _pareto_cdf(
    family: GaussianFamily, kernel: Floats, log_z: Floats, seen: tuple[int, ...]
) -> Callable[[Floats], Floats]:
    """A Pareto event is a single storm."""
    latent = family.to_latent(log_z)
    if seen:
        storm = _storm(family, kernel, latent, seen)
        return lambda at: storm.cdf(family.to_latent(at))
    # The chance that some station exceeds its threshold: each in turn is the highest.
    highest = [_storm(family, kernel, latent, (station,)).log_weight for station in range(log_z.shape[1])]
    exceeds = (np.exp(np.stack(highest, axis=1)) * family.latent_slope(latent)).sum(axis=1, keepdims=True)
    background = _background(family, kernel, log_z)
    return lambda at: 1 - background(at) / np.maximum(1 - exceeds, 0.05)
