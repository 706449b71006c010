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
_HARDLY = 0.25
"""A reading has hardly moved if by under this share of its error. It was then the neighbours that moved."""
_MOST_CORRELATION = 0.85
"""None counts as more persistent than this, since even a slow variable jumps on the day of a storm."""


class Record(NamedTuple):
    """Readings with their forecasts' medians and their scores under them, all [row][station]."""

    readings: Floats
    expected: Floats
    scores: Floats
    times: Floats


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

    def crept(self, rows: Record, wrong: Bools, in_question: Bools, limit: float) -> Bools:
        """The readings `in_question` that follow from their station's last sound one: by the error that it
        had, or because they have hardly moved since. So a jump stays wrong for as long as it lasts."""
        readings, expected, scores, times = rows
        sound = np.isfinite(scores) & ~wrong
        for row in np.flatnonzero(in_question.any(axis=1)).tolist():
            now = row, np.flatnonzero(in_question[row])
            recent = np.arange(max(row - RECENT, 0), row)[:, None]
            last = np.where(sound[recent, now[1]], recent, -1).max(axis=0, initial=-1)
            then = last, now[1]
            lags = (times[row] - times[last]) / self.memory.step
            correlation = np.minimum(self.memory.correlation(now[1], lags), _MOST_CORRELATION)
            news = (scores[now] - correlation * scores[then]) / np.sqrt(1 - correlation**2)
            calm = np.abs(readings[now] - readings[then]) < _HARDLY * np.abs(readings[now] - expected[now])
            sound[now] = (last >= 0) & ((np.abs(news) < limit) | calm)
        return in_question & sound
