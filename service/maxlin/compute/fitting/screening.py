"""Readings that cannot be real, found before they can wreck a fit.

Readings are judged on their station's distinct values, so a code that fills many cells counts only once. A
reading's height is its distance from its station's median, in the station's spreads.
"""

from collections.abc import Sequence

import numpy as np

from maxlin.compute.numerics.arrays import NORMAL_DEVIATIONS, Bools, Floats, Ints, row_medians
from maxlin.compute.numerics.gap_codes import FILL_VALUES, is_code, may_be_code
from maxlin.compute.numerics.neighbours import Near

_NEIGHBOURS = 6

_FEWEST_COPIES = 3
"""A value must stand so often to be taken for a code."""
_HEAP = 6
_BESIDE = 5
"""It is a heap if it is so many times as common as any of so many values on each side."""
_MANY_VALUES = 50
"""Among more distinct values than this, a single negative whole number is a code."""

_FEWEST_VALUES = 6
_OUTER_SHARE = 0.15
_OUTER_SHARE_VALUES = 40
_MOST_OUTER_SHARE = 0.3
"""A spread reaches to this quantile in a record of so many values, and further out in a longer one."""

_FAR_ABOVE = 40
_FAR_BELOW = 5.5
"""No limit on heights is wider than these. The largest real floods and surges that were tried reach 27 and
4."""
_BEYOND_RECORDS = 7
_LEAST_FACTOR = 2.5
"""A limit lies so many deviations beyond the stations' records, and at least so many times as far out."""
_FEW_STATIONS = 1.5
_FEW_TIMES = 3
"""That deviation is at least the first over the number of stations, and the second over the root of the
number of times, since a small history cannot show how much records differ."""

_STORM_CENTRE = 12
_STORM_HEIGHT = 2
"""A far reading stands if a neighbour that is not far itself reached one part in so many of its height, and
at least this height."""

_ROW_ABOVE = 8
_ROW_BELOW = 3.5
_LEAST_UNIT_FACTOR = 3
_FEWEST_IN_ROW = 5
"""A time is in another unit if its median height is beyond the first two, and so many stations are off by
such a factor."""


def nearest_stations(points: Floats) -> Ints:
    """The neighbours by which each station is judged, [station][neighbour]."""
    return Near.others(points, _NEIGHBOURS).stations


def impossible_readings(points: Floats, history: Floats, long_tails: Sequence[float]) -> Bools:
    """Codes for a gap, and readings far from all that their station has seen, as [time][station].

    `long_tails` has the sides on which the readings may have their long tail: 1 for above, −1 for below. A
    reading is far only if it is so on each.
    """
    coded = np.isin(history, _heaped_codes(history))
    uncoded = np.where(coded, np.nan, history)
    near = nearest_stations(points)
    return np.asarray(coded | np.all([_far_out(uncoded, near, side) for side in long_tails], axis=0))


def middles_and_spreads(history: Floats) -> Floats:
    """Each station's median, and its larger distance to an outer quantile; NaN for a short record."""
    found = np.full((2, history.shape[1]), np.nan)
    for station, column in enumerate(history.T):
        values = np.unique(column[np.isfinite(column)])
        if len(values) >= _FEWEST_VALUES:
            share = min(_OUTER_SHARE * np.sqrt(_OUTER_SHARE_VALUES / len(values)), _MOST_OUTER_SHARE)
            low, middle, high = np.quantile(values, [share, 0.5, 1 - share], method="nearest")
            found[:, station] = middle, max(high - middle, middle - low)
    return found


def _heaped_codes(history: Floats) -> list[float]:
    """Values such as 99.99 that are far commoner than the values next to them, or a lone −1."""
    values, counts = np.unique(history[np.isfinite(history)], return_counts=True)
    lone_negative = (values < 0).sum() == 1 and len(values) > _MANY_VALUES
    codes = []
    for index in np.flatnonzero(counts >= _FEWEST_COPIES).tolist():
        value = float(values[index])
        if value < 0 and lone_negative and value.is_integer():
            codes.append(value)
        elif may_be_code(value):
            beside = np.append(counts[max(index - _BESIDE, 0) : index], counts[index + 1 :][:_BESIDE])
            if counts[index] >= _FEWEST_COPIES + _HEAP * np.max(beside, initial=0):
                codes.append(value)
    return codes


def _far_out(history: Floats, near: Ints, long_tail: float) -> Bools:
    middles, spreads = middles_and_spreads(history)
    long_records = ~np.isnan(spreads)
    if not long_records.any():
        return np.abs(history) >= FILL_VALUES
    middles, spreads = _steadied(middles, spreads)
    heights = long_tail * (history - middles) / spreads
    too_high = _without_storms(heights, _limit(heights[:, long_records], _FAR_ABOVE), near)
    too_low = heights < -_limit(-heights[:, long_records], _FAR_BELOW)
    far = too_high | too_low | _in_another_unit(history, heights, middles)
    return np.asarray(far | np.isin(history, _codes_among(history, far)))


def _steadied(middles: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """No spread counts as under half the usual one, and a short record is judged by the whole network."""
    short = np.isnan(spreads)
    relative = np.nanmedian(spreads / np.maximum(np.abs(middles), spreads))
    usual = np.minimum(relative * np.abs(middles), np.nanmedian(spreads))
    spreads = np.maximum(spreads, usual / 2)
    network_middle = np.nanmedian(middles)
    network_spread = np.nanmax(spreads + np.abs(middles - network_middle))
    return np.where(short, network_middle, middles), np.where(short, network_spread, spreads)


def _limit(heights: Floats, most: float) -> float:
    """A height far beyond those of the stations' records, going by how much those differ."""
    logs = np.log(np.maximum(np.fmax.reduce(heights), 1))
    seen = NORMAL_DEVIATIONS * np.median(np.abs(logs - np.median(logs)))
    deviation = max(seen, _FEW_STATIONS / len(logs), _FEW_TIMES / len(heights) ** 0.5)
    factor = max(np.exp(_BEYOND_RECORDS * deviation), _LEAST_FACTOR)
    return float(min(np.exp(np.median(logs)) * factor, most))


def _without_storms(heights: Floats, limit: float, near: Ints) -> Bools:
    """The heights over the limit that no neighbour bears out."""
    far = heights > limit
    rows, stations = np.nonzero(far)
    around = heights[rows[:, None], near[stations]]
    needed = np.maximum(heights[rows, stations, None] / _STORM_CENTRE, _STORM_HEIGHT)
    far[rows, stations] = ~((around > needed) & (around < limit)).any(axis=1)
    return far


def _in_another_unit(history: Floats, heights: Floats, middles: Floats) -> Bools:
    """The readings of the times at which most stations are far off, and by one large factor."""
    known = np.isfinite(history)
    typical = row_medians(heights)
    far_off = (typical > _ROW_ABOVE) | (typical < -_ROW_BELOW)
    rescaled = np.abs(np.log(np.abs(row_medians(history / middles)))) > np.log(_LEAST_UNIT_FACTOR)
    return np.asarray((far_off & rescaled & (known.sum(axis=1) >= _FEWEST_IN_ROW))[:, None] & known)


def _codes_among(history: Floats, far: Bools) -> list[float]:
    """What is impossible at several places is a code everywhere, as is −99 where little else is negative."""
    values, counts = np.unique(history[far], return_counts=True)
    codes: list[float] = values[(counts >= _FEWEST_COPIES) & (values != 0)].tolist()
    negative = np.unique(history[(history < 0) & ~far]).tolist()
    return codes + [value for value in negative if len(negative) <= 2 and is_code(value)]
