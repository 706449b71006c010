"""The supremum and infimum of the interpolant in each segment of a line."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.margins.laws import Margins, Standardised
from maxlin.compute.margins.orientation import Orientation
from maxlin.compute.maxlinear.interpolation import values_at
from maxlin.compute.numerics.arrays import Floats, Ints

SEARCH_POINTS = 33
SEARCH_ROUNDS = 7
_UNKNOWN = 1e300
"""A search that met a value under a threshold may end beyond this, and has then found nothing."""


class Extrema(NamedTuple):
    """One entry for each segment between neighbours that report, from low to high."""

    start: Floats
    stop: Floats
    supremum: Floats
    supremum_at: Floats
    infimum: Floats
    infimum_at: Floats

    def outward(self, orientation: Orientation, row: Floats) -> "Extrema":
        """In the user's terms, for that row of inward readings. For minima the two change places."""
        floor = orientation.floors(row[None])
        high = orientation.answers(self.supremum, floor), self.supremum_at
        low = orientation.answers(self.infimum, floor), self.infimum_at
        if orientation.minima:
            high, low = low, high
        return Extrema(self.start, self.stop, *high, *low)


def _segments(norms: Dependence, row: Floats) -> tuple[Ints, Floats]:
    """The stations at both ends of each segment and their positions, as [lower, upper][segment]."""
    order = np.argsort(norms.points[:, 0])
    order = order[~np.isnan(row[order])]
    stations = np.stack([order[:-1], order[1:]])
    return stations, norms.points[stations, 0]


def _between(ends: Floats, weights: Floats) -> Floats:
    """The mean of a segment's ends with these weights; its middle if both are 0."""
    total = weights.sum(axis=0)
    share = np.where(total != 0, weights[1] / total, 0.5)
    return np.asarray(ends[0] + share * (ends[1] - ends[0]))


def _at_ends(ends: Floats, values: Floats) -> tuple[Floats, Floats]:
    return values.max(axis=0), np.where(values[0] >= values[1], ends[0], ends[1])


def generator_extrema(norms: Dependence, generator: Floats) -> Extrema:
    """The paper's lemma: max(Z_0, Z_1), and 1 / ‖(1/Z_0, 1/Z_1)‖ where both terms of the path meet."""
    stations, ends = _segments(norms, generator)
    z = generator[stations]
    positive = z.min(axis=0) > 0
    lowest = np.where(positive, 1 / norms.norms(stations, 1 / np.where(positive, z, 1)).value, 0)
    return Extrema(ends[0], ends[1], *_at_ends(ends, z), lowest, _between(ends, z[::-1]))


def value_extrema(norms: Dependence, margins: Margins, readings: Floats, time: Floats) -> Extrema:
    """The paper's lemma on the standard scale: max(η_0, η_1), and −‖(η_0, η_1)‖ where both terms meet.

    Margins that change along the line move the extrema, which are then searched for. `time` holds one time.
    """
    stations, ends = _segments(norms, readings)
    given = margins.standardise(readings[None], time)
    standard = given.values[0, stations]
    kink = _between(ends, standard)
    if not (margins.between or margins.trend) and given.beyond is None and given.censored is None:
        lowest = margins.restore(-norms.norms(stations, -standard).value, margins.parameters)
        return Extrema(ends[0], ends[1], *_at_ends(ends, readings[stations]), lowest, kink)

    def curve(at: Floats) -> Floats:
        return _curve(norms, margins, given, readings, stations, at, time)

    # The curve is smooth on either side of the kink, so each side is searched on its own.
    sides = np.stack([ends[0], kink]), np.stack([kink, ends[1]])
    highest, highest_at = _search(lambda at: np.nan_to_num(curve(at), nan=-np.inf), *sides)
    lowest, lowest_at = _search(lambda at: np.nan_to_num(-curve(at), nan=np.inf, posinf=np.inf), *sides)
    found = [highest, highest_at, -lowest, lowest_at]
    known = [np.abs(highest) < _UNKNOWN] * 2 + [np.abs(lowest) < _UNKNOWN] * 2
    return Extrema(ends[0], ends[1], *(np.where(k, f, np.nan) for k, f in zip(known, found, strict=True)))


def _curve(
    norms: Dependence,
    margins: Margins,
    given: Standardised,
    readings: Floats,
    stations: Ints,
    at: Floats,
    time: Floats,
) -> Floats:
    """The interpolant at positions […][segment]."""
    pairs = np.broadcast_to(stations[:, None], (2, at.size // at.shape[-1], at.shape[-1])).reshape(2, -1)
    shares = np.abs(norms.points[pairs[::-1], 0] - at.ravel())
    weights = shares / norms.norms(pairs, shares).value
    values = values_at(given, pairs, weights, margins, margins.when(margins.at(at.reshape(-1, 1)), time))[0]
    values = np.where(
        shares[1] == 0, readings[pairs[0]], np.where(shares[0] == 0, readings[pairs[1]], values)
    )
    return np.asarray(values.reshape(at.shape))


def _search(curve: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The maximum over intervals [side][segment] and its place, by ever finer grids."""
    for _ in range(SEARCH_ROUNDS):
        at = np.linspace(low, high, SEARCH_POINTS)
        values = curve(at)
        best = values.argmax(axis=0)[None]
        low, high = (np.take_along_axis(at, np.clip(best + step, 0, len(at) - 1), 0)[0] for step in (-1, 1))
    top, place = (np.take_along_axis(array, best, 0)[0] for array in (values, at))
    return top.max(axis=0), np.where(top[0] >= top[1], place[0], place[1])
