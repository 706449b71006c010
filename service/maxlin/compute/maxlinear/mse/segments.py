"""The MSE at many places of a line from a few in each segment."""

import numpy as np
from numpy.polynomial import chebyshev

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.maxlinear.mse.pairs import mse_at
from maxlin.compute.numerics.arrays import Bools, Floats, Ints
from maxlin.compute.numerics.quadrature import chebyshev_rule

NODES = 33
_REACH = 8.0
_TOLERANCE = 3e-8


class SegmentTables:
    """Checked Chebyshev series of the MSE in |log(g_0 / g_1)|, one for each segment that is asked for.

    In that variable the MSE is smooth right up to the stations. The family must be `mirrored`, and
    one object serves one set of reporting stations.
    """

    def __init__(self, family: DNorm, positions: Floats, threshold: float | None) -> None:
        self._family = family
        self._positions = positions
        self._threshold = threshold
        self._series = np.zeros((NODES, len(positions)))
        self._tried, self._sound = np.zeros((2, len(positions)), bool)

    def look_up(self, stations: Ints, weights: Floats) -> tuple[Floats, Bools]:
        """The MSE of segment weights of norm 1, and where it holds."""
        apart = np.abs(np.log(weights[0] / weights[1]))
        covered = apart <= _REACH
        lower = stations[0]
        new = covered & ~self._tried[lower]
        if new.any():
            lowers, first = np.unique(lower[new], return_index=True)
            self._build(lowers, stations[1][new][first])
        at = np.where(covered, apart * (2 / _REACH) - 1, 0)
        series = self._series.take(lower, axis=1)
        return np.maximum(chebyshev.chebval(at, series, tensor=False), 0), covered & self._sound[lower]

    def _build(self, lower: Ints, upper: Ints) -> None:
        nodes, to_coefficients = chebyshev_rule(NODES - 1)
        share = np.repeat(1 / (1 + np.exp(_REACH * nodes)), len(lower))
        length = np.tile(self._positions[upper] - self._positions[lower], NODES)
        sites = np.stack([share * length, np.zeros_like(length), length])[:, :, None]
        mse = mse_at(self._family, np.stack([1 - share, share]), sites, np.ones(len(share)), self._threshold)
        series = to_coefficients @ mse.value.reshape(NODES, -1)
        tolerance = _TOLERANCE * (1 if self._threshold is None else self._threshold**2 / 10)
        self._series[:, lower] = series
        self._tried[lower] = True
        self._sound[lower] = np.abs(series[-4:]).max(axis=0) < tolerance
