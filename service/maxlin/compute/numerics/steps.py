"""Rows of readings, lined up on the steps of a series.

Stations seldom agree on their stamps: one writes its daily total at 07:00, and the others at midnight. Rows
whose times are nearest to the same step become one, unless a station has a reading in two of them.
"""

from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, Ints

_PHASES = 48
"""The network's usual time within a step is found to one part in so many."""
_SLACK = 0.1
"""A clock may be off by this share of a step, as by an hour when summer time begins."""
_EVEN = 0.15
"""Gaps are of one length if they differ by under this share."""


class Rows(NamedTuple):
    """Readings with a row for each step, and where they stood as they were given."""

    readings: Floats
    """[row][station], with NaN for a silent station."""
    times: Floats
    """In days since 1970; NaN if it is not known."""
    of_given: Ints
    """The row into which each given row went."""
    origins: Ints
    """The given row that stands for each row: the one with the most readings."""

    @classmethod
    def as_given(cls, readings: Floats, times: Floats) -> "Rows":
        every = np.arange(len(readings))
        return cls(readings, times, every, every)

    @property
    def joined(self) -> int:
        """How many of the given rows went into another."""
        return len(self.of_given) - len(self.origins)

    def as_they_came(self, figures: Floats, came: Bools) -> Floats:
        """Figures for these rows' cells, put where their readings `came`; NaN in the other given cells."""
        return np.where(came, figures[self.of_given], np.nan) if self.joined else figures

    def for_each_given(self) -> "Rows":
        """A row for each given one, which holds all the readings of its step."""
        if not self.joined:
            return self
        return Rows.as_given(self.readings[self.of_given], self.times[self.of_given])


def line_up(readings: Floats, times: Floats, step: float) -> Rows:
    """Join the rows of each step, which is in days. Rows that are not in order of time stay apart."""
    apart = np.diff(times)
    if not (apart > 0).all() or not (apart < step).any():
        return Rows.as_given(readings, times)
    reporting = ~np.isnan(readings)
    counts = reporting.sum(axis=1)
    anchor = _usual_time(times, counts, step)
    steps = np.floor((times - anchor) / step + 0.5)
    begins_step = np.append(True, np.diff(steps) > 0)
    by_step = np.add.reduceat(reporting, np.flatnonzero(begins_step), dtype=np.int32)
    clashes = by_step.max(axis=1) > 1
    stays_apart = clashes[np.cumsum(begins_step) - 1]
    begins_row = begins_step | stays_apart
    if begins_row.all():
        return Rows.as_given(readings, times)
    starts = np.flatnonzero(begins_row)
    of_given = np.cumsum(begins_row) - 1
    origins = np.lexsort((-counts, of_given))[starts]
    on_step = np.where(stays_apart, times, anchor + steps * step)
    return Rows(np.fmax.reduceat(readings, starts), on_step[starts], of_given, origins)


def extremes_by_block(readings: Floats, blocks: Ints, sign: float) -> Floats:
    """Each station's highest reading in each block, or its lowest if `sign` is −1. `blocks` has the block of
    every reading that is not NaN, row by row."""
    rows, stations = np.nonzero(~np.isnan(readings))
    extremes = np.full((blocks.max() + 1, readings.shape[1]), np.nan)
    (np.fmax if sign > 0 else np.fmin).at(extremes, (blocks, stations), readings[rows, stations])
    return extremes


def uneven_step(times: Floats, step: float) -> float | None:
    """The times' own step as a multiple of `step`, if it is another.

    Rows may be left out, so only a shorter step, or one longer step throughout, is another one.
    """
    gaps = np.diff(np.unique(times)) / step
    if len(gaps) and gaps.min() < 1 - _SLACK:
        return float(gaps.min())
    if len(gaps) > 1 and gaps.min() > 1 + _SLACK and np.ptp(gaps) < _EVEN * gaps.min():
        return float(gaps.mean())
    return None


def _usual_time(times: Floats, counts: Ints, step: float) -> float:
    """One of the times that lie where most readings do within their step."""
    phases = np.round((times - times[0]) / step * _PHASES).astype(np.int64) % _PHASES
    commonest = np.bincount(phases, counts + 1 / len(counts)).argmax()
    return float(times[np.argmax(phases == commonest)])
