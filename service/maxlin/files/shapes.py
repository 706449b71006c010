"""Polygons, lines and sets of points, and the few places that stand for each in a sum."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.geometry import EARTH_RADIUS_KM

SUPPORT = 256
"""The places that stand for a polygon or a line of any size. Their mean misses under 1 % of the variance of
a single place, and their matrices take a few milliseconds."""
_KM_IN_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_ON_A_LINE = 1e-9
"""A station counts as on a line within this share of the line's length."""


class Support(NamedTuple):
    """The places that stand for a shape."""

    locations: Floats
    """[place][axis]."""
    weights: Floats
    """What each stands for: an area, a length or one point. With degrees, these are in km² and km."""


class AreaShape(ABC):
    """What a mean, a total or a maximum is taken over."""

    @property
    def place_count(self) -> int:
        """The size of its support."""
        return SUPPORT

    @property
    def covariate_count(self) -> int:
        """How many entries it takes in a covariate's list."""
        return 1

    @abstractmethod
    def support(self, lonlat: bool) -> Support: ...

    @abstractmethod
    def holds(self, stations: Floats, lonlat: bool) -> Ints:
        """Which stations lie within it, beside its support."""


@dataclass(frozen=True, eq=False)
class Points(AreaShape):
    locations: Floats

    @property
    def place_count(self) -> int:
        return len(self.locations)

    @property
    def covariate_count(self) -> int:
        return len(self.locations)

    def support(self, lonlat: bool) -> Support:
        return Support(self.locations, np.ones(len(self.locations)))

    def holds(self, stations: Floats, lonlat: bool) -> Ints:
        return np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Lines(AreaShape):
    parts: list[Floats]
    """Each is [vertex][axis]."""

    def support(self, lonlat: bool) -> Support:
        starts = np.concatenate([part[:-1] for part in self.parts])
        stops = np.concatenate([part[1:] for part in self.parts])
        steps = stops - starts
        if lonlat:
            steps[:, 0] *= np.cos(np.radians(starts[:, 1] + stops[:, 1]) / 2)
            steps *= _KM_IN_A_DEGREE
        lengths = np.linalg.norm(steps, axis=1)
        return Support(_evenly(starts, stops, lengths, SUPPORT), np.full(SUPPORT, lengths.sum() / SUPPORT))

    def holds(self, stations: Floats, lonlat: bool) -> Ints:
        lines = shapely.MultiLineString([_on_a_map(part) for part in self.parts])
        shapely.prepare(lines)
        points = shapely.points(_beside(lines, _on_a_map(stations), lonlat))
        return np.flatnonzero(shapely.dwithin(lines, points, _ON_A_LINE * lines.length))


@dataclass(frozen=True, eq=False)
class Polygons(AreaShape):
    geometry: Any
    """A Shapely multipolygon."""

    @classmethod
    def of(cls, parts: list[list[Floats]]) -> "Polygons":
        """From each part's outline and holes."""
        return cls(shapely.MultiPolygon([shapely.Polygon(rings[0], rings[1:]) for rings in parts]))

    @property
    def fault(self) -> str | None:
        """What is broken and where, such as "self-intersection at 1, 2"."""
        if self.geometry.is_valid:
            return None if self.geometry.area > 0 else "no area"
        what, _, where = shapely.is_valid_reason(self.geometry).rstrip("]").partition("[")
        return f"{what.lower()} at {where.replace(' ', ', ')}"

    def support(self, lonlat: bool) -> Support:
        parts = shapely.get_parts(self.geometry)
        areas = shapely.area(parts)
        counts = np.diff(np.round(SUPPORT * areas.cumsum() / areas.sum()), prepend=0).astype(int)
        filled = np.flatnonzero(counts)
        locations = np.concatenate([_filling(parts[part], counts[part], lonlat) for part in filled])
        weights = np.full(SUPPORT, areas.sum() / SUPPORT)
        if lonlat:
            weights *= _KM_IN_A_DEGREE**2 * np.cos(np.radians(locations[:, 1]))
        return Support(locations, weights)

    def holds(self, stations: Floats, lonlat: bool) -> Ints:
        shapely.prepare(self.geometry)
        return np.flatnonzero(shapely.intersects_xy(self.geometry, _beside(self.geometry, stations, lonlat)))


def _filling(polygon: Any, count: int, lonlat: bool) -> Floats:
    """So many places spread evenly over a polygon, along level lines across it. None can miss a thin one."""
    west, south, east, north = polygon.bounds
    squeeze = np.cos(np.radians(south + north) / 2) if lonlat else 1.0
    apart = np.sqrt(polygon.area * squeeze / count)
    lines = int(np.clip(np.ceil((north - south) / apart), 1, count))
    heights = south + (north - south) * (np.arange(lines) + 0.5) / lines
    across = shapely.MultiLineString([[(west, height), (east, height)] for height in heights])
    pieces = shapely.bounds(shapely.get_parts(polygon.intersection(across)))
    pieces = pieces[np.lexsort((pieces[:, 0], pieces[:, 1]))]
    lengths = pieces[:, 2] - pieces[:, 0]
    if not lengths.sum() > 0:  # thinner than the coordinates' last digit
        return np.repeat(shapely.get_coordinates(polygon.representative_point()), count, axis=0)
    return _evenly(pieces[:, :2], pieces[:, 2:], lengths, count)


def _evenly(starts: Floats, stops: Floats, lengths: Floats, count: int) -> Floats:
    """The middles of so many equal stretches along some straight pieces."""
    ends = lengths.cumsum()
    along = ends[-1] * (np.arange(count) + 0.5) / count
    piece = ends.searchsorted(along)
    left = np.nan_to_num((ends[piece] - along) / lengths[piece])
    return np.asarray(stops[piece] - left[:, None] * (stops[piece] - starts[piece]))


def _on_a_map(locations: Floats) -> Floats:
    """Positions along a line get a second coordinate."""
    return np.pad(locations, ((0, 0), (0, 2 - locations.shape[1])))


def _beside(geometry: Any, stations: Floats, lonlat: bool) -> Floats:
    """The stations, with their longitudes counted as the geometry's are: −10 and 350 are one meridian."""
    if not lonlat:
        return stations
    west, _, east, _ = geometry.bounds
    turns = np.round((stations[:, 0] - (west + east) / 2) / 360)
    return np.column_stack([stations[:, 0] - 360 * turns, stations[:, 1]])
