"""How often a water level recurs: each high water, plus a skew surge that does not depend on it.

In shallow seas the hourly surge peaks on the rising tide, so adding it to the tide would overstate the
levels. The skew surge has no such tie.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.series_recurrence import SeriesRecurrence
from maxlin.compute.margins.tidal import TidalMargins, raised
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.cycles import ALL_MONTHS, YEAR_DAYS
from maxlin.compute.tides.constituents import TIDE_DAYS, speeds
from maxlin.compute.tides.high_waters import SHARES


@dataclass(frozen=True, eq=False)
class TidalRecurrence(SeriesRecurrence):
    """Only a tide's highest reading counts as topping a level, so `extremal_index` is in storms per tide."""

    margins: TidalMargins
    surge_index: float = 1.0
    """The extremal index of the surge's own readings."""

    @property
    def without_tide(self) -> Recurrence[Margins]:
        return SeriesRecurrence(self.margins.surge, self.step, self.months, self.surge_index)

    def tide_left(self, parameters: Floats, steps: int) -> Floats:
        rows = self.margins.rows(parameters)
        halves = speeds(self.margins.constituents) * self.step / (2 * np.pi)
        gains = np.tile(np.sinc(steps * halves) / np.sinc(halves), 2)  # those of a running mean
        powers = rows.waves**2
        return np.asarray(np.sqrt((gains**2 @ powers + TINY) / (powers.sum(axis=0) + TINY)))

    def means(self, parameters: Floats) -> Floats:
        return np.asarray(self.without_tide.means(parameters) + self.margins.rows(parameters).mean[0])

    @property
    def _counted(self) -> float:
        return self.step / TIDE_DAYS

    @cached_property
    def _weights(self) -> Floats:
        return np.tile(SHARES, len(self.months))

    def _laws(self, parameters: Floats) -> Floats:
        """Those of a tide's highest reading, for each month and each class of its high waters."""
        months = np.array(self.months) - 1
        middles = (months + 0.5) * YEAR_DAYS / len(ALL_MONTHS)
        margins = self._held_margins
        assert isinstance(margins, TidalMargins)
        skew_surge = margins.skew_surge_laws(parameters[:, None], middles[:, None])
        rows = margins.rows(parameters)
        high_waters = rows.mean + rows.high_waters.reshape(len(ALL_MONTHS), len(SHARES), -1)[months]
        laws = raised(skew_surge[:, :, None], high_waters)
        return laws.reshape(len(laws), -1, parameters.shape[1])
