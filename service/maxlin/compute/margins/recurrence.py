"""Return periods in years. In raw readings, storms last several steps and come with the season."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.series import SeriesMargins
from maxlin.compute.numerics.arrays import TINY, Floats, blocks
from maxlin.compute.numerics.cycles import DIURNAL_TERMS, YEAR_DAYS

_HALVINGS = 12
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


def block_probabilities(years: Floats, step: float) -> Floats:
    """The chance that a block of `step` days, independent of the others, tops these years' levels."""
    blocks_a_year = YEAR_DAYS / step
    return (
        1 / (years * blocks_a_year)
        if blocks_a_year <= 1
        else -np.expm1(-storms_a_year(years) / blocks_a_year)
    )


def block_return_periods(margins: Margins, readings: Floats, step: float | None) -> Floats:
    """The return periods of readings [row][station] in years or, without the `step` in days, in blocks.

    Under a GPD's threshold they are NaN.
    """
    given = margins.standardise(readings)
    blocks_a_year = YEAR_DAYS / (step or YEAR_DAYS)
    log_below = np.log1p(np.maximum(given.values, -1)) if margins.pareto else given.values
    log_below = np.minimum(
        log_below if given.censored is None else np.where(given.censored, np.nan, log_below), -TINY
    )
    return (
        -1 / np.expm1(log_below) / blocks_a_year
        if blocks_a_year <= 1
        else return_period(-log_below * blocks_a_year)
    )


@dataclass(frozen=True, eq=False)
class Recurrence:
    """How often in a year a level is topped."""

    margins: SeriesMargins
    step: float
    """In days."""
    months: tuple[int, ...]
    """The months that the history covers. Only they count."""
    extremal_index: float = 1.0
    """The number of storms over a high level, as a share of the number of readings over it."""

    @cached_property
    def _times(self) -> Floats:
        """Times that stand for equal parts of the year, and of the day where that matters."""
        days = np.floor((np.add.outer(np.array(self.months) - 1, [0.25, 0.75]).ravel()) * YEAR_DAYS / 12)
        return np.asarray(
            np.add.outer(days, np.arange(6) / 6 if self.margins.terms == DIURNAL_TERMS else [0]).ravel()
        )

    @property
    def steps_a_year(self) -> float:
        return len(self.months) / 12 * YEAR_DAYS / self.step

    def _law(self, parameters: Floats) -> Floats:
        """The laws over the year at which the trend is held, or else over the history's last."""
        trend = self.margins.trend
        margins = self.margins.in_year_of(np.nan) if trend and trend.fixed is None else self.margins
        return margins.when(parameters[:, None], self._times[:, None])

    def exceedances(self, readings: Floats) -> Floats:
        """The mean number of readings a year above each of the readings [row][station]."""
        counts = np.full(readings.shape, np.nan)
        for station, law in enumerate(self._law(self.margins.parameters).transpose(2, 0, 1)):
            column = readings[:, station]
            # Each distinct reading would cost a whole year of laws, so ordinary ones are interpolated.
            grid = np.unique(column[np.isfinite(column)])
            if len(grid):
                grid = np.unique(np.concatenate([grid[:: 1 + len(grid) // 100], grid[-100:]]))
                logs = np.log(self.margins.survival(grid[:, None], law).mean(axis=1))
                counts[:, station] = np.exp(np.interp(column, grid, logs)) * self.steps_a_year
        return counts

    def return_periods(self, readings: Floats) -> Floats:
        """The return period in years of each of the readings [row][station]."""
        return return_period(self.extremal_index * self.exceedances(readings))

    def return_periods_at(self, parameters: Floats, values: Floats) -> Floats:
        """The return period in years of one value at each of the places that have these parameters."""
        chances = self.margins.survival(values, self._law(parameters)).mean(axis=0)
        return return_period(self.extremal_index * self.steps_a_year * chances)

    def probabilities(self, years: Floats) -> Floats:
        """The share of all readings that lie above the levels with these return periods."""
        return storms_a_year(years) / (self.extremal_index * self.steps_a_year)

    def annual_probabilities(self, years: Floats) -> Floats:
        """The same for the levels that one in so many annual maxima tops."""
        return storms_under_annual_maxima(years) / (self.extremal_index * self.steps_a_year)

    def levels(self, parameters: Floats, probabilities: Floats) -> Floats:
        """The levels, [probability][place], above which that share of a year's readings lie."""
        levels = np.empty((len(probabilities), parameters.shape[1]))
        for part in blocks(levels.shape[1], len(self._times), 2**15):
            law = self._law(parameters[:, part])
            for row, probability in enumerate(np.minimum(probabilities, 1 - 1e-9)):
                levels[row, part] = self._solve(law, probability)
        return levels

    def _solve(self, law: Floats, probability: float) -> Floats:
        """Bisection between the seasons' own levels, and then a secant on the logarithm."""
        by_time = self.margins.restore(np.log1p(-np.array([probability])), law)
        low = by_time.min(axis=0)
        high = by_time.max(axis=0)

        def surplus(level: Floats) -> Floats:
            return np.asarray(np.log(self.margins.survival(level, law).mean(axis=0) / probability))

        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = surplus(middle) > 0
            low = np.where(above, middle, low)
            high = np.where(above, high, middle)
        first = surplus(low)
        second = surplus(high)
        return np.asarray(low + (high - low) * np.clip(np.nan_to_num(first / (first - second)), 0, 1))
