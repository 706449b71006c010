"""Departures from the neighbours that built up by degrees.

Snow drifts deeper at one station for a whole winter, and a well falls behind the others through a dry year.
Such a reading is far from its forecast, but no further than the day before, and the sensor is not to blame.
"""

from typing import NamedTuple

import numpy as np

from maxlin.compute.forecast.memory import Memory
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.validation.past import RECENT

_SLOW_READINGS = 0.95
_SLOW_ERRORS = 0.6
"""Only a station whose readings and errors have these autocorrelations or more can creep."""
_MOST_CORRELATION = 0.85
"""None counts as more persistent than this, since even a slow variable jumps on the day of a storm."""


class Creep(NamedTuple):
    """How the stations' errors persist, and the rows before those that are judged."""

    memory: Memory
    earlier: Floats
    """The trusted readings, [row][station]."""
    times: Floats

    def possible(self, wrong: Bools) -> Bools:
        """Those of the wrong readings [row][station] whose station can creep."""
        of_errors = self.memory.correlation(np.arange(wrong.shape[1]), np.ones(1))
        return wrong & (self.memory.persistence >= _SLOW_READINGS) & (of_errors >= _SLOW_ERRORS)

    def crept(self, scores: Floats, times: Floats, wrong: Bools, in_question: Bools, limit: float) -> Bools:
        """The readings `in_question` that are within the limit once their station's last sound error is
        known. All tables are [row][station], and `scores` are those under the forecasts.

        So a jump stays wrong for as long as it lasts.
        """
        sound = np.isfinite(scores) & ~wrong
        for row in np.flatnonzero(in_question.any(axis=1)).tolist():
            stations = np.flatnonzero(in_question[row])
            recent = np.arange(max(row - RECENT, 0), row)[:, None]
            last = np.where(sound[recent, stations], recent, -1).max(axis=0, initial=-1)
            lags = (times[row] - times[last]) / self.memory.step
            correlation = np.minimum(self.memory.correlation(stations, lags), _MOST_CORRELATION)
            news = (scores[row, stations] - correlation * scores[last, stations]) / np.sqrt(
                1 - correlation**2
            )
            sound[row, stations] = (last >= 0) & (np.abs(news) < limit)
        return in_question & sound
