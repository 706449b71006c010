"""The pairwise likelihood of a history, in terms of one number for each pair of stations."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks

Terms: TypeAlias = Callable[[Floats, Ints, Floats], tuple[Floats, Floats, Floats]]
"""From (a number for each pair, each observation's pair, d = log(z₂/z₁)) to (P₁, P₂, ∂P₁/∂d),
where the pair's norm at (1/z₁, 1/z₂) is P₁/z₁ + P₂/z₂."""

SeveralTerms: TypeAlias = Callable[[Floats, Ints, Floats], list[tuple[Floats, Floats, Floats]]]

ALL_PAIRS_UP_TO = 100
_NEAR_OBSERVATIONS = 300_000


def pair_count(stations: int, times: float) -> int:
    """About how many pairs of stations enter the likelihood of a history of this size."""
    every = stations * (stations - 1) // 2
    if stations <= ALL_PAIRS_UP_TO and every * times <= 4 * _NEAR_OBSERVATIONS:
        return every
    return int(min(every, stations * np.clip(_NEAR_OBSERVATIONS / (stations * times), 3, 15)))


def choose_pairs(points: Floats, times: float) -> Ints:
    """The pairs to fit, [2][pair]: all in a small network, and the near ones in a large one."""
    count = len(points)
    wanted = pair_count(len(points), times)
    if wanted == count * (count - 1) // 2:
        return np.array(np.triu_indices(count, 1))
    near = np.asarray(KDTree(points).query(points, min(count, 2 * wanted // count))[1])[:, 1:]
    pairs = np.sort([np.repeat(np.arange(count), near.shape[1]), near.ravel()], axis=0)
    return np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)


class PairData:
    """The observations of pairs, flattened. All times at which a pair is censored count as one."""

    def __init__(self, log_z: Floats, censored: Bools | None, pairs: Ints, pareto: bool) -> None:
        self.pairs = pairs
        self.log_z = log_z
        self.censored = censored
        self.pareto = pareto
        known = ~np.isnan(log_z)
        both = known[:, pairs[0]] & known[:, pairs[1]]
        self._hidden = None if censored is None else both & censored[:, pairs[0]] & censored[:, pairs[1]]
        self.time, self.pair = np.nonzero(both if self._hidden is None else both & ~self._hidden)
        self.single = len(self.time)
        """The observations up to here belong to one time each."""
        self.weights = np.ones(self.single)
        if self._hidden is not None:
            some = np.flatnonzero(self._hidden.any(axis=0))
            self.time = np.concatenate([self.time, self._hidden.argmax(axis=0)[some]])
            self.pair = np.concatenate([self.pair, some])
            self.weights = np.concatenate([self.weights, self._hidden.sum(axis=0)[some]])
        self.stations = pairs[:, self.pair]
        self._logs = log_z[self.time, self.stations]
        self._x = np.exp(-self._logs)
        self._seen = None if censored is None else ~censored[self.time, self.stations]

    def log_density(self, terms: Terms, numbers: Floats, nudge: tuple[float, float] = (0, 0)) -> Floats:
        """Each observation's log density on the unit Fréchet scale; `nudge` is added to its log z."""
        return np.asarray(self.log_densities(lambda *given: [terms(*given)], numbers, nudge)[0])

    def log_densities(self, terms: SeveralTerms, numbers: Floats, nudge: tuple[float, float]) -> Floats:
        """The same for several sets of terms, [set][observation]."""
        results = []
        for part in blocks(len(self.pair), 4):
            first, second = self._logs[:, part]
            x1, x2 = self._x[:, part]
            if any(nudge):
                first = first + nudge[0]
                second = second + nudge[1]
                x1 = x1 * np.exp(-nudge[0])
                x2 = x2 * np.exp(-nudge[1])
            seen1, seen2 = (True, True) if self._seen is None else self._seen[:, part]
            jacobian = 2 * (first * seen1 + second * seen2)
            logs = []
            for p1, p2, mixed in terms(numbers, self.pair[part], second - first):
                norm = x1 * p1 + x2 * p2
                density = mixed / x2 if self.pareto else mixed / x2 + p1 * p2
                if self._seen is not None:
                    neither = np.maximum(1 - norm, 1e-6) if self.pareto else 1
                    density = np.where(seen1, np.where(seen2, density, p1), np.where(seen2, p2, neither))
                logs.append(np.log(density + 1e-300) - jacobian - (0 if self.pareto else norm))
            results.append(logs)
        return np.asarray(np.concatenate(results, axis=1))

    def by_pair(self, values: Floats) -> Floats:
        return np.bincount(self.pair, self.weights * values, self.pairs.shape[1]).astype(float)

    def by_time(self, values: Floats) -> Floats:
        """Sums of [observation][column] as [time][column]."""
        times = len(self.log_z)
        single = self.single
        sums: Floats = np.array(
            [np.bincount(self.time[:single], column, times) for column in values[:single].T], float
        ).T
        if self._hidden is not None:
            for rows in blocks(times, self._hidden.shape[1], 2**20):
                sums[rows] += self._hidden[rows][:, self.pair[single:]] @ values[single:]
        return sums

    @cached_property
    def coefficients(self) -> Floats:
        """Each pair's empirical extremal coefficient, or NaN.

        It comes from the F-madogram; for censored data, from the share of joint exceedances.
        """
        first, second = self._x
        if (seen := self._seen) is not None:
            return 2 * self.by_pair(seen.max(axis=0).astype(float)) / self.by_pair(1.0 * seen.sum(axis=0))
        apart = np.abs(first - second if self.pareto else np.exp(-first) - np.exp(-second))
        mean = self.by_pair(apart) / self.by_pair(np.ones(len(apart)))
        return (1 + mean) / (1 - mean)
