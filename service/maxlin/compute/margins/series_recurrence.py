"""How often a level recurs in raw readings, where storms last several steps and come with the season."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from maxlin.compute.margins.laws import LOCATION
from maxlin.compute.margins.recurrence import (
    Recurrence,
    return_period,
    storms_a_year,
    storms_under_annual_maxima,
)
from maxlin.compute.margins.series import DRY, Climate, SeriesMargins
from maxlin.compute.numerics.arrays import Floats, blocks
from maxlin.compute.numerics.cycles import DIURNAL_TERMS, YEAR_DAYS, annual_maxima

_WITHIN_MONTH = 0.25, 0.75
_WITHIN_DAY = np.arange(6) / 6
"""The times at which the year's laws are taken: twice a month and, where that matters, every four hours."""
_HALVINGS = 12
"""They leave so short an interval that a secant finds the level to about seven digits."""
_EXACT_READINGS = 100
"""So many of a station's highest readings get their exact rarity, and so many of the rest. Each would cost a
whole year of laws, so the others are interpolated."""
_FULL_YEAR = 2 / 3
"""A year has a maximum if over this share of its readings are there."""
_ALMOST_ALL = 1 - 1e-9
_BLOCK_NUMBERS = 2**15


@dataclass(frozen=True, eq=False)
class SeriesRecurrence(Recurrence[SeriesMargins]):
    """Adds up the seasons' chances of a reading over a level, and counts each storm once."""

    step: float
    """In days."""
    months: tuple[int, ...]
    """The months that the history covers. Only they count."""
    extremal_index: float = 1.0
    """The number of storms over a high level, as a share of the number of readings over it."""

    searches = True

    @property
    def covered_months(self) -> tuple[int, ...]:
        return self.months

    @property
    def steps_a_year(self) -> float:
        return len(self.months) / 12 * YEAR_DAYS / self.step

    @cached_property
    def _times(self) -> Floats:
        """Times that stand for equal parts of the year."""
        months = np.add.outer(np.array(self.months) - 1, _WITHIN_MONTH).ravel()
        days = np.floor(months * YEAR_DAYS / 12)
        hours = _WITHIN_DAY if self.margins.terms == DIURNAL_TERMS else np.zeros(1)
        return np.asarray(np.add.outer(days, hours).ravel())

    @property
    def _counted(self) -> float:
        """The share of the steps whose readings the laws describe. No other counts as topping a level."""
        return 1.0

    @cached_property
    def _weights(self) -> Floats | None:
        """Those of the laws, unless they are equal."""
        return None

    @property
    def _held_margins(self) -> SeriesMargins:
        """In the year at which the trend is held, or else in the history's last."""
        trend = self.margins.trend
        return self.margins.in_year_of(np.nan) if trend and trend.fixed is None else self.margins

    def _laws(self, parameters: Floats) -> Floats:
        """The laws over that year, [parameter][time][place], in which a reading counts for as many of the
        network's as the place's own extremal index says."""
        laws = self._held_margins.when(parameters[:, None], self._times[:, None])
        laws[DRY] -= (1 - laws[DRY]) * np.expm1(Climate.of(parameters, self.margins.terms).log_storms)
        return laws

    def _chances(self, values: Floats, laws: Floats) -> Floats:
        """That a step tops each value, on average over the laws [parameter][time][value]."""
        return np.asarray(self._counted * np.average(self.margins.survival(values, laws), 0, self._weights))

    def means(self, parameters: Floats) -> Floats:
        return np.asarray(self._laws(parameters)[LOCATION].mean(axis=0))

    def exceedances(self, readings: Floats) -> Floats:
        """The mean number of readings a year above each of the readings [row][station]."""
        laws = self._laws(self.margins.parameters)
        if len(readings) <= _EXACT_READINGS:
            return np.array([self._mean_survival(row, laws) for row in readings]) * self.steps_a_year
        counts = np.full(readings.shape, np.nan)
        for station, column in enumerate(readings.T):
            distinct = np.unique(column[np.isfinite(column)])
            if len(distinct):
                spread_out = distinct[:: 1 + len(distinct) // _EXACT_READINGS]
                exact = np.union1d(spread_out, distinct[-_EXACT_READINGS:])
                logs = np.log(self._mean_survival(exact, laws[:, :, station, None]))
                counts[:, station] = np.exp(np.interp(column, exact, logs)) * self.steps_a_year
        return counts

    def _mean_survival(self, values: Floats, laws: Floats) -> Floats:
        """As `_chances`, but NaN for a gap."""
        return np.where(np.isfinite(values), self._chances(values, laws), np.nan)

    def return_periods(self, readings: Floats, times: Floats) -> Floats:
        return return_period(self.extremal_index * self.exceedances(self.margins.detrend(readings, times)))

    def return_periods_at(self, parameters: Floats, values: Floats, times: Floats) -> Floats:
        own = replace(self.margins, parameters=parameters[:, :, None])
        today = own.detrend(values[:, None], times)[:, 0]
        chances = self._chances(today, self._laws(parameters))
        return return_period(self.extremal_index * self.steps_a_year * chances)

    def probabilities(self, years: Floats) -> Floats:
        return storms_a_year(years) / (self.extremal_index * self.steps_a_year)

    def maxima(self, readings: Floats, times: Floats | None) -> Floats:
        """Those of the years; NaN where much of a year is missing."""
        if times is None:
            return readings
        highest, counts = annual_maxima(readings, times)
        return np.where(counts > self.steps_a_year * _FULL_YEAR, highest, np.nan)

    def probabilities_among_maxima(self, periods: Floats) -> Floats:
        return storms_under_annual_maxima(periods) / (self.extremal_index * self.steps_a_year)

    def scores_among_maxima(self, probabilities: Floats) -> Floats:
        storms = probabilities * self.extremal_index * self.steps_a_year
        return np.maximum(special.ndtri_exp(-storms), 0)

    @property
    def maxima_are_annual(self) -> bool:
        return True

    def levels(self, parameters: Floats, probabilities: Floats) -> Floats:
        levels = np.empty((len(probabilities), parameters.shape[1]))
        wanted = np.minimum(probabilities, _ALMOST_ALL * self._counted)[:, None]
        for part in blocks(levels.shape[1], len(self._times), _BLOCK_NUMBERS):
            laws = self._laws(parameters[:, part])[:, :, None]
            for rows in blocks(len(wanted), laws[0].size, _BLOCK_NUMBERS):
                levels[rows, part] = self._solve(laws, wanted[rows])
        return levels

    def _solve(self, laws: Floats, probabilities: Floats) -> Floats:
        """Bisection between the seasons' own levels, and then a secant on the logarithm."""
        by_time = self.margins.restore(np.log1p(-probabilities / self._counted), laws)
        low = by_time.min(axis=0)
        high = by_time.max(axis=0)

        def surplus(level: Floats) -> Floats:
            return np.asarray(np.log(self._chances(level, laws) / probabilities))

        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = surplus(middle) > 0
            low = np.where(above, middle, low)
            high = np.where(above, high, middle)
        first = surplus(low)
        second = surplus(high)
        return np.asarray(low + (high - low) * np.clip(np.nan_to_num(first / (first - second)), 0, 1))
