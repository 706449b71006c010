"""The storms that may have brought the readings at a few stations. No place enters here.

The stations fall into blocks, each of which got its readings from one storm, an extremal function. It passes
through the readings of its block, and stays under the others.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.linalg import factor
from maxlin.compute.numerics.quadrature import chi_quantiles, even_points

Block = tuple[int, ...]


class Storm(NamedTuple):
    """A block's storm as weighted quasi-random draws, for a stack of events."""

    log_weight: Floats
    """How likely such a storm is, [event]."""
    latent: Floats
    """Its values on the family's latent scale, [station][draw][event]."""
    shares: Floats
    """The draws' weights, [draw][event]."""


def draw_storm(family: GaussianFamily, kernel: Floats, latent: Floats, block: Block, draws: int) -> Storm:
    """Genz's separation of variables, for kernels [event][station][station] and readings [event][station]."""
    others = [station for station in range(latent.shape[1]) if station not in block]
    order = [*block, *others]
    law = family.block_law(kernel[:, order][:, :, order], latent[:, list(block)])
    lower = (factor(law.covariance) * law.size[:, None, None]).transpose(1, 2, 0)
    log_levels, radius = quasi_random(len(others), law.dof, draws)
    values = np.repeat(latent.T[:, None], draws, axis=1)
    shifts = np.zeros((len(others), draws, len(latent)))
    logs = np.zeros((draws, len(latent)))
    for i, station in enumerate(others):
        room = (latent[:, station] - law.mean[:, i]) * radius[:, None] - shifts[i]
        below = special.log_ndtr(np.maximum(room / np.maximum(np.abs(lower[i, i]), 1e-12), -1e6))
        logs += below
        shifts[i:] += lower[i:, i, None] * special.ndtri_exp(below + log_levels[i, :, None])
        values[station] = np.minimum(law.mean[:, i] + shifts[i] / radius[:, None], latent[:, station])
    peak = logs.max(axis=0)
    shares = np.exp(logs - peak)
    total = shares.sum(axis=0)
    return Storm(np.maximum(law.log_intensity + peak + np.log(total / draws), -1e15), values, shares / total)


@lru_cache(maxsize=64)
def quasi_random(dimension: int, dof: float | None, count: int) -> tuple[Floats, Floats]:
    """Logarithms of even points [axis][point], and a chi variable for each, which is 1 without `dof`."""
    cube = (np.floor(even_points(dimension + 1, count) * count) + 0.5) / count
    if dof is None:
        return np.log(cube[:-1]), np.ones(count)
    return np.log(cube[1:]), chi_quantiles(dof, cube[0])


@cache
def partitions(stations: Block) -> list[list[Block]]:
    """Every way to split the stations into blocks."""
    if not stations:
        return [[]]
    first = stations[0]
    result = []
    for rest in partitions(stations[1:]):
        result.append([(first,), *rest])
        result += [[*rest[:i], (first, *block), *rest[i + 1 :]] for i, block in enumerate(rest)]
    return result
