"""Sites whose usual level is unlike their neighbours', as a summit's wind is.

A few of them can carry most of the error of a map. Kriged like the others, each would lift the places around
it, and all would widen every interval, also on the plain where each place is like the next.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.neighbours import membership
from maxlin.compute.numerics.universal_kriging import Kriging

_ODD = 3.0
"""A site is odd as far as its error is over so many ordinary ones."""
_ROUNDS = 4
"""Odd sites side by side hide each other, so they are sought again with those already found held back."""
_PRIOR_SITES = 4
"""The mean square counts for so many sites in the ordinary error, since the median of a few is unsteady."""
_NEIGHBOURS = 4
_PRIOR_NETWORK = 2
"""A place's error is like that of so many nearest stations, and the whole network counts for so many more."""
_OWN_SIDE = 0.5
_BLUR = 0.4
"""Each station's error stands for a logistic law. Its centre is the first share of that error, and its scale
the second share of that and an ordinary error together. These four figures are empirical choices."""
ERROR_SCORES = np.array([-4, -3, -2.2, -1.4, -0.6, 0, 0.6, 1.4, 2.2, 3, 4])
_GRID = np.sinh(np.linspace(-6, 6, 241))
"""In ordinary errors."""


@dataclass(frozen=True, eq=False)
class OddSites:
    """A kriging in which some stations have a part of their own, which is not passed on to other places."""

    kriging: Kriging
    levels: Floats
    """The stations' mean levels."""
    own_variances: Floats

    @classmethod
    def find(cls, kriging: Kriging, levels: Floats) -> "OddSites":
        """None is odd, unless holding them back predicts each station better from the others."""
        plain = cls(kriging, levels, np.zeros(len(levels)))
        found = plain
        for _ in range(_ROUNDS):
            errors, deviations = found._level_errors
            excess = (errors / (_ODD * _ordinary(errors / deviations))) ** 2 - deviations**2
            found = replace(plain, own_variances=np.maximum(excess, 0))
        return min(plain, found, key=lambda sites: np.abs(sites._level_errors[0]).mean())

    def own_parts(self, values: Floats) -> Floats:
        """The parts of values [station][…] that are not passed on."""
        own = np.zeros(values.shape)
        own[self.own_variances > 0] = self._gain @ values
        return own

    def leave_each_out(self, values: Floats) -> tuple[Floats, Floats]:
        """As in `Kriging`. The variance is that of a site which is not odd."""
        passed_on = values - self.own_parts(values)
        means, variances = self.kriging.leave_each_out(passed_on)
        lost = (self.kriging.precision[self.own_variances > 0] * self._gain).sum(axis=0) * variances
        growth = 1 / np.maximum(1 - lost, TINY)
        residuals = (growth * (passed_on - means).T).T
        return values - residuals, np.maximum(growth * variances - self.own_variances, variances)

    @cached_property
    def errors(self) -> Floats:
        """The quantiles at `ERROR_SCORES` of the error around each station, in kriging deviations and about
        their median, as [score][station]. They come from the other stations alone."""
        errors = np.divide(*self._level_errors)
        unit = _ordinary(errors)
        errors = errors[:, None] / unit
        laws = special.expit((_GRID - _OWN_SIDE * errors) / (_BLUR * np.hypot(1, errors)))
        nearest = membership(self.kriging.stations, 1 + _NEIGHBOURS) @ laws - laws
        network = (laws.sum(axis=0) - laws) / (len(laws) - 1)
        pooled = nearest + _PRIOR_NETWORK * network
        levels = special.ndtr(ERROR_SCORES)
        quantiles = np.array([np.interp(levels * law[-1], law, _GRID) for law in pooled]).T
        return np.asarray(unit * (quantiles - quantiles[len(levels) // 2]))

    @cached_property
    def _gain(self) -> Floats:
        """The matrix from the stations' values to the odd ones' own parts."""
        odd = self.own_variances > 0
        rows = self.kriging.precision[odd]
        return np.linalg.solve(rows[:, odd] + np.diag(1 / self.own_variances[odd]), rows)

    @cached_property
    def _level_errors(self) -> tuple[Floats, Floats]:
        """Each station's level less the others' prediction of it, and the kriging deviation."""
        expected, variances = self.leave_each_out(self.levels)
        return self.levels - expected, np.sqrt(variances)


def _ordinary(errors: Floats) -> float:
    """The standard deviation of the errors, as if none were odd."""
    robust = np.median(np.abs(errors)) / special.ndtri(0.75)
    share = _PRIOR_SITES / (_PRIOR_SITES + len(errors))
    return float((1 - share) * robust + share * np.sqrt(np.mean(errors**2)) + TINY)
