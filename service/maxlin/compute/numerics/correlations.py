"""Correlations that fade with distance, for millions of pairs at a time."""

import numpy as np
from scipy.spatial.distance import cdist

from maxlin.compute.numerics.arrays import Floats

_LOWEST_EXPONENT = -200
"""Exponentials stop here, since underflow is slow."""


class Distances:
    """The distances between two sets of points, in the forms that several surfaces can share."""

    def __init__(self, a: Floats, b: Floats) -> None:
        self._apart = cdist(a, b)
        self._exponentials = dict[float, Floats]()
        with np.errstate(divide="ignore"):
            self.logarithms = np.log(self._apart)

    def exponential(self, reach: float) -> Floats:
        if reach not in self._exponentials:
            self._exponentials[reach] = _decay(self._apart * (-1 / reach))
        return self._exponentials[reach]


def powered_exponential(log_apart: Floats, reach: float, smooth: float) -> Floats:
    """exp(−(h / reach)^smooth) from log h. Exponentials in place are several times faster than a power."""
    result: Floats = log_apart * smooth
    np.exp(result, out=result)
    result *= -np.exp(-smooth * np.log(reach))
    return _decay(result)


def _decay(exponents: Floats) -> Floats:
    """The exponentials of negative numbers, in place."""
    if exponents.min(initial=0) < _LOWEST_EXPONENT:
        exponents.clip(_LOWEST_EXPONENT, 0, out=exponents)
    np.exp(exponents, out=exponents)
    return exponents
