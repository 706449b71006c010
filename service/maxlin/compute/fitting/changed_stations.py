"""The stations' joint law and their witnesses, once some stations have gone and others have come.

The `kept` stations keep their order, and the new ones follow them.
"""

import numpy as np

from maxlin.compute.faults.habits import Witnesses
from maxlin.compute.fitting.station_pairs import best_parents, regressed
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.geometry import distance, distances_within
from maxlin.compute.numerics.linalg import with_jitter
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.compute.numerics.neighbours import nearest
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian

_LEAST_UNEXPLAINED = 1e-4
"""As a share of the field's variance, so that a station beside another does not seem its copy."""
_WIDER = 1.25
"""Real sites differ more than a field says. With this, a new station is flagged about as often as others."""
_STAND_IN = 1e-3
"""The least weight of a witness that takes a lost one's place."""


def law_of_kept(law: SparseGaussian, kept: Ints) -> SparseGaussian:
    """A station that lost a parent gets new ones, under the covariance that the law implies."""
    if len(kept) == len(law.means):
        return law
    every = np.arange(len(law.means))
    used = (law.coefficients != 0).any(axis=0)
    numbers = np.full(len(every), -1)
    numbers[kept] = np.arange(len(kept))
    order = numbers[law.order]
    order = order[order >= 0]
    parents = numbers[np.where(used, law.parents, every[:, None])[kept]]
    by_season = law.covariances()[:, kept[:, None], kept]
    orphans = np.flatnonzero((parents < 0).any(axis=1))
    parents[orphans] = best_parents(by_season.mean(axis=0), orphans, order, parents.shape[1])
    return regressed(law.means[kept], parents, by_season)


def law_with_new(
    law: SparseGaussian, field: GaussianField, stations: Floats, new: Floats, level_errors: Floats
) -> SparseGaussian:
    """Each new station is kriged from the nearest others, and is also off by the error of its usual level.

    Those errors are in standard deviations of the field.
    """
    count, width = law.parents.shape
    near = nearest(stations, new, width)
    towards = field.correlation(distance(stations[near], new[:, None]))
    within = with_jitter(field.correlation(distances_within(stations[near])), _LEAST_UNEXPLAINED)
    weights = np.linalg.solve(within, towards[:, :, None])[:, :, 0]
    unexplained = np.maximum(1 - (weights * towards).sum(axis=1), _LEAST_UNEXPLAINED)
    deviations = _WIDER * np.sqrt(field.variance * (unexplained + level_errors**2))
    parents = np.tile(count + np.arange(len(new))[:, None], width)
    parents[:, : near.shape[1]] = near
    weights = np.pad(weights, ((0, 0), (0, width - near.shape[1])))
    seasons = len(law.deviations)
    return SparseGaussian(
        np.append(law.means, law.means[near].mean(axis=1)),
        np.vstack([law.parents, parents]),
        np.concatenate([law.coefficients, np.tile(weights, (seasons, 1, 1))], axis=1),
        np.hstack([law.deviations, np.tile(deviations, (seasons, 1))]),
    )


def changed_witnesses(witnesses: Witnesses, kept: Ints, points: Floats) -> tuple[Witnesses, Floats]:
    """The witnesses of the kept and the new stations at these points, and the share of its weight that each
    kept one still has. A new station is no witness, since its own level is not known yet."""
    numbers = np.full(len(witnesses.stations), -1)
    numbers[kept] = np.arange(len(kept))
    width = min(witnesses.stations.shape[1], len(kept) - 1)
    near = nearest(points[: len(kept)], points, 2 * width + 1)
    stations = near[:, :width].copy()
    weights = np.tile(1 / np.arange(1.0, width + 1), (len(points), 1))
    shares = np.ones(len(kept))
    for station, old in enumerate(kept):
        own = numbers[witnesses.stations[old]]
        left = witnesses.weights[old][own >= 0]
        stand_ins = near[station][~np.isin(near[station], [station, *own])]
        stations[station] = np.append(own[own >= 0], stand_ins)[:width]
        least = max(left.min(initial=1), _STAND_IN)
        weights[station] = np.pad(left, (0, width), constant_values=least)[:width]
        shares[station] = left.sum() / witnesses.weights[old].sum()
    return Witnesses(stations, weights), shares
