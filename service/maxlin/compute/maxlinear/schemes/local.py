"""Weights on the nearest stations alone: exact at the stations, and continuous between them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from maxlin.compute.maxlinear.schemes.base import Locate, RawWeights, Scheme
from maxlin.compute.maxlinear.schemes.simplex import Mesh
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks
from maxlin.compute.numerics.geometry import Space, spacing

_LEAST_MARGIN = 0.03
"""R exceeds the least distance by this share of the network's spacing, or more."""
_MOST_TIED = 16


class Local(Scheme):
    """(R − d)₊ / (R d) at the distance d, where R is the distance to the fourth nearest station.

    A station's weight is 0 when another takes its place. Where four are almost equally far, as amid a cell
    of a regular grid, all weights would vanish together. R is larger there, and more stations take part.
    """

    width = 3
    depends_on_nearest = 4

    def __init__(self, space: Space, points: Floats) -> None:
        self._space = space
        self._points = points
        self._margin = _LEAST_MARGIN * spacing(points)

    def over(self, reporting: Ints) -> Locate:
        tree = KDTree(self._points[reporting])
        outside = self._hull(reporting)

        def locate(places: Floats, part: slice) -> RawWeights:
            near, shares, tied = self._weights(tree, places, self.width)
            if len(tied) and tree.n > self.width:
                wide_near, wide, _ = self._weights(tree, places[tied], _MOST_TIED)
                more = ((0, max((wide > 0).sum(axis=0).max() - self.width, 0)), (0, 0))
                near = np.pad(near, more)
                shares = np.pad(shares, more)
                near[:, tied] = wide_near[: len(near)]
                shares[:, tied] = wide[: len(near)]
            return RawWeights(reporting[near], shares, outside(places))

        return locate

    def _weights(self, tree: KDTree, places: Floats, count: int) -> tuple[Ints, Floats, Ints]:
        """The nearest stations and their weights, [station][place], and the places at which they tie."""
        apart, near = (np.transpose(found) for found in tree.query(places, count + 1))
        least_reach = apart[0] + self._margin
        count = min(count, tree.n)
        reach = np.maximum(apart[self.width], np.minimum(least_reach, apart[-1] * (1 + 1e-9)))
        shares = (apart[0] + 1e-300) / (apart[:count] + 1e-300) * np.maximum(1 - apart[:count] / reach, 0)
        shares[1:, apart[0] == 0] = 0
        return near[:count], shares / shares[0], np.flatnonzero(apart[self.width] < least_reach)

    def _hull(self, reporting: Ints) -> Callable[[Floats], Bools]:
        """A test of which places lie outside the stations. These weights answer there too."""
        flatten = self._space.flatten
        stations = flatten(self._points[reporting])
        if stations.shape[1] > 3:
            return lambda places: np.zeros(len(places), bool)
        with suppress(QhullError, ValueError):
            middle = stations.mean(axis=0)
            extent = np.ptp(stations, axis=0).max()
            faces = ConvexHull(stations - middle).equations

            def outside(places: Floats) -> Bools:
                at = flatten(places) - middle
                parts = (faces[:, :-1] @ at[part].T + faces[:, -1:] for part in blocks(len(at), len(faces)))
                return np.concatenate([heights.max(axis=0) > 1e-8 * extent for heights in parts])

            return outside
        mesh = Mesh(stations, reporting)  # they lie on a line or in a plane
        return lambda places: mesh.weights(flatten(places)).outside
