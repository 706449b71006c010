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
"""An odd number, so that one node lies on the kink at x = 1."""
_REACH = 22.0
"""The nodes cover log x this far on each side, which is a ratio of over a billion."""
_LEAST_WIDTH = 1e-5
"""At a station the kink has no width, and the nodes would all coincide."""
_BESIDE_KINK = 1e-3
"""In kink widths. A further node this near on each side keeps a jump of the law at the kink sharp."""
_SAMPLED_NUMBERS = 1024
"""What a sampled norm is taken to hold for each place and station, when blocks are sized."""
_INTERPOLANT_LIMITS = 1e-8, 50
"""On y, which is exceeded with a probability of about y and undercut with exp(−y). Its log must exist."""
_LEAST_CENSORED = 1e-6
"""Of 1 − y, the probability that a Pareto interpolant lies under its threshold, which is a divisor."""


def tabulate_pairs(family: DNorm, weights: Floats, sites: Floats) -> tuple[Floats, Floats]:
    """A table of the norm of each place and its interpolant: rising x and N(x, 1), both [place][node]."""
    x, norms = np.full((2, weights.shape[1], NODES + 2), np.nan)
    for places, terms, where in by_stations_that_count(family, weights, sites):
        sampled = is_sampled(family, len(where))
        for part in blocks(len(places), len(where) * (_SAMPLED_NUMBERS if sampled else NODES)):
            if sampled:
                assert isinstance(family, GaussianFamily)
                draws = shared_draws(family, where[:, part], pair_shares(terms[:, part]))
                pair = sampled_pair(draws.reshape(*draws.shape[:2], 1, -1))
            else:
                pair = exact_pair(family, terms[:, part], where[:, part])
            nodes = _nodes(kink_width(pair, part.stop - part.start))
            x[places[part]] = nodes.T
            norms[places[part]] = pair(np.arange(nodes.shape[1]), nodes, np.ones_like(nodes)).T
    return x, norms


def _nodes(width: Floats) -> Floats:
    """Values of x, [node][place], closely spaced around the kink at x = 1, which has that width in log x."""
    width = np.maximum(width, _LEAST_WIDTH)
    steps = np.sinh(np.arcsinh(_REACH / width) * np.linspace(-1, 1, NODES)[:, None])
    kink = NODES // 2
    steps = np.insert(steps, [kink, kink + 1], [[-_BESIDE_KINK], [_BESIDE_KINK]], axis=0)
    return np.asarray(np.exp(width * steps))


def interpolant_law(x: Floats, norms: Floats, y: Floats, censored: Bools, pareto: bool) -> Floats:
    """Tables of log z for interpolants −y [case]; a censored one is only known to lie under that."""
    y = np.clip(y, *_INTERPOLANT_LIMITS)[:, None]
    censored = censored[:, None]
    slopes = np.diff(norms, axis=1) / np.diff(x, axis=1)
    partial = norms[:, :-1] - x[:, :-1] * slopes  # Euler's identity, between the nodes
    middle = np.sqrt(x[:, 1:] * x[:, :-1])
    joint = y * (partial + middle * slopes)
    if pareto:
        cdf = np.where(censored, (1 - joint) / np.maximum(1 - y, _LEAST_CENSORED), partial)
    else:
        cdf = np.exp(y - joint) * np.where(censored, 1, partial)
    return from_cdf(-np.log(y * middle)[:, ::-1], cdf[:, ::-1])
