"""The storms that may have brought the readings at a few stations. No place enters here.

The stations fall into blocks, each of which got its readings from one storm, an extremal function. It passes
through the readings of its block, and stays under the others.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.dnorms.gaussian import BlockLaw, GaussianFamily
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.linalg import factor
from maxlin.compute.numerics.quadrature import chi_quantiles, even_points

Block = tuple[int, ...]

_LEAST_DEVIATION = 1e-12
"""In a singular family, as Smith's is, some stations fix another's value. Its deviation is a divisor."""
_LOWEST_SCORE = -1e6
_LOWEST_LOG_WEIGHT = -1e15
"""An impossible storm keeps a finite weight, so that storms can be compared even if all are impossible."""


class Storm(NamedTuple):
    """A block's storm as weighted quasi-random draws, for a stack of events."""

    log_weight: Floats
    """How likely such a storm is, [event]."""
    latent: Floats
    """Its values on the family's latent scale, [station][draw][event]."""
    shares: Floats
    """The draws' weights, [draw][event]."""


def draw_storm(family: GaussianFamily, kernel: Floats, latent: Floats, block: Block, draws: int) -> Storm:
    """The storm that passes through a block's readings and stays under the others.

    Kernels are [event][station][station], and the readings on the latent scale [event][station].
    """
    others = [station for station in range(latent.shape[1]) if station not in block]
    order = [*block, *others]
    law = family.block_law(kernel[:, order][:, :, order], latent[:, list(block)])
    values, logs = _draw_under(law, latent, others, draws)
    peak = logs.max(axis=0)
    shares = np.exp(logs - peak)
    total = shares.sum(axis=0)
    log_weight = np.maximum(law.log_intensity + peak + np.log(total / draws), _LOWEST_LOG_WEIGHT)
    return Storm(log_weight, values, shares / total)


def _draw_under(law: BlockLaw, latent: Floats, others: list[int], draws: int) -> tuple[Floats, Floats]:
    """Draws that stay under the readings at the `others`, [station][draw][event], and their log weights.

    This is Genz's separation of variables: each station in turn is drawn from the part of its law that lies
    under its reading, and the weight is the product of those parts' probabilities.
    """
    lower = (factor(law.covariance) * law.size[:, None, None]).transpose(1, 2, 0)
    log_levels, radius = quasi_random(len(others), law.dof, draws)
    values = np.repeat(latent.T[:, None], draws, axis=1)
    shifts = np.zeros((len(others), draws, len(latent)))
    logs = np.zeros((draws, len(latent)))
    for i, station in enumerate(others):
        room = (latent[:, station] - law.mean[:, i]) * radius[:, None] - shifts[i]
        deviation = np.maximum(np.abs(lower[i, i]), _LEAST_DEVIATION)
        log_below = special.log_ndtr(np.maximum(room / deviation, _LOWEST_SCORE))
        logs += log_below
        shifts[i:] += lower[i:, i, None] * special.ndtri_exp(log_below + log_levels[i, :, None])
        values[station] = np.minimum(law.mean[:, i] + shifts[i] / radius[:, None], latent[:, station])
    return values, logs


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
