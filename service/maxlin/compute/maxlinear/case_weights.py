"""The interpolant's raw weights, case by case."""

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.maxlinear.schemes.base import RawWeights, Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks, gap_patterns, groups
from maxlin.compute.numerics.neighbours import Cases

_NEARBY = 150
"""Leaving a station out is done among this many, so that its cost does not grow with the network."""


def case_weights(scheme: Scheme, stations: Floats, reporting: Bools, cases: Cases) -> RawWeights:
    """The raw weights of each case among the stations that report in its row; 0 if none does."""
    found: list[tuple[Ints, RawWeights]] = []
    if cases.left_out is None:
        rows, position = np.unique(cases.rows, return_inverse=True)
        for pattern, matching in gap_patterns(reporting[rows]):
            members = np.isin(position, matching).nonzero()[0]
            if pattern.any():
                found.append((members, scheme.over(pattern.nonzero()[0])(cases.points[members], slice(None))))
    else:
        tree = KDTree(stations)
        for station, members in groups(cases.left_out):
            near = np.ravel(tree.query(stations[station], min(_NEARBY, len(stations)))[1])
            found += _without(
                scheme, stations[station, None], near[near != station], reporting, cases.rows, members
            )
    shape = max((len(raw.shares) for _, raw in found), default=2), len(cases.rows)
    result = RawWeights(np.zeros(shape, np.intp), np.zeros(shape), np.zeros(shape[1], bool))
    for members, raw in found:
        result.stations[: len(raw.shares), members] = raw.stations
        result.shares[: len(raw.shares), members] = raw.shares
        result.outside[members] = raw.outside
    return result


def _without(
    scheme: Scheme, place: Floats, usable: Ints, reporting: Bools, rows: Ints, cases: Ints
) -> list[tuple[Ints, RawWeights]]:
    """Weights among the `usable` stations, nearest first. Only a silent one with weight, or among the very
    nearest, calls for new weights."""
    found = []
    todo = [(usable, cases)]
    while todo:
        usable, cases = todo.pop()
        if not len(usable):
            continue
        raw = scheme.over(np.sort(usable))(place, slice(None))
        corners = np.union1d(raw.stations[raw.shares > 0], usable[: scheme.depends_on_nearest])
        for pattern, matching in gap_patterns(reporting[rows[cases, None], corners]):
            if pattern.all():
                found.append((cases[matching], raw))
            else:
                ever = reporting[rows[cases[matching], None], usable].any(axis=0)
                todo.append((usable[ever], cases[matching]))
    return found


def outside_hulls(scheme: Scheme, reporting: Bools, places: Floats) -> Bools:
    """Whether each place lies outside the hull of the stations that report in each row, [row][place]."""
    outside = np.zeros((len(reporting), len(places)), bool)
    for pattern, rows in gap_patterns(reporting):
        if pattern.any():
            locate = scheme.over(pattern.nonzero()[0])
            for part in blocks(len(places), scheme.width):
                outside[rows, part] = locate(places[part], part).outside
    return outside
