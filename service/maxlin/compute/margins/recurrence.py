"""How often a level recurs: from return periods to probabilities and levels, and back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np
from scipy import special

from maxlin.compute.margins.laws import RATE, Margins
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.cycles import ALL_MONTHS, YEAR_DAYS

M = TypeVar("M", bound=Margins, covariant=True)

_JOIN = -np.log2(np.log(2))
"""From 1 to 2 years, the number of storms falls as this power of the period: from 1 to log 2."""


def storms_a_year(years: Floats) -> Floats:
    """The mean number of storms a year over the level that has this return period T.

    Up to 1 year, that level is topped 1 / T times a year. From 2 years on, it is topped by the year's maximum
    with probability 1 / T, as in a fit to annual maxima. That rule has no answer at 1 year, so a power law
    joins the two.
    """
    rare = storms_under_annual_maxima(np.maximum(years, 2))
    return np.select([years <= 1, years < 2], [1 / years, years**-_JOIN], rare)


def storms_under_annual_maxima(years: Floats) -> Floats:
    """The mean number of storms a year over a level that one in so many annual maxima tops."""
    return np.asarray(-np.log1p(-1 / years))


def return_period(storms: Floats) -> Floats:
    """The inverse of `storms_a_year`."""
    joined = storms ** (-1 / _JOIN)
    return np.select([storms >= 1, storms > np.log(2)], [1 / storms, joined], -1 / np.expm1(-storms))


@dataclass(frozen=True, eq=False)
class Recurrence(ABC, Generic[M]):
    """How often the levels of some margins are topped.

    A probability is always that with which one step of the history tops a level. Return periods are in years,
    or in steps where the length of a step is not known.
    """

    margins: M

    searches: ClassVar[bool] = False
    """Whether each level has to be searched for, which takes far longer than a formula."""

    @property
    def covered_months(self) -> tuple[int, ...]:
        """The months that the history has seen."""
        return ALL_MONTHS

    def in_year_of(self, time: float) -> Self:
        """The same with any trend held at one time; NaN holds it at the history's last."""
        return replace(self, margins=self.margins.in_year_of(time))

    @property
    def without_tide(self) -> "Recurrence[Margins]":
        """That of the readings less their tide; itself if they have none."""
        return self

    def tide_left(self, parameters: Floats, steps: int) -> Floats:
        """The share of the tide's size that a mean over so many steps keeps, at places with these
        parameters."""
        return np.zeros(parameters.shape[1])

    def means(self, parameters: Floats) -> Floats:
        """The mean of all readings at places with these parameters; NaN for margins of extremes alone."""
        return np.full(parameters.shape[1], np.nan)

    @abstractmethod
    def probabilities(self, years: Floats) -> Floats:
        """The probabilities of the levels with these return periods."""

    def storms(self, years: Floats) -> Floats:
        """The mean number of storms a year over the levels with these return periods."""
        return storms_a_year(years)

    @abstractmethod
    def levels(self, parameters: Floats, probabilities: Floats) -> Floats:
        """The levels with these probabilities at places with these parameters, [probability][place]."""

    @abstractmethod
    def return_periods(self, readings: Floats, times: Floats) -> Floats:
        """The return periods of the stations' readings [row][station], each judged by its own year."""

    @abstractmethod
    def return_periods_at(self, parameters: Floats, values: Floats, times: Floats) -> Floats:
        """The return period of one value, with its time, at each of the places that have these parameters."""

    @abstractmethod
    def maxima(self, readings: Floats, times: Floats | None) -> Floats:
        """The maxima [block][station] of a history, which a return-level curve is drawn through."""

    @abstractmethod
    def probabilities_among_maxima(self, periods: Floats) -> Floats:
        """The probabilities of the levels that one in so many of the `maxima` tops."""

    @abstractmethod
    def scores_among_maxima(self, probabilities: Floats) -> Floats:
        """The normal scores that the levels with these probabilities have among the `maxima`."""

    @property
    @abstractmethod
    def maxima_are_annual(self) -> bool: ...

    @property
    def shortest_period(self) -> float:
        """The return period among the `maxima` under which the margins give no level."""
        return 1 / float(self.margins.parameters[RATE].min()) if self.margins.censors else 1.0


@dataclass(frozen=True, eq=False)
class BlockRecurrence(Recurrence[Margins]):
    """For the maxima of blocks, or for single events, which are independent of each other."""

    step: float | None = None
    """The length of a block in days."""

    @property
    def _blocks_a_year(self) -> float:
        return YEAR_DAYS / (self.step or YEAR_DAYS)

    def probabilities(self, years: Floats) -> Floats:
        if self._blocks_a_year <= 1:
            return np.asarray(1 / (years * self._blocks_a_year))
        return np.asarray(-np.expm1(-storms_a_year(years) / self._blocks_a_year))

    def storms(self, years: Floats) -> Floats:
        return np.asarray(-np.log1p(-np.minimum(self.probabilities(years), 1)) * self._blocks_a_year)

    def levels(self, parameters: Floats, probabilities: Floats) -> Floats:
        law = self.margins.when(parameters, np.array([np.nan]))
        levels = self.margins.restore(self.margins.exceeded_with(probabilities)[:, None], law)
        return np.broadcast_to(levels, (len(probabilities), parameters.shape[1]))

    def return_periods(self, readings: Floats, times: Floats) -> Floats:
        """Under a GPD's threshold they are NaN."""
        given = self.margins.standardise(readings, times)
        log_below = np.minimum(self.margins.log_below(given.values), -TINY)
        if given.censored is not None:
            log_below = np.where(given.censored, np.nan, log_below)
        if self._blocks_a_year <= 1:
            return np.asarray(-1 / np.expm1(log_below) / self._blocks_a_year)
        return return_period(-log_below * self._blocks_a_year)

    def return_periods_at(self, parameters: Floats, values: Floats, times: Floats) -> Floats:
        own = replace(self.margins, parameters=self.margins.when(parameters, times), trend=None)
        return np.asarray(replace(self, margins=own).return_periods(values[None], times[:1])[0])

    def maxima(self, readings: Floats, times: Floats | None) -> Floats:
        return readings

    def probabilities_among_maxima(self, periods: Floats) -> Floats:
        return 1 / periods

    def scores_among_maxima(self, probabilities: Floats) -> Floats:
        return -special.ndtri(probabilities)

    @property
    def maxima_are_annual(self) -> bool:
        return self.step == YEAR_DAYS
