"""The interpolant's raw weights, case by case."""

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.maxlinear.schemes.base import RawWeights, Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, gap_patterns, groups
from maxlin.compute.numerics.neighbours import Cases

_NEARBY = 150
"""Leaving a station out is done among this many, so that its cost does not grow with the network."""


def case_weights(scheme: Scheme, stations: Floats, reporting: Bools, cases: Cases) -> RawWeights:
    """[station][case]; all 0 where no station reports."""
    found: list[tuple[Ints, RawWeights]] = []
    if cases.left_out is None:
        rows, position = np.unique(cases.rows, return_inverse=True)
        for pattern, alike in gap_patterns(reporting[rows]):
            own = np.isin(position, alike).nonzero()[0]
            if pattern.any():
                found.append((own, scheme.over(pattern.nonzero()[0])(cases.points[own], slice(None))))
    else:
        tree = KDTree(stations)
        for station, own in groups(cases.left_out):
            near = np.sort(np.ravel(tree.query(stations[station], min(_NEARBY, len(stations)))[1]))
            found += _without(
                scheme, stations[station, None], near[near != station], reporting, cases.rows, own
            )
    shape = max((len(raw.shares) for _, raw in found), default=2), len(cases.rows)
    result = RawWeights(np.zeros(shape, np.intp), np.zeros(shape), np.zeros(shape[1], bool))
    for own, raw in found:
        result.stations[: len(raw.shares), own], result.shares[: len(raw.shares), own] = (
            raw.stations,
            raw.shares,
        )
        result.outside[own] = raw.outside
    return result


def _without(
    scheme: Scheme, place: Floats, usable: Ints, reporting: Bools, rows: Ints, cases: Ints
) -> list[tuple[Ints, RawWeights]]:
    """A simplex stays one when other stations fall silent, so only silent corners call for a new mesh."""
    found, todo = [], [(usable, cases)]
    while todo:
        usable, cases = todo.pop()
        if not len(usable):
            continue
        raw = scheme.over(usable)(place, slice(None))
        corners = raw.stations[raw.shares > 0]
        for pattern, alike in gap_patterns(reporting[rows[cases, None], corners]):
            if pattern.all():
                found.append((cases[alike], raw))
            else:
                ever = reporting[rows[cases[alike], None], usable].any(axis=0)
                todo.append((usable[ever], cases[alike]))
    return found
