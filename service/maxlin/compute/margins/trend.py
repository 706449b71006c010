"""The times of a linear trend. Its slope at each station is one of the margins' parameters."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import YEAR_DAYS


@dataclass(frozen=True)
class LinearTrend:
    """Times are days since 1970."""

    last: float
    """The history's last time. The other parameters stand there, and so does a time that is not known."""
    middle: float
    """The history's mean time, at which the level is known best."""
    fixed: float | None = None
    """If given, the trend stands at this time whatever the time is."""

    def years(self, times: Floats) -> Floats:
        """How far each time lies past the history's last."""
        days = times if self.fixed is None else np.full(np.shape(times), self.fixed)
        return np.nan_to_num(days - self.last) / YEAR_DAYS

    @property
    def leverage(self) -> float:
        """The years by which an error of the slope is multiplied, at the fixed or else the last time."""
        return ((self.last if self.fixed is None else self.fixed) - self.middle) / YEAR_DAYS
