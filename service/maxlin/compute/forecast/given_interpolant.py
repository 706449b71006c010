"""The law at a place given the interpolant there, from the paper's norm N of that pair.

P(η ≤ −x | η̂ = −y) = exp(y − N(x, y)) ∂N/∂y, and for a Pareto process ∂N/∂y alone.
"""

import numpy as np

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.dnorms.sampling import is_sampled, shared_draws
from maxlin.compute.maxlinear.mse.integral import kink_width
from maxlin.compute.maxlinear.mse.pairs import by_stations_that_count, exact_pair, pair_shares, sampled_pair
from maxlin.compute.numerics.arrays import Bools, Floats, blocks
from maxlin.compute.numerics.quantile_tables import from_cdf

NODES = 193
_REACH = 22.0


def tabulate_pairs(family: DNorm, weights: Floats, sites: Floats) -> tuple[Floats, Floats]:
    """Rising x and N(x, 1), both [place][node], closely spaced around the kink at x = 1."""
    x, norms = np.full((2, weights.shape[1], NODES + 2), np.nan)
    for places, terms, where in by_stations_that_count(family, weights, sites):
        sampled = is_sampled(family, len(where))
        for part in blocks(len(places), len(where) * (1024 if sampled else NODES)):
            if sampled:
                assert isinstance(family, GaussianFamily)
                draws = shared_draws(family, where[:, part], pair_shares(terms[:, part]))
                pair = sampled_pair(draws.reshape(*draws.shape[:2], 1, -1))
            else:
                pair = exact_pair(family, terms[:, part], where[:, part])
            width = np.maximum(kink_width(pair, part.stop - part.start), 1e-5)
            steps = np.sinh(np.arcsinh(_REACH / width) * np.linspace(-1, 1, NODES)[:, None])
            nodes = np.exp(width * np.insert(steps, [NODES // 2, NODES // 2 + 1], [[-1e-3], [1e-3]], axis=0))
            x[places[part]] = nodes.T
            norms[places[part]] = pair(np.arange(len(width)), nodes, np.ones_like(nodes)).T
    return x, norms


def interpolant_law(x: Floats, norms: Floats, y: Floats, censored: Bools, pareto: bool) -> Floats:
    """Tables of log z for interpolants −y [case]; a censored one is only known to lie under that."""
    y = np.clip(y, 1e-8, 50)[:, None]
    censored = censored[:, None]
    slopes = np.diff(norms, axis=1) / np.diff(x, axis=1)
    partial = norms[:, :-1] - x[:, :-1] * slopes  # Euler's identity, between the nodes
    middle = np.sqrt(x[:, 1:] * x[:, :-1])
    joint = y * (partial + middle * slopes)
    if pareto:
        cdf = np.where(censored, (1 - joint) / np.maximum(1 - y, 1e-6), partial)
    else:
        cdf = np.exp(y - joint) * np.where(censored, 1, partial)
    return from_cdf(-np.log(y * middle)[:, ::-1], cdf[:, ::-1])
