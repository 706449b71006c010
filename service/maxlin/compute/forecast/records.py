"""The stations' records, and the return levels near them that they have already topped."""

from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.forecast.levels import LevelFinder
from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.numerics.arrays import Bools, Floats, Ints
from maxlin.compute.numerics.neighbours import Near

_NEAREST = 3
"""A place is held against the records of at most so many stations, within the network's usual spacing."""
_FEWEST_MAXIMA = 10
"""However short the history, a level that one in fewer maxima tops is expected to lie under a record."""


class Records(NamedTuple):
    values: Floats
    """In the user's terms; NaN for a station without readings."""
    lengths: Floats
    """The number of maxima that each is the record of."""


class Topped(NamedTuple):
    """The level that a record lies furthest beyond."""

    place: int
    period: int
    station: int
    places: int
    """The number of places with any level that is topped."""


def find_records(
    recurrence: Recurrence[Margins], history: Floats, times: Floats | None, sign: float
) -> tuple[Records, Ints]:
    """The records of a history in the user's terms, and the rows in which they stand."""
    rows = np.where(np.isnan(history), -np.inf, sign * history).argmax(axis=0)
    lengths = np.isfinite(recurrence.maxima(history, times)).sum(axis=0)
    return Records(history[rows, np.arange(len(rows))], lengths.astype(float)), rows


def topped_level(
    finder: LevelFinder, records: Records, places: Floats, levels: Floats, probabilities: Floats, day: float
) -> Topped | None:
    """The worst of the levels [place][probability] that lie under a nearby record, if any does.

    The record must also top its own station's level, since a large river says nothing of the brook beside it.
    """
    sign = finder.network.orientation.sign
    near, within_reach = _nearby(finder.network.points, places)
    chances = special.ndtr(-finder.recurrence.scores_among_maxima(probabilities))
    # A record is expected to top the levels whose periods are shorter than its history.
    telling = np.maximum(records.lengths, _FEWEST_MAXIMA)[:, None] * chances <= 1 + 1e-9
    excess = sign * (records.values[near, None] - levels[:, None])
    topped = (excess > 0) & telling[near] & within_reach[:, :, None]
    stations = np.unique(near[topped.any(axis=2)])
    if len(stations):
        own = finder.at(finder.network.stations.take(stations), probabilities, day).levels
        telling[stations] &= sign * (records.values[stations, None] - own) > 0
        topped &= telling[near]
    if not topped.any():
        return None
    # The longest period that is topped is the one that a design rests on.
    period = int(np.where(topped.any(axis=(0, 1)), probabilities, np.inf).argmin())
    worst = np.where(topped, excess, -np.inf)[:, :, period]
    place, rank = np.unravel_index(worst.argmax(), worst.shape)
    return Topped(int(place), period, int(near[place, rank]), int(topped.any(axis=(1, 2)).sum()))


def _nearby(stations: Floats, places: Floats) -> tuple[Ints, Bools]:
    """The nearest stations [place][rank], and whether each is near enough. A lone station always is."""
    near, apart = Near.to(places, stations, _NEAREST)
    spacing = np.median(Near.others(stations, 1).distances) if len(stations) > 1 else np.inf
    return near, apart < spacing
