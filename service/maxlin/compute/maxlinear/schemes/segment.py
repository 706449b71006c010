"""The paper's weights on a line: (s_i − t, t − s_{i−1}) for the two stations around a place."""

import numpy as np

from maxlin.compute.maxlinear.schemes.base import Locate, RawWeights, Scheme
from maxlin.compute.numerics.arrays import Floats, Ints


class Segment(Scheme):
    width = 2
    by_segment = True

    def __init__(self, positions: Floats) -> None:
        self._positions = positions

    def over(self, reporting: Ints) -> Locate:
        line = StationLine(self._positions[reporting], reporting)
        return lambda places, _: line.weights(places[:, 0])


class StationLine:
    """Stations in rising order."""

    _CELLS_PER_STATION = 16
    _MOST_WITH_CELLS = 8192
    """The table of cells is sized for at most so many stations."""
    _FEWEST_PLACES = 2048
    _FEWEST_INNER = 8
    """With fewer places, or fewer stations between the ends, a binary search is quick enough."""
    _LEAST_SPAN = 1e-200

    def __init__(self, positions: Floats, stations: Ints) -> None:
        order = positions.argsort() if len(positions) > 1 else np.zeros(2, np.intp)
        self._knots = positions[order]
        self._stations = stations[order]
        self._cells: Ints | None = None

    def weights(self, at: Floats) -> RawWeights:
        knots = self._knots
        inside = np.minimum(np.maximum(at, knots[0]), knots[-1])
        lower = self._segment_of(inside)
        stations = np.empty((2, len(at)), np.intp)
        shares = np.empty((2, len(at)))
        self._stations.take(lower, out=stations[0], mode="clip")
        self._stations[1:].take(lower, out=stations[1], mode="clip")
        np.subtract(knots[1:].take(lower), inside, out=shares[0])
        np.subtract(inside, knots.take(lower), out=shares[1])
        if knots[0] == knots[-1]:
            shares[0] = 1
        return RawWeights(stations, shares, inside != at)

    def _segment_of(self, at: Floats) -> Ints:
        inner = self._knots[1:-1]
        span = self._knots[-1] - self._knots[0]
        few = len(at) < self._FEWEST_PLACES or len(inner) < self._FEWEST_INNER
        if few or span < self._LEAST_SPAN:
            return inner.searchsorted(at, "right")
        # A binary search mispredicts at every step. Most even cells hold no station, and need none.
        count = self._CELLS_PER_STATION * min(len(inner), self._MOST_WITH_CELLS)

        def cell(positions: Floats) -> Ints:
            return np.asarray(((positions - self._knots[0]) * (count / span)).astype(np.intp))

        if self._cells is None:
            held = np.bincount(cell(inner), minlength=count + 1)
            self._cells = np.where(held == 0, held.cumsum(), -1)
        lower = self._cells.take(cell(at))
        unsure = (lower < 0).nonzero()[0]
        lower[unsure] = inner.searchsorted(at[unsure], "right")
        return lower
