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

_WILD_HEIGHT = 2.5
_WILD_DEPTH = 1.8
"""By how much a reading's height or depth must exceed its neighbours'."""
_MOST_ROWS = 2000


class Doubts(NamedTuple):
    wild: Bools
    """The readings, [row][station], that fit neither their station nor its neighbours."""
    rows: Ints
    """1 for a row that is far above anything that the margins expect, −1 for one far below, and else 0."""


def doubts(network: Network, readings: Floats, times: Floats, standard: Floats) -> Doubts:
    """Judge readings [row][station], whose standard values are given."""
    margins = network.margins
    found = Doubts(np.zeros(readings.shape, bool), np.zeros(len(readings), np.intp))
    odd = (standard > -2e-3) | (standard <= -4.5) | (readings < margins.floor)
    if not len(rows := np.flatnonzero(odd.any(axis=1))[-_MOST_ROWS:]):
        return found
    heights, depths, ratios = _departures(margins, readings[rows], times[rows])
    counts = np.isfinite(heights).sum(axis=1)
    height, depth, ratio = map(row_medians, (heights, depths, ratios))
    # Real rows of the networks that were tried reach a height of 1.1, and a depth of 0.6 or, by the day, 0.9.
    # Under a very heavy tail, another unit shows better in the ratio.
    above = (height > 1.5 + 6 / counts) | ((height > 1) & (ratio > 5 + 15 / counts))
    found.rows[rows] = 1 * above - (depth > (1.15 if margins.complete else 0.8) + 3 / counts)
    which, stations = np.nonzero((heights > _WILD_HEIGHT) | (depths > _WILD_DEPTH))
    if len(which):
        cases = Cases(which, network.points[stations], stations)
        near = nearest_reporting(KDTree(network.points), np.isfinite(heights), cases, 4)
        for sizes, limit in ((heights, _WILD_HEIGHT), (depths, _WILD_DEPTH)):
            # The largest neighbour that is not wild itself says how much of this the event explains.
            around = np.nan_to_num(sizes[which[:, None], near]) * (near >= 0)
            explained = np.where(around > 3 * limit, 0, around).max(axis=1).clip(0)
            found.wild[rows[which], stations] |= sizes[which, stations] > limit + 2 * explained
    found.wild[readings < margins.floor] = True
    found.wild[found.rows != 0] = False
    return found


def _departures(margins: Margins, readings: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """How far readings lie above and below the median, in units of the way to a rare and a very low value.

    For block maxima those are the levels of 1 in 100 and of 1 in 1,000. Without a time, depths go by the
    history's lowest year, so that an old row is not taken for a wrong one. The third array has the ratios of
    positive block maxima to their medians.
    """
    rare, low = (1e-4, 1e-5) if margins.complete else (1e-2, 1e-3)
    law = margins.when(margins.parameters[:, None], times[:, None])
    if margins.censors:
        top = margins.restore(margins.exceeded_with(law[RATE] / 500), law)
        unknown = np.full(readings.shape, np.nan)
        return (readings - law[LOCATION]) / (top - law[LOCATION]), unknown, unknown
    top, middle, bottom = (
        margins.restore(margins.exceeded_with(np.array(p)), law) for p in (rare, 0.5, 1 - low)
    )
    lowest = readings
    if margins.trend is not None:
        first = np.where(np.isnan(times), 2 * margins.trend.middle - margins.trend.last, np.nan)
        lowest = np.maximum(readings, margins.detrend(readings, first))
    depths = np.where(middle > bottom, (middle - lowest) / (middle - bottom), 0)
    ratios = np.where((bottom > 0) & (not margins.complete), readings / middle, 0)
    return (readings - middle) / (top - middle), depths, ratios
