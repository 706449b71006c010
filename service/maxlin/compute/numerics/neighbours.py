"""The nearest stations that report, for many pairs of a row and a place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks, groups

_FIRST_SPARE = 4
"""So many further stations are looked up at first, in case some are silent."""
_BLOCK_NUMBERS = 2**20


class Cases(NamedTuple):
    """Pairs of a row of readings and an embedded place."""

    rows: Ints
    points: Floats
    left_out: Ints | None = None
    """The station on the place, if the case must do without its reading, as in cross-validation."""

    def take(self, some: Ints | slice) -> "Cases":
        return Cases(
            self.rows[some], self.points[some], None if self.left_out is None else self.left_out[some]
        )


class Near(NamedTuple):
    """The stations that are nearest to some places, and their distances. Both are [place][neighbour]."""

    stations: Ints
    distances: Floats

    @classmethod
    def to(cls, places: Floats, stations: Floats, most: int, skip: int = 0) -> "Near":
        """As far as there are so many, after the `skip` very nearest."""
        ranks = range(skip + 1, min(skip + most, len(stations)) + 1)
        if not ranks:
            return cls(np.empty((len(places), 0), np.intp), np.empty((len(places), 0)))
        distances, found = KDTree(stations).query(places, list(ranks))
        return cls(np.asarray(found), np.asarray(distances))

    @classmethod
    def others(cls, stations: Floats, most: int) -> "Near":
        """Each station's nearest ones but itself."""
        return cls.to(stations, stations, most, skip=1)


def nearest(stations: Floats, places: Floats, most: int) -> Ints:
    """Each place's nearest stations, [place][neighbour], as far as there are so many."""
    return Near.to(places, stations, most).stations


def membership(stations: Floats, most: int) -> sparse.csr_array:
    """For each station, a row with a 1 at each of its nearest stations, among which it is itself."""
    near = nearest(stations, stations, most)
    starts = np.arange(len(near) + 1) * near.shape[1]
    return sparse.csr_array((np.ones(near.size), near.ravel(), starts), (len(near), len(near)))


def nearest_reporting(tree: KDTree, reporting: Bools, cases: Cases, count: int) -> Ints:
    """Each case's `count` nearest stations that report, [case][neighbour]; -1 where there are fewer."""
    count = min(count, tree.n)
    result = np.full((len(cases.rows), count), -1)
    todo = np.arange(len(result))
    reach = min(tree.n, count + _FIRST_SPARE)
    if cases.left_out is None and reporting[np.unique(cases.rows)].all():
        return _query(tree, cases, count)
    while len(todo):
        for some in (todo[part] for part in blocks(len(todo), reach, _BLOCK_NUMBERS)):
            near = _query(tree, cases.take(some), reach)
            usable = reporting[cases.rows[some, None], near]
            if cases.left_out is not None:
                usable &= near != cases.left_out[some, None]
            result[some] = _first(near, usable, count)
        if reach == tree.n:
            break
        todo = todo[result[todo, -1] < 0]
        reach = min(tree.n, 2 * reach)
    return result


def _first(near: Ints, usable: Bools, count: int) -> Ints:
    """The first so many usable stations in each row; -1 where there are fewer."""
    ranks = usable.cumsum(axis=1, dtype=np.int32)
    first = np.full((len(near), count), -1)
    first[np.arange(count) < ranks[:, -1:]] = near[usable & (ranks <= count)]
    return first


def _query(tree: KDTree, cases: Cases, count: int) -> Ints:
    """The nearest stations of each case. Cases that leave out one station stand on it, and share them."""
    if cases.left_out is None:
        return np.reshape(tree.query(cases.points, count)[1], (-1, count))
    _, first, back = np.unique(cases.left_out, return_index=True, return_inverse=True)
    return np.reshape(tree.query(cases.points[first], count)[1], (-1, count))[back]


def by_count(neighbours: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The cases with equally many neighbours, at least one, and those neighbours."""
    for count, cases in groups((neighbours >= 0).sum(axis=1)):
        if count:
            yield cases, neighbours[cases, :count]
