"""From the user's readings to values whose extremes are their high ones, and back."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.numerics.arrays import TINY, Floats


@dataclass(frozen=True)
class Orientation:
    sign: float = 1.0
    """−1 for minima."""
    offset: float | None = None
    """If given, minima are of log(reading + offset). Raw flows vary by ratios, and never reach 0 by a
    step."""

    def inward(self, readings: Floats) -> Floats:
        if self.offset is not None:
            return np.asarray(-np.log(np.maximum(readings + self.offset, TINY)))
        return readings if self.sign > 0 else -readings

    def outward(self, values: Floats) -> Floats:
        if self.offset is not None:  # the rounding gives a reading back as it was written
            return np.asarray(np.round(np.exp(-np.maximum(values, -200)) - self.offset, 12))
        return values if self.sign > 0 else 0 - values
