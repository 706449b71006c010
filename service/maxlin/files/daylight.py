"""How far local times are ahead of UTC, through the changes of daylight saving."""

from datetime import timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, groups
from maxlin.files.dates import DAY, EPOCH


class Offsets(NamedTuple):
    seconds: Floats
    skipped: Bools
    """The times that never were, since the clocks went forward."""
    unsure: Bools
    """The times that came twice, where the rows do not show which is meant. They count as the first."""


def offsets(zone: tzinfo, local: Floats, records: Ints, standard: bool) -> Offsets:
    """The offsets of rows in the file's order. Rows with one number in `records` come from one clock.

    A `standard` clock keeps its winter time all year.
    """
    unsure = np.zeros(len(local), bool)
    if (fixed := zone.utcoffset(None)) is not None:
        return Offsets(np.full(len(local), fixed.total_seconds()), unsure, unsure)
    before, after = _before_and_after(zone, local, standard)
    seconds = before.copy()
    if len(twice := np.flatnonzero(before > after)):
        newest_first = _runs_backwards(local, records)
        for record, own in groups(records[twice]):
            for _, some in groups((local[twice[own]] // DAY).astype(np.int64)):
                rows = twice[own[some]][:: -1 if record in newest_first else 1]
                second = _second_pass(local[rows])
                seconds[rows[second]] = after[rows[second]]
                unsure[rows] = not second.any()
    return Offsets(seconds, before < after, unsure)


def _before_and_after(zone: tzinfo, local: Floats, standard: bool) -> tuple[Floats, Floats]:
    """Each time's offset before a change of the clocks, and after. They differ only in its hour."""

    def offset(seconds: float, fold: int) -> float:
        moment = (EPOCH + timedelta(seconds=seconds)).replace(fold=0 if standard else fold)
        saving = zone.dst(moment) if standard else None
        return ((zone.utcoffset(moment) or timedelta()) - (saving or timedelta())).total_seconds()

    days, of_row = np.unique(local // DAY * DAY, return_inverse=True)
    before = np.array([offset(day, 0) for day in days.tolist()])[of_row]
    after = np.array([offset(day + DAY - 1, 1) for day in days.tolist()])[of_row]
    changing = before != after
    times, of_time = np.unique(local[changing], return_inverse=True)
    for fold, found in enumerate((before, after)):
        found[changing] = np.array([offset(time, fold) for time in times.tolist()])[of_time]
    return before, after


def _runs_backwards(local: Floats, records: Ints) -> set[int]:
    return {record for record, rows in groups(records) if np.sign(np.diff(local[rows])).sum() < 0}


def _second_pass(times: Floats) -> Bools:
    """Which rows of a repeated hour come after the clock went back, or repeat an earlier row's time."""
    repeats = np.ones(len(times), bool)
    repeats[np.unique(times, return_index=True)[1]] = False
    went_back = np.logical_or.accumulate(np.diff(times, prepend=times[0]) < 0)
    return repeats | went_back
