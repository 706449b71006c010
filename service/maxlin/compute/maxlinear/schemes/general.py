"""Weights over all the stations, as in the paper's section 2."""

import numpy as np
from scipy import special

from maxlin.compute.maxlinear.schemes.base import Locate, RawWeights, Scheme
from maxlin.compute.numerics.arrays import Floats, Ints


def _dense(stations: Ints, shares: Floats) -> RawWeights:
    return RawWeights(
        np.broadcast_to(stations[:, None], shares.shape), shares, np.zeros(shares.shape[1], bool)
    )


class Bernstein(Scheme):
    """Binomial probabilities C(d, i) uⁱ (1 − u)^(d − i), where u runs from the first station to the last."""

    def __init__(self, positions: Floats) -> None:
        self._positions = positions
        self.width = len(positions)

    def over(self, reporting: Ints) -> Locate:
        stations = reporting[self._positions[reporting].argsort()]
        first, last = self._positions[stations[[0, -1]]]
        i = np.arange(len(stations), dtype=float)[:, None]
        log_choose = -special.gammaln(i + 1) - special.gammaln(i[::-1] + 1) + special.gammaln(len(i))

        def locate(places: Floats, _: slice) -> RawWeights:
            inside = np.clip(places[:, 0], first, last)
            u = (inside - first) / ((last - first) or 1)
            shares = np.exp(log_choose + special.xlogy(i, u) + special.xlog1py(i[::-1], -u))
            return _dense(stations, shares)._replace(outside=inside != places[:, 0])

        return locate


class Custom(Scheme):
    """The caller's own weights, [place][station]."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        self.width = weights.shape[1]

    def over(self, reporting: Ints) -> Locate:
        return lambda _, part: _dense(reporting, self._weights[part, reporting].T.copy())
