"""Readings that can hardly be what they claim to be. Unlike the checks, this needs no forecast.

It is quick enough for every request, and blunt enough that no real storm sets it off.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.margins.laws import LOCATION, RATE, Margins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, row_medians
from maxlin.compute.numerics.neighbours import Cases, nearest_reporting

_ORDINARY = -4.5, -2e-3
"""A row whose standard values all lie between these needs no further look."""
_MOST_ROWS = 2000
_RARE_EXCESS = 500
"""Over a threshold, the height 1 is that which one in so many excesses tops."""

_HIGHEST_ROW = 1.5
"""A whole row is doubted from this height on. The real rows that were tried reach 1.1."""
_LARGEST_RATIO = 5
"""Under a very heavy tail another unit shows better in the ratio, from this one on."""
_FEW_HIGH = 6
_FEW_RATIOS = 15
_FEW_LOW = 3
"""The limits on a row's height, ratio and depth are wider by these over the number of its readings."""

_WILD_HEIGHT = 2.5
_WILD_DEPTH = 1.8
_EXPLAINED = 2
"""A reading is wild if its height or depth exceeds these by over so many times its neighbours'."""
_NEIGHBOURS = 4
_WILD_ITSELF = 3
"""A neighbour that is so many times past the limit explains nothing."""


class Doubts(NamedTuple):
    wild: Bools
    """The readings, [row][station], that fit neither their station nor its neighbours."""
    rows: Ints
    """1 for a row that is far above anything that the margins expect, −1 for one far below, and else 0."""


class _Departures(NamedTuple):
    """How far readings lie from their medians, in the units of `Margins.extent`."""

    heights: Floats
    depths: Floats
    ratios: Floats


def doubts(network: Network, readings: Floats, times: Floats, standard: Floats) -> Doubts:
    """Judge readings [row][station], whose standard values are given."""
    margins = network.margins
    found = Doubts(np.zeros(readings.shape, bool), np.zeros(len(readings), np.intp))
    impossible = readings < margins.floor
    odd = (standard <= _ORDINARY[0]) | (standard > _ORDINARY[1]) | impossible
    rows = np.flatnonzero(odd.any(axis=1))[-_MOST_ROWS:]
    if not len(rows):
        return found
    departures = _departures(margins, readings[rows], times[rows])
    found.rows[rows] = _unlike_rows(departures, margins.extent.deepest_row)
    reporting = np.isfinite(departures.heights)
    too_high = _unexplained(network.points, reporting, departures.heights, _WILD_HEIGHT)
    found.wild[rows] = too_high | _unexplained(network.points, reporting, departures.depths, _WILD_DEPTH)
    found.wild[impossible] = True
    found.wild[found.rows != 0] = False
    return found


def _unlike_rows(departures: _Departures, deepest: float) -> Ints:
    counts = np.isfinite(departures.heights).sum(axis=1)
    height, depth, ratio = map(row_medians, departures)
    rescaled = (height > 1) & (ratio > _LARGEST_RATIO + _FEW_RATIOS / counts)
    above = (height > _HIGHEST_ROW + _FEW_HIGH / counts) | rescaled
    below = depth > deepest + _FEW_LOW / counts
    return np.asarray(np.subtract(above, below, dtype=np.intp))


def _unexplained(points: Floats, reporting: Bools, sizes: Floats, limit: float) -> Bools:
    """The heights or depths that pass the limit by more than the event around them explains."""
    found = sizes > limit
    rows, stations = np.nonzero(found)
    if len(rows):
        near = nearest_reporting(
            KDTree(points), reporting, Cases(rows, points[stations], stations), _NEIGHBOURS
        )
        around = np.nan_to_num(sizes[rows[:, None], near])
        witnesses = (near >= 0) & (around <= _WILD_ITSELF * limit)
        explained = around.max(axis=1, where=witnesses, initial=0)
        found[rows, stations] = sizes[rows, stations] > limit + _EXPLAINED * explained
    return found


def _departures(margins: Margins, readings: Floats, times: Floats) -> _Departures:
    """Without a time, depths go by the history's lowest year, so that an old row is not taken for a wrong
    one."""
    extent = margins.extent
    law = margins.when(margins.parameters[:, None], times[:, None])
    if margins.censors:
        top = margins.restore(margins.exceeded_with(law[RATE] / _RARE_EXCESS), law)
        unknown = np.full(readings.shape, np.nan)
        return _Departures((readings - law[LOCATION]) / (top - law[LOCATION]), unknown, unknown)
    top, middle, bottom = (
        margins.restore(margins.exceeded_with(np.array(chance)), law)
        for chance in (extent.rare, 0.5, 1 - extent.low)
    )
    lowest = readings
    if margins.trend is not None:
        first = np.where(np.isnan(times), 2 * margins.trend.middle - margins.trend.last, np.nan)
        lowest = np.maximum(readings, margins.detrend(readings, first))
    depths = np.where(middle > bottom, (middle - lowest) / (middle - bottom), 0)
    ratios = np.where((bottom > 0) & extent.by_ratios, readings / middle, 0)
    return _Departures((readings - middle) / (top - middle), depths, ratios)
