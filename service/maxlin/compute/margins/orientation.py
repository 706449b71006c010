"""Between the user's terms and the mathematics, whose extremes are always the high values."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.numerics.arrays import TINY, Floats

_LARGEST_LOG = 200
_KEPT_DECIMALS = 12
"""Rounding to so many gives a reading back as it was written."""


@dataclass(frozen=True)
class Orientation:
    """Turns minima into maxima, and keeps answers from falling under a floor."""

    sign: float = 1.0
    """−1 for minima."""
    offset: float | None = None
    """If given, minima are of log(reading + offset), since raw flows vary by ratios."""
    floor: float = -np.inf
    """In the user's terms. No answer lies under this, unless a reading of its row does."""

    @property
    def minima(self) -> bool:
        return self.sign < 0

    def inward(self, readings: Floats) -> Floats:
        if self.offset is not None:
            return np.asarray(-np.log(np.maximum(readings + self.offset, TINY)))
        return -readings if self.minima else readings

    def outward(self, values: Floats) -> Floats:
        if self.offset is not None:
            readings = np.exp(-np.maximum(values, -_LARGEST_LOG)) - self.offset
            return np.asarray(np.round(readings, _KEPT_DECIMALS))
        return 0 - values if self.minima else values  # unlike −values, this gives no −0

    def floors(self, readings: Floats) -> Floats:
        """The least answer for each row of inward readings."""
        if self.floor == -np.inf:
            return np.full(len(readings), -np.inf)
        return np.asarray(np.fmin.reduce(self.outward(readings), axis=1, initial=self.floor))

    def answers(self, values: Floats, floors: Floats | None = None) -> Floats:
        """Values in the user's terms, and not under the floor or else under `floors`."""
        if self.floor == -np.inf:
            return self.outward(values)
        return np.maximum(self.outward(values), self.floor if floors is None else floors)
