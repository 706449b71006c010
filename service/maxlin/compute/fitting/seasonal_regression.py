"""Each station's regression on the cycles, shrunk toward its region's by as much as the history asks.

A few years of a persistent variable show little but their own weather. Taken for a station's season, that
weather would come back in every later year, and set the station apart from the neighbours that predict it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.cycles import ANNUAL_TERMS, FREQUENCIES
from maxlin.compute.numerics.neighbours import membership

_REGION = 24
"""So many of the nearest stations make up a station's region."""
_PRIOR_ANNUAL = 250
"""What the region's annual cycle counts for at each station, in readings."""
_PRIOR_DAILY = 15
"""The same for the daily cycle, whatever the persistence: it is seen anew every day."""
_PRIOR_FLAT = 15
"""What having no annual cycle counts for in a whole region, in readings."""
_PRIOR_CONSTANT = 1e-3
"""The same for a regression's constant: next to nothing, but a station without readings can be solved."""
_ROUGHNESS = 5e-4
"""The penalty on a wave, times its frequency to the fourth. It keeps the cycles sane where no data are."""
_RIDGE = 1e-5
"""The penalty on every term, so that one which the data never show comes out as 0."""
_NO_COUNT = 1e-9
"""Stands in for a count of 0 in a divisor."""


class _Sums(NamedTuple):
    """All that weighted least squares need of some rows. The first axis is the station."""

    products: Floats
    right: Floats

    @classmethod
    def of(cls, basis: Floats, values: Floats, weights: Floats) -> "_Sums":
        terms = len(basis)
        products = weights.T @ (basis[:, None] * basis).reshape(terms**2, -1).T
        return cls(products.reshape(-1, terms, terms), (basis @ (weights * values)).T)

    @property
    def counts(self) -> Floats:
        return self.products[:, 0, 0]

    def pooled(self, members: sparse.csr_array) -> "_Sums":
        """For each station, the sums of its `members` together."""
        return _Sums(*((members @ array.reshape(len(array), -1)).reshape(array.shape) for array in self))

    def solve(self, prior_count: float, prior: Floats | float = 0.0) -> Floats:
        """The coefficients [station][term], of which the annual ones are held to the `prior` by that
        count."""
        terms = self.right.shape[1]
        prior = np.broadcast_to(prior, self.right.shape)
        prior_counts = np.where(np.arange(terms) < ANNUAL_TERMS, prior_count, _PRIOR_DAILY)
        prior_counts[0] = _PRIOR_CONSTANT
        roughness = np.diag(_ROUGHNESS * FREQUENCIES[:terms] ** 4 + _RIDGE)
        precision = self.products + roughness * self.counts[:, None, None] + np.diag(prior_counts)
        unexplained = self.right - (self.products @ prior[:, :, None])[:, :, 0]
        return np.asarray(prior + np.linalg.solve(precision, unexplained[:, :, None])[:, :, 0])


@dataclass(frozen=True, eq=False)
class SeasonalRegression:
    """Methods take values [time][station], and their weights."""

    basis: Floats
    """[term][time], with the constant first."""
    points: Floats
    caution: float
    """The factor on the annual prior, as `prior_factor` gives it."""

    def fit(self, values: Floats, weights: Floats) -> Floats:
        """The coefficients, [term][station]."""
        counts = weights.sum(axis=0)
        totals = (weights * values).sum(axis=0)
        means = np.where(
            counts > 0, totals / np.maximum(counts, _NO_COUNT), totals.sum() / (counts.sum() + TINY)
        )
        centred = np.where(weights > 0, values - means, 0)
        sums = _Sums.of(self.basis, centred, weights)
        regional = sums.pooled(membership(self.points, _REGION)).solve(_PRIOR_FLAT)
        coefficients = sums.solve(_PRIOR_ANNUAL * self.caution, regional).T
        coefficients[0] += means
        return coefficients
