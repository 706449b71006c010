"""Locations as points of a Euclidean space, in which every other module measures distance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks

EARTH_RADIUS_KM = 6371.0088
_MANY = 5000
"""Beyond so many stations or places, a sample of them is looked at."""
_SAMPLED_PLACES = 1000
_REACH_SPACINGS = 8
_REACH_GAPS = 3
_WIDE_GAP = 0.95
_EXTENT_DIVISOR = 10
"""A network reaches the first number of its usual spacings, the second number of its gaps at that quantile,
and its extent over this."""


class Places(NamedTuple):
    """Where answers are wanted."""

    points: Floats
    """Embedded, [place][axis]."""
    covariates: Floats | None = None
    """[place][covariate], for margins that use any."""

    def take(self, some: Bools | Ints | slice) -> "Places":
        return Places(self.points[some], None if self.covariates is None else self.covariates[some])


class Space:
    """Plain coordinates of any dimension."""

    def embed(self, locations: Floats) -> Floats:
        """Turn locations [location][axis] into points whose straight distances are the model's."""
        return locations

    def flatten(self, points: Floats) -> Floats:
        """Embedded points on a map with as many axes as the locations had."""
        return points

    def dimension(self, points: Floats) -> int:
        """The number of axes that the locations of these points had."""
        return int(self.flatten(points[:1]).shape[1])


@dataclass(frozen=True)
class Sphere(Space):
    """Longitude and latitude as km east, north and up, seen from the middle of a network.

    Distances are chords. Unlike arcs they keep every variogram and correlation valid, and they are
    only 0.1 % shorter at 1,000 km.
    """

    longitude: float
    latitude: float

    @classmethod
    def around(cls, locations: Floats) -> "Sphere":
        east, north, up = cls(0.0, 0.0).embed(locations).mean(axis=0)
        return cls(float(np.arctan2(east, up)), float(np.arctan2(north, np.hypot(east, up))))

    def embed(self, locations: Floats) -> Floats:
        # Rounding makes 350.1 and -9.9 one meridian to the last bit; a pole has only one.
        degrees = np.round(locations[:, 0] - 360 * np.floor(locations[:, 0] / 360), 10)
        degrees[degrees == 360] = 0
        turn = np.radians(np.where(np.abs(locations[:, 1]) == 90, 0, degrees)) - self.longitude
        latitude = np.radians(locations[:, 1])
        parallel = np.cos(latitude)
        along = np.sin(latitude)
        across = parallel * np.cos(turn)
        sin = np.sin(self.latitude)
        cos = np.cos(self.latitude)
        axes = [parallel * np.sin(turn), cos * along - sin * across, sin * along + cos * across]
        return EARTH_RADIUS_KM * np.stack(axes, axis=1)

    def flatten(self, points: Floats) -> Floats:
        """The azimuthal equidistant projection."""
        angle = np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2])
        bearing = np.arctan2(points[:, 1], points[:, 0])
        return EARTH_RADIUS_KM * np.stack([angle * np.cos(bearing), angle * np.sin(bearing)], axis=1)


def distance(a: Floats, b: Floats) -> Floats:
    """Distances between points whose last axis holds the coordinates; the other axes broadcast."""
    if a.shape[-1] == 1:
        return np.abs(a[..., 0] - b[..., 0])
    squares = (a[..., 0] - b[..., 0]) ** 2
    for axis in range(1, a.shape[-1]):
        squares += (a[..., axis] - b[..., axis]) ** 2
    return np.sqrt(squares)


def distances_within(points: Floats) -> Floats:
    """The distance of every pair among points […][point][axis], as matrices […][point][point]."""
    return distance(points[..., :, None, :], points[..., None, :, :])


def first_repeat(points: Floats) -> tuple[int, int] | None:
    """Two indices of one point, if there are any."""
    order = np.lexsort(points.T)
    ordered = points[order]
    same = (ordered[1:] == ordered[:-1]).all(axis=1).nonzero()[0]
    return (int(order[same[0]]), int(order[same[0] + 1])) if len(same) else None


def station_at(stations: Floats, places: Floats) -> Ints:
    """The station that stands on each place, or -1."""
    found = np.full(len(places), -1)
    firsts = np.sort(stations[:, 0])
    candidates = firsts.take(firsts.searchsorted(places[:, 0]), mode="clip") == places[:, 0]
    if candidates.any():
        apart, nearest = KDTree(stations).query(places[candidates])
        found[candidates] = np.where(apart == 0, nearest, -1)
    return found


def compact_blocks(points: Floats, size: int) -> list[Ints]:
    """The points' positions in blocks that each cover a small region, and so have few stations near them."""
    order = (
        KDTree(points, leafsize=32, compact_nodes=False, balanced_tree=False).indices
        if len(points) > size
        else np.arange(len(points))
    )
    return [order[part] for part in blocks(len(points), 1, size)]


def _to_nearest(stations: Floats) -> Floats:
    """The distance from a station to the next one, for all or a sample of them."""
    return np.asarray(KDTree(stations).query(stations[:: 1 + len(stations) // _MANY], k=2)[0])[:, 1]


def spacing(stations: Floats) -> float:
    """The median distance from a station to the next one; 1 for a lone station."""
    if len(stations) < 2:
        return 1.0
    return float(np.median(_to_nearest(stations))) or 1.0


def reach(stations: Floats) -> float:
    """How far from a station a place still belongs to the network: beyond its spacing and its widest gaps."""
    apart = _to_nearest(stations)
    by_spacing = _REACH_SPACINGS * np.median(apart)
    by_gaps = _REACH_GAPS * np.quantile(apart, _WIDE_GAP)
    return float(max(by_spacing, by_gaps, np.ptp(stations, axis=0).max() / _EXTENT_DIVISOR))


def far_from(stations: Floats, places: Floats, limit: float) -> Bools:
    """The places with no station within the limit.

    Many places are first tried by a sample and by their outermost ones, since mostly none is far.
    """
    tree = KDTree(stations)

    def far(some: Floats) -> Bools:
        return np.asarray(np.isinf(tree.query(some, distance_upper_bound=limit)[0]))

    if len(places) > _MANY:
        outermost = [extreme(axis) for axis in places.T for extreme in (np.argmin, np.argmax)]
        if not (far(places[outermost]).any() or far(places[:: len(places) // _SAMPLED_PLACES]).any()):
            return np.zeros(len(places), bool)
    return far(places)
