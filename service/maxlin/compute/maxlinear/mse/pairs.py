"""The norm of (true value, prediction) at a place: N(x, y) = ‖(x, y g_1, …, y g_k)‖, and its MSE."""

from collections.abc import Iterator

import numpy as np

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.dnorms.sampling import (
    REPLICATES,
    TARGET_ERROR,
    by_terms_that_count,
    is_sampled,
    sample,
)
from maxlin.compute.maxlinear.mse.integral import PairNorm, fixed_rule, pair_mse
from maxlin.compute.maxlinear.mse.spectral import SPECTRAL_STATIONS, spectral_mse
from maxlin.compute.numerics.arrays import Estimate, Floats, Ints, blocks, in_parallel


def by_stations_that_count(
    family: DNorm, weights: Floats, sites: Floats
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Groups of places, with the weights that count and the sites of the place and of those stations."""
    for places, kept in by_terms_that_count(family, weights):
        yield places, weights[kept, places], np.concatenate([sites[:1, places], sites[kept + 1, places]])


def exact_pair(family: DNorm, weights: Floats, sites: Floats) -> PairNorm:
    """N in closed form, for weights [station][place] and sites [the place, its stations][place][axis]."""
    weights = weights / family.norm(weights, sites[1:])
    # A station on the place is the same variable, which a family that ignores distance cannot know.
    on_place = (sites[1:] == sites[0]).all(axis=2)
    same = (weights * on_place).max(axis=0)
    others = weights * ~on_place

    def pair(which: Ints, x: Floats, y: Floats) -> Floats:
        terms = np.concatenate([np.maximum(x, y * same[which])[None], y * others[:, None, which]])
        return family.norm(terms, sites[:, None, which])

    return pair


def pair_shares(weights: Floats) -> Floats:
    """The shares by which draws are tilted: half for the place, and half for its stations."""
    return np.concatenate([np.ones((1, weights.shape[1])), weights / weights.sum(axis=0)]) / 2


def sampled_pair(draws: Floats) -> PairNorm:
    """N from draws [place][site][replicate][draw]. Each replicate of a place is a pair of its own."""
    truth, prediction = (z.reshape(-1, draws.shape[3]) for z in (draws[:, 0], draws[:, 1:].max(axis=1)))
    # With both means exactly 1 the draws define a D-norm themselves, and most of their noise cancels.
    truth, prediction = (z / z.mean(axis=1, keepdims=True) for z in (truth, prediction))

    def pair(which: Ints, x: Floats, y: Floats) -> Floats:
        a, b = (truth, prediction) if len(which) == len(truth) else (truth[which], prediction[which])
        terms = (np.maximum(u[:, None] * a, v[:, None] * b) for u, v in zip(x, y, strict=True))
        return np.stack([term.mean(axis=1) for term in terms])

    return pair


def mse_of_weights(
    dependence: Dependence,
    stations: Ints,
    weights: Floats,
    places: Floats,
    rate: Floats,
    threshold: float | None,
) -> Estimate:
    """The MSE at places whose weights, [station][place], have the norm `rate` under the model."""
    mse = Estimate(np.full(len(places), np.nan))
    for family, some in dependence.for_process(stations, weights):
        sites = np.concatenate([places[None, some], dependence.points[stations[:, some]]])
        rates = rate[some]
        if dependence.segments and dependence.family:  # the process has other norms than the segments
            rates = Dependence(dependence.points, family).norms(stations[:, some], weights[:, some]).value
        mse = mse.put(some, mse_at(family, weights[:, some], sites, rates, threshold))
    return mse


def mse_at(
    family: DNorm,
    weights: Floats,
    sites: Floats,
    rate: Floats,
    threshold: float | None,
    target: float = TARGET_ERROR,
) -> Estimate:
    """The MSE of weights proportional to `weights` whose norm is `rate`; NaN where all are 0."""
    result = Estimate(np.full(len(rate), np.nan))
    for places, terms, where in by_stations_that_count(family, weights, sites):
        if isinstance(family, GaussianFamily) and len(terms) in SPECTRAL_STATIONS:
            found, passed = spectral_mse(family, terms, where, rate[places], threshold)
            result = result.put(places, found)
            places = places[~passed]
            terms = terms[:, ~passed]
            where = where[:, ~passed]
        if isinstance(family, GaussianFamily) and is_sampled(family, len(where)) and len(places):
            result = result.put(places, sampled_mse(family, terms, where, rate[places], threshold, target))
        elif len(places):
            result = result.put(places, exact_mse(family, terms, where, rate[places], threshold))
    return result


def exact_mse(
    family: DNorm, weights: Floats, sites: Floats, rate: Floats, threshold: float | None
) -> Estimate:
    mse = np.empty(len(rate))

    def job(part: slice) -> None:
        mse[part] = pair_mse(exact_pair(family, weights[:, part], sites[:, part]), rate[part], threshold)

    in_parallel(job, blocks(len(rate), 64 * len(sites)))
    return Estimate(mse)


def sampled_mse(
    family: GaussianFamily,
    weights: Floats,
    sites: Floats,
    rate: Floats,
    threshold: float | None,
    target: float = TARGET_ERROR,
) -> Estimate:
    def figure(places: Ints, draws: Floats) -> Floats:
        pair = sampled_pair(draws)
        rates = np.repeat(rate[places], REPLICATES)
        return pair_mse(pair, rates, threshold, fixed_rule(14)).reshape(-1, REPLICATES)

    return sample(family, sites, pair_shares(weights), figure, target)
