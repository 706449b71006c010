"""GEV and GPD fits of every station at once: L-moment starts, then Newton's method.

Parameters are [location, log scale, shape][station]. A GPD's location is its threshold and stays put.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from maxlin.compute.numerics.arrays import Bools, Floats

SHAPE_LIMITS = (-0.9, 1.0)
"""Under −1 the likelihood has no maximum, and over 1 the law has no mean."""

POOLED_LIMITS = (-0.6, 0.7)


class Optimum(NamedTuple):
    parameters: Floats
    loglik: Floats
    converged: Bools


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings [time][station] scaled to about unit size; for a GPD, excesses over the thresholds."""

    x: Floats
    gpd: bool

    @property
    def counts(self) -> Floats:
        return np.asarray(np.isfinite(self.x).sum(axis=0).astype(float))

    @cached_property
    def censored(self) -> Bools:
        """Readings tied at their station's minimum, where over a tenth of them are, as zeros may be.

        They have no density, and count as lying at or under that level.
        """
        tied = self.x == np.fmin.reduce(self.x, axis=0)
        ties = tied.sum(axis=0)
        return np.asarray(
            tied & (ties > np.maximum(self.counts / 10, 2)) & (ties < self.counts) & (not self.gpd)
        )

    def l_moments(self) -> Floats:
        """Each station's first three L-moments, [moment][station]; NaN where a record is too short."""
        n = self.counts
        i = np.arange(len(self.x))[:, None]
        x = np.nan_to_num(np.sort(self.x, axis=0))
        b0 = x.sum(axis=0) / n
        b1 = (x * i).sum(axis=0) / (n * (n - 1))
        b2 = (x * i * (i - 1)).sum(axis=0) / (n * (n - 1) * (n - 2))
        return np.array([b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0])

    def shapes(self) -> tuple[float, Floats]:
        """Hosking's estimates from the stations' mean L-moment ratio, and from each one's own or NaN."""
        first, second, third = self.l_moments()
        ratio = second / first if self.gpd else third / second
        known = np.isfinite(ratio) & (second > 1e-9)
        if not known.any():
            return 0.0, np.full(len(known), np.nan)
        if not self.gpd:  # a short sample's skewness is too small, by about 4 (τ₄ − 0.1) / n
            mean = np.average(ratio[known], weights=self.counts[known])
            ratio = ratio + 4 * (0.007 + 0.11 * mean + 0.85 * mean**2) / np.maximum(self.counts, 15)
        ratios = np.append(
            np.average(ratio[known], weights=self.counts[known]), np.where(known, ratio, np.nan)
        )
        c = 2 / (3 + ratios) - np.log(2) / np.log(3)
        shapes = np.clip(2 - 1 / ratios if self.gpd else -7.859 * c - 2.9554 * c * c, *POOLED_LIMITS)
        return float(shapes[0]), shapes[1:]

    def by_l_moments(self, shape: Floats | float) -> Floats:
        """Parameters with that shape. A record without spread gets the scale 1, that of its units."""
        first, second, _ = self.l_moments()
        xi = np.where(np.abs(shape) > 1e-6, shape, 1e-6)
        gamma = special.gamma(1 - xi)
        scale = first * (1 - xi) if self.gpd else second * xi / ((2**xi - 1) * gamma)
        scale = np.where(scale > 1e-9, scale, 1)
        location = 0 * scale if self.gpd else np.nan_to_num(first) - scale * (gamma - 1) / xi
        return np.array([location, np.log(scale), np.full(len(scale), shape)])

    @property
    def has_heaps(self) -> bool:
        """Whether ties are so common that they would mislead L-moments."""
        return bool(self.censored.sum() > self.counts.sum() / 20)

    def inside(self, parameters: Floats) -> Floats:
        """The parameters, with scales widened until every reading is possible."""
        needed = np.fmax.reduce(-parameters[2] * (self.x - parameters[0]), axis=0, initial=1e-300)
        return np.array([parameters[0], np.maximum(parameters[1], np.log(1.1 * needed)), parameters[2]])

    def loglik(self, parameters: Floats) -> Floats:
        reduced = (self.x - parameters[0]) * np.exp(-parameters[1])
        shape = parameters[2]
        y = _gumbel_scale(reduced, shape)
        logs = ~self.censored * (-parameters[1] - (1 + shape) * y) - (0 if self.gpd else np.exp(-y))
        return np.where((shape * reduced <= -1).any(axis=0), -np.inf, np.nansum(logs, axis=0))

    def scores(self, parameters: Floats) -> Floats:
        """The gradient of each reading's log-likelihood, [parameter][time][station]."""
        scale = np.exp(parameters[1])
        shape = parameters[2]
        reduced = (self.x - parameters[0]) / scale
        y = _gumbel_scale(reduced, shape)
        slope = 1 / (1 + shape * reduced)
        by_y = (0 if self.gpd else np.exp(-y)) - ~self.censored * (1 + shape)
        by_shape = np.where(np.abs(shape) < 1e-6, -(reduced**2) / 2, (reduced * slope - y) / shape)
        by_location = -by_y * slope
        seen = ~self.censored
        return np.array([by_location / scale, by_location * reduced - seen, by_y * by_shape - seen * y])


