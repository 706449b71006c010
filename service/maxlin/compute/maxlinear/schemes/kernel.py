"""The paper's weights in any dimension: K(‖t − s_i‖ / h)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.maxlinear.schemes.base import Locate, RawWeights, Scheme
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.geometry import Space

_ALL_UP_TO = 256
"""In a network of this size every station takes part; in a larger one, those above `_MATTERS`."""
_MATTERS = 1e-16


class Shape(NamedTuple):
    relative: Callable[[Floats, Floats, float], Floats]
    """K(d / h) up to a factor that keeps it from underflowing, given d, the least d, and h."""
    reach: Callable[[float], float]
    """The distance in bandwidths at which K falls to a given height."""


SHAPES = {
    "exponential": Shape(lambda d, least, h: np.exp((least - d) / h), lambda height: -np.log(height)),
    "gaussian": Shape(
        lambda d, least, h: np.exp((least - d) / h * (least + d) / h / 2),
        lambda height: np.sqrt(-2 * np.log(height)),
    ),
    "triangular": Shape(lambda d, least, h: np.maximum(1 - d / h, 0), lambda height: 1.0),
}
POWERS = {"euclidean": 2.0, "manhattan": 1.0, "maximum": np.inf}


class Kernel(Scheme):
    def __init__(
        self,
        space: Space,
        points: Floats,
        shape: str,
        distance: str,
        bandwidth: float,
        neighbours: int | None,
    ) -> None:
        self._shape = SHAPES[shape]
        self._power = POWERS[distance]
        self._bandwidth = bandwidth
        # Distances along the axes need a map; straight ones are right on the sphere itself.
        self._chart = space.flatten if self._power != 2 else np.asarray
        self._points = self._chart(points)
        self._most = min(neighbours or len(points), len(points))
        self._trims = neighbours is None and len(points) > _ALL_UP_TO
        self.width = self._typical_width() if self._trims else self._most

    def _typical_width(self) -> int:
        probes = self._points[:: 1 + len(self._points) // 32]
        radius = self._bandwidth * self._shape.reach(_MATTERS)
        counts = KDTree(self._points).query_ball_point(probes, radius, p=self._power, return_length=True)
        return min(int(np.mean(counts)) + 2, self._most)

    def over(self, reporting: Ints) -> Locate:
        tree = KDTree(self._points[reporting])
        most = min(self._most, len(reporting))

        def locate(places: Floats, _: slice) -> RawWeights:
            count = min(self.width, most)
            while True:
                found = tree.query(self._chart(places), count, p=self._power)
                apart, near = (np.reshape(array, (len(places), count)).T for array in found)
                shares = self._shape.relative(apart, apart[0], self._bandwidth)
                if self._trims:
                    shares[shares < _MATTERS] = 0
                if count == most or not shares[-1].any():
                    return RawWeights(reporting[near], shares, np.zeros(len(places), bool))
                count = min(2 * count, most)

        return locate
