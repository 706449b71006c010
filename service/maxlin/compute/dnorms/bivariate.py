"""Families for two sites only, and the chain that strings such pairs along a line."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from maxlin.compute.dnorms.base import DNorm, Draw, Reach
from maxlin.compute.dnorms.exchangeable import power_norm
from maxlin.compute.numerics.arrays import TINY, Floats, Ints

_LOG_REACH = 16.0
"""Beyond ratios with this logarithm, a difference quotient has no digits left."""
_HALVINGS = 24
_STEP = 1e-5
"""A ratio is found by bisection, from differences over this share of it."""


class Bivariate(DNorm):
    @property
    def reach(self) -> Reach:
        return Reach.PAIR

    @abstractmethod
    def pair(self, x: Floats, y: Floats) -> Floats:
        """‖(x, y)‖, where x belongs to the lower location."""

    def norm(self, x: Floats, sites: Floats) -> Floats:
        return self.pair(x[0], x[1])

    def extremal_functions(self, sites: Floats, rng: np.random.Generator) -> Draw:
        """The generator follows from the norm: tilted by Z_0, P(Z_1 / Z_0 ≤ y) = ∂‖(y, 1)‖ / ∂y."""

        def draw(tilted: Ints) -> Floats:
            first = tilted == 0
            levels = rng.random(len(tilted))

            def along(y: Floats) -> Floats:
                return self.pair(np.where(first, y, 1), np.where(first, 1, y))

            logs = np.zeros(len(tilted))
            for step in _LOG_REACH * 0.5 ** np.arange(1, _HALVINGS + 1):
                y = np.exp(logs)
                slope = (along(y * (1 + _STEP)) - along(y * (1 - _STEP))) / (2 * _STEP * y)
                logs += np.where(slope < levels, step, -step)
            ratio = np.where(logs < _STEP - _LOG_REACH, 0, np.exp(logs))
            return np.stack([np.where(first, 1, ratio), np.where(first, ratio, 1)], axis=1)

        return draw


@dataclass(frozen=True)
class AsymmetricLogisticNorm(Bivariate):
    """(1 − a)x + (1 − b)y + ‖(ax, by)‖_λ."""

    power: float
    a: float
    b: float

    def pair(self, x: Floats, y: Floats) -> Floats:
        shared = power_norm(np.stack([self.a * x, self.b * y]), self.power)
        return (1 - self.a) * x + (1 - self.b) * y + shared


@dataclass(frozen=True)
class NegativeLogisticNorm(Bivariate):
    """x + y − (x^−θ + y^−θ)^(−1/θ)."""

    theta: float

    def pair(self, x: Floats, y: Floats) -> Floats:
        low = np.minimum(x, y)
        high = np.maximum(np.maximum(x, y), TINY)
        return x + y - low * (1 + (low / high) ** self.theta) ** (-1 / self.theta)


@dataclass(frozen=True)
class HuslerReissNorm(Bivariate):
    """x Φ(a/2 + log(x/y)/a) + y Φ(a/2 + log(y/x)/a)."""

    a: float

    def pair(self, x: Floats, y: Floats) -> Floats:
        return husler_reiss(x, y, self.a)


def husler_reiss(x: Floats, y: Floats, a: Floats | float) -> Floats:
    score = np.log((x + TINY) / (y + TINY)) / a + a / 2
    return x * special.ndtr(score) + y * special.ndtr(a - score)


@dataclass(frozen=True)
class PickandsNorm(Bivariate):
    """(x + y) A(y / (x + y)) for a piecewise linear A."""

    knots: tuple[float, ...]
    heights: tuple[float, ...]

    def pair(self, x: Floats, y: Floats) -> Floats:
        return (x + y) * np.interp(y / np.maximum(x + y, TINY), self.knots, self.heights)


def chained(families: Sequence[DNorm], sites: Floats, rng: np.random.Generator) -> Draw:
    """Extremal functions at sites from low to high, of which only neighbours have a known norm.

    A function walks outwards from its tilted site by independent ratios. This Markov chain has the
    given norm in every segment, and adds no other dependence.
    """
    pairs = [family.extremal_functions(sites[i : i + 2], rng) for i, family in enumerate(families)]

    def draw(tilted: Ints) -> Floats:
        up, down = np.ones((2, len(tilted), len(sites)))
        for i, pair in enumerate(pairs):
            leftwards = tilted > i
            ratios = pair(leftwards.astype(np.intp))
            down[:, i] = np.where(leftwards, ratios[:, 0], 1)
            up[:, i + 1] = np.where(leftwards, 1, ratios[:, 1])
        return np.cumprod(up, axis=1) * np.cumprod(down[:, ::-1], axis=1)[:, ::-1]

    return draw
