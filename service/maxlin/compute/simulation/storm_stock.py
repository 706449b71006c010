"""How many of some places are topped, where storms come as a Poisson process whose shapes the D-norm gives.

A place's *rate* is the mean number of storms that top it. The mean number that top any of the places is the
D-norm of their rates, so none is topped with the chance exp(−‖rates‖).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.dnorms import sampling
from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.numerics.arrays import TINY, Floats, Ints, blocks

_STOCK_NUMBERS = 2**22
_STOCK_LIMITS = 2048, 2**16
"""A stock holds about that many numbers, within these numbers of storms. A norm is then good to about 1 %."""
_LIVES = 200, 20_000
_STORMS_IN_ALL = 300_000
"""So many storms are dealt out to simulated stretches of time, whose number stays within those limits."""


def stock_size(places: int) -> int:
    return int(np.clip(_STOCK_NUMBERS // places, *_STOCK_LIMITS))


@dataclass(frozen=True, eq=False)
class StormStock:
    """Storms that each top one place, which is chosen in proportion to its rate. No rate may be infinite."""

    family: DNorm
    points: Floats
    rates: Floats
    rng: np.random.Generator

    @cached_property
    def _topped(self) -> Ints:
        """One place for each storm, by systematic sampling."""
        size = stock_size(len(self.points))
        marks = (np.arange(size) + self.rng.random()) / size * self.rates.sum()
        places = np.minimum(np.searchsorted(np.cumsum(self.rates), marks), len(self.rates) - 1)
        return self.rng.permutation(places)

    @cached_property
    def _shapes(self) -> Floats:
        """The storms' extremal functions, [storm][place]."""
        return self.family.extremal_functions(self.points, self.rng)(self._topped)

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.maximum(self._shapes @ self.rates, TINY) / self.rates.sum())

    def norms(self, rates: Floats, storms: int | None = None) -> Floats:
        """The norms of any rates [case][place]. With `storms`, each is rough, from its own few of the
        stock."""
        if not sampling.is_sampled(self.family, len(self.points)):
            return self.family.norm(np.maximum(rates.T, TINY), self.points[:, None])
        size = len(self._topped)
        norms = np.empty(len(rates))
        for case, own in enumerate(rates):
            some = slice(None) if storms is None else (case * storms + np.arange(storms)) % size
            norms[case] = np.mean((self._shapes[some] * own).max(axis=1) / self._sizes[some])
        return np.clip(norms, rates.max(axis=1), rates.sum(axis=1))

    def counts(self, norm: float) -> Floats:
        """The chances that 0, 1, 2 and so on of the places are topped, if storms top any `norm` times."""
        peaks = self.rng.random(len(self._topped)) * self.rates[self._topped]
        hits = self._shapes * self.rates >= peaks[:, None]
        hits[np.arange(len(hits)), self._topped] = True
        # A storm that tops several places could have been chosen through each of them.
        weights = 1 / hits.sum(axis=1)
        packed = np.packbits(hits, axis=1)
        found = np.zeros(len(self.points) + 1)
        storms = self._storms_given_one(norm)
        for part in blocks(len(storms), int(1 + norm) * packed.shape[1], _STOCK_NUMBERS):
            chosen = self.rng.choice(len(hits), storms[part].sum(), p=weights / weights.sum())
            topped = np.bitwise_or.reduceat(packed[chosen], np.cumsum(storms[part]) - storms[part])
            found += np.bincount(np.bitwise_count(topped).sum(axis=1, dtype=np.intp), minlength=len(found))
        found *= -np.expm1(-norm) / found.sum()
        found[0] = np.exp(-norm)
        return found

    def _storms_given_one(self, norm: float) -> Ints:
        """The number of storms in each simulated stretch that has any: its first, and those in the rest."""
        lives = int(np.clip(_STORMS_IN_ALL / (1 + norm), *_LIVES))
        first = -np.log1p(self.rng.random(lives) * np.expm1(-norm))
        return np.asarray(1 + self.rng.poisson(np.maximum(norm - first, 0)))