def _gumbel_scale(reduced: Floats, shape: Floats) -> Floats:
    return np.where(shape == 0, reduced, np.log1p(shape * reduced) / shape)


def maximise(sample: Sample, start: Floats, free: list[int], anchor: float) -> Optimum:
    """Each station's maximum over the `free` rows of the parameters.

    `anchor` is the precision of a prior that holds the log scale to its start: with ties, or with two
    or three readings, the likelihood alone would shrink the scale to nothing.
    """

    def objective(parameters: Floats) -> Floats:
        return np.asarray(sample.loglik(parameters) - anchor * (parameters[1] - start[1]) ** 2 / 2)

    def gradient(parameters: Floats) -> Floats:
        total: Floats = np.nansum(sample.scores(parameters), axis=1)
        total[1] -= anchor * (parameters[1] - start[1])
        return total[free]

    parameters = sample.inside(start)
    value = objective(parameters)
    done = np.zeros(start.shape[1], bool)
    gain = np.zeros(len(done))
    for _ in range(60):
        slope = gradient(parameters)
        step = np.einsum("sij,js->is", inverse_curvature(gradient, parameters, free), slope)
        gain = (step * slope).sum(axis=0)
        done |= ~(gain > 1e-10)
        waiting = ~done
        step /= np.maximum(np.abs(step).max(axis=0), 1)
        for halvings in range(12):
            if not waiting.any():
                break
            trial = parameters.copy()
            trial[free] += step * 0.4**halvings
            trial[1:] = np.clip(trial[1:].T, (start[1].min() - 5, SHAPE_LIMITS[0]), (50, SHAPE_LIMITS[1])).T
            reached = objective(trial)
            better = waiting & (reached > value)
            parameters[:, better] = trial[:, better]
            value[better] = reached[better]
            waiting &= ~better
        done |= waiting
        if done.all():
            break
    return Optimum(parameters, value, gain < 1e-4)


def inverse_curvature(gradient: Callable[[Floats], Floats], parameters: Floats, free: list[int]) -> Floats:
    """The inverse of minus the Hessian, made positive definite, as [station][free][free]."""
    steps = 1e-6 * np.eye(3)[free, :, None]
    slope = gradient(parameters)
    hessian = np.array([slope - gradient(parameters + step) for step in steps]).transpose(2, 0, 1) / 1e-6
    values, vectors = np.linalg.eigh(
        np.nan_to_num(hessian + hessian.transpose(0, 2, 1), posinf=0, neginf=0) / 2
    )
    return np.asarray(
        np.matmul(vectors / np.maximum(np.abs(values), 1e-3)[:, None], vectors.transpose(0, 2, 1))
    )


def fit_each(sample: Sample) -> Optimum:
    """Plain maximum likelihood, from the better of two starts."""
    free = [1, 2] if sample.gpd else [0, 1, 2]
    first, second = (maximise(sample, sample.by_l_moments(s), free, 0) for s in (sample.shapes()[0], 0.0))
    better = second.loglik > first.loglik
    return Optimum(*(np.where(better, b, a) for a, b in zip(first, second, strict=True)))


def fit_pooled(sample: Sample, shape: Floats | float) -> Optimum:
    """Location and scale for given shapes; L-moments where that fails."""
    start = sample.by_l_moments(shape)
    found = maximise(sample, start, [1] if sample.gpd else [0, 1], anchor=4)
    sound = found.converged & (sample.counts >= 3) & (np.fmax.reduce(sample.x) > np.fmin.reduce(sample.x))
    return Optimum(np.where(sound, found.parameters, start), found.loglik, sound)


def pooled_shape(sample: Sample) -> float:
    """The network's shape: by L-moments, or by profile likelihood where ties would mislead those."""
    if not sample.has_heaps:
        return sample.shapes()[0]
    varies = np.fmax.reduce(sample.x) > np.fmin.reduce(sample.x)

    def cost(shape: float) -> float:
        return -float(sample.loglik(fit_pooled(sample, shape).parameters)[varies].clip(-1e6).sum())

    return float(
        optimize.minimize_scalar(cost, bounds=POOLED_LIMITS, method="bounded", options={"xatol": 0.01}).x
    )
