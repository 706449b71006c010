"""A history of raw readings."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.series_margins import varies_by_ratios
from maxlin.compute.margins.orientation import Orientation
from maxlin.compute.numerics.arrays import Floats

_MOST_ROWS = 20_000
_FEWEST_ROWS = 1000
_MOST_CELLS = 1_500_000


def enough_rows(stations: int) -> int:
    """How many rows tell all that is worth knowing of the correlations."""
    return min(_MOST_ROWS, max(_MOST_CELLS // stations, _FEWEST_ROWS))


class History(NamedTuple):
    """Raw readings, in order of time."""

    readings: Floats
    """[time][station]; NaN for a gap."""
    times: Floats
    """In days since 1970."""
    step: float
    """The usual time between readings, in days."""
    orientation: Orientation = Orientation()
    """How the readings came from the user's."""

    @property
    def enough_rows(self) -> int:
        return enough_rows(self.readings.shape[1])

    def without_constant_stations(self) -> "History":
        """A sensor that never moved says nothing about the others."""
        moved = varies(self.readings)
        return self if moved.all() else self._replace(readings=np.where(moved, self.readings, np.nan))


def series_orientation(readings: Floats, sign: float) -> Orientation:
    """Minima that vary by ratios are fitted by their logarithm. With zeros, the least other reading is
    added."""
    if sign > 0 or not varies_by_ratios(readings):
        return Orientation(sign)
    if not (readings == 0).any():
        return Orientation(sign, 0.0)
    return Orientation(sign, float(np.min(readings, where=readings > 0, initial=np.inf)))
