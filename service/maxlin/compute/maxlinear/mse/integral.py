"""The one MSE integral, over the D-norm N of the pair (true value, prediction)."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.quadrature import gauss_legendre, integrate

PairNorm: TypeAlias = Callable[[Ints, Floats, Floats], Floats]
"""N(x, y) of the given pairs, for x and y [node][pair]."""

Rule: TypeAlias = Callable[[Callable[[Ints, Floats], Floats], Floats], Floats]

_TOLERANCE = 2e-7
_INDEPENDENT = 1e-8


@cache
def fixed_rule(count: int) -> Rule:
    """Gauss's rule, for sampled or expanded norms, whose noise an adaptive rule would chase in vain."""
    nodes, weights = gauss_legendre(count)

    def rule(integrand: Callable[[Ints, Floats], Floats], tolerance: Floats) -> Floats:
        heights = integrand(np.arange(len(tolerance)), np.repeat(nodes[:, None], len(tolerance), axis=1))
        total: Floats = (weights[:, None] * heights).sum(axis=0)
        return total

    return rule


def kink_width(pair: PairNorm, count: int) -> Floats:
    """About how far in log(y/x) each norm stays apart from max(x, y)."""
    ones = np.ones((1, count))
    excess = np.clip(pair(np.arange(count), ones, ones)[0] - 1, 1e-9, 1)
    return np.asarray(5 * excess / (1 + 4 * excess))


def pair_mse(pair: PairNorm, rate: Floats, threshold: float | None, rule: Rule = integrate) -> Floats:
    """The MSE of predictions whose margins have that rate; N is the norm after rescaling to rate 1.

    With a threshold c it is the Pareto MSE, given that truth and prediction exceed c. That is NaN
    under independence, where they never both do, and if ‖(c, c)‖ > 1.
    """
    width = kink_width(pair, len(rate))
    if threshold is not None:
        return threshold**2 * _pareto(pair, rate, width, threshold, rule)

    def height(which: Ints, r: Floats) -> Floats:
        # 4 − 2∫N(1, u)⁻² du, folded at u = 1 and taken as a difference from the sup-norm's integrand.
        one = np.ones_like(r)
        return 4 - 2 / pair(which, one, r) ** 2 - 2 / pair(which, r, one) ** 2

    standard = np.maximum(_over_ratios(height, width, np.full(len(rate), _TOLERANCE), rule), 0)
    return 2 * (1 - 1 / rate) ** 2 + standard / rate


def _pareto(pair: PairNorm, rate: Floats, width: Floats, threshold: float, rule: Rule) -> Floats:
    """∫₀¹ (4/3 − 2r)(S(r, 1) + S(1, r)) dr / S(1, 1), where S(a, b) = a + b − N(a, b) at rate 1."""

    def joint(which: Ints, a: Floats, b: Floats) -> Floats:
        return a + rate[which] * b - pair(which, a, rate[which] * b)

    ones = np.ones((1, len(rate)))
    both = joint(np.arange(len(rate)), ones, ones)[0]
    # Under strong dependence the terms cancel, so complete dependence is taken out in closed form.
    strong = both > np.minimum(rate, 1) / 2
    complete = np.where(rate < 1, rate * (1 - rate) ** 2, (1 - 1 / rate) ** 2) / 3

    def height(which: Ints, r: Floats) -> Floats:
        one = np.ones_like(r)
        bound = np.minimum(r, rate[which]) + np.minimum(1, rate[which] * r)
        return np.asarray(
            (4 / 3 - 2 * r) * (joint(which, r, one) + joint(which, one, r) - strong[which] * bound)
        )

    width = np.minimum(width + np.abs(np.log(rate)), 1)
    tolerance = _TOLERANCE / 4 * np.maximum(both * width**2, 1e-6)
    total = _over_ratios(height, width, tolerance, rule) + strong * complete
    defined = (both > _INDEPENDENT) & (-threshold * (1 + rate - both) <= 1 + 1e-9)
    return np.where(defined, np.maximum(total, 0) / np.maximum(both, _INDEPENDENT), np.nan)


def _over_ratios(
    height: Callable[[Ints, Floats], Floats], width: Floats, tolerance: Floats, rule: Rule
) -> Floats:
    """∫₀¹ height(r) dr with log r = −width · t / (1 − t), which spreads out the near kink at r = 1."""

    def integrand(which: Ints, t: Floats) -> Floats:
        rest = np.maximum(1 - t, 1e-12)
        r = np.exp(-width[which] * t / rest)
        return np.asarray(height(which, r) * r * width[which] / rest**2)

    return rule(integrand, tolerance)
