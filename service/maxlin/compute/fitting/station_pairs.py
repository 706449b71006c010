"""The joint normal law of the stations on one scale, from what each pair's history says."""

import numpy as np
from scipy import linalg, optimize

from maxlin.compute.forecast.memory import TIME_SCALES, Memory
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.cycles import SEASONS, season_weights
from maxlin.compute.numerics.linalg import with_jitter
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian

PARENTS = 12
"""Eight already score about as well as all the stations, and far more than this only fit noise."""
_CANDIDATES = 64
_PRIOR_FIELD = 100
_PRIOR_YEAR = 400
"""What the variogram counts for in the all-year covariance, and that in a season's, in rows."""
_HALF_LIFE = 0.3
"""As a share of the history. Sensors and their sites change, so late rows count for more."""
_LAGS = np.array([1, 2, 3, 5, 8, 16, 32, 64])


def recency(times: Floats) -> Floats:
    """Each row's weight by its age. Within a few years all count the same, or one season would rule."""
    return np.asarray(0.5 ** ((times[-1] - times) / max(_HALF_LIFE * np.ptp(times), 1000)))


def fit_station_law(values: Floats, times: Floats, weights: Floats, prior: Floats) -> SparseGaussian:
    """Fit values [row][station], whose covariance is about `prior`, with two steps of EM for their gaps."""
    weights = weights / weights.mean()
    seasons = season_weights(times)
    means = _offsets(values, weights)
    law = _sparse(means, np.array([_pairwise_covariance(values - means, weights, prior)] * SEASONS), None)
    for _ in range(2):
        filled, products = law.expected_products(values, seasons, weights)
        shift = weights @ filled / weights.sum()
        counts = seasons @ weights
        all_year = (products.sum(axis=0) + _PRIOR_FIELD * prior) / (counts.sum() + _PRIOR_FIELD)
        by_season = (products + _PRIOR_YEAR * all_year) / (counts[:, None, None] + _PRIOR_YEAR)
        law = _sparse(law.means + shift - shift.mean(), by_season, all_year)
    return law


def _offsets(values: Floats, weights: Floats) -> Floats:
    """How far each station lies above the mean of those that report with it."""
    known = np.isfinite(values)
    offsets = np.zeros(values.shape[1])
    for _ in range(4):
        common = np.nansum(values - offsets, axis=1) / np.maximum(known.sum(axis=1), 1)
        offsets = weights @ np.nan_to_num(values - common[:, None]) / (weights @ known + 20)
    return offsets


def _pairwise_covariance(centred: Floats, weights: Floats, prior: Floats) -> Floats:
    """A start for EM: from each pair's mean squared difference, made positive definite."""
    known = np.isfinite(centred) * 1.0
    filled = np.nan_to_num(centred)
    counts = (known.T * weights) @ known + _PRIOR_FIELD
    squares = (filled.T**2 * weights) @ known
    squares += _PRIOR_FIELD * np.diag(prior)[:, None]
    halves = ((squares + squares.T) / 2 - (filled.T * weights) @ filled - _PRIOR_FIELD * prior) / counts
    variances = np.diag(squares) / np.diag(counts)
    sizes, axes = np.linalg.eigh((variances[:, None] + variances) / 2 - halves)
    least = max(np.sort(halves, axis=1)[:, 1].min() / 6, -sizes[0], 1e-9)
    return np.asarray((axes * np.maximum(sizes, least)) @ axes.T)


def _sparse(means: Floats, by_season: Floats, all_year: Floats | None) -> SparseGaussian:
    """Regress each station on its parents, under each season's covariance."""
    parents = _choose_parents(by_season[0] if all_year is None else all_year)
    stations = np.arange(len(means))[:, None]
    used = parents != stations
    within = by_season[:, parents[:, :, None], parents[:, None]]
    within = with_jitter(np.where(used[:, :, None] & used[:, None], within, np.eye(parents.shape[1])))
    towards = by_season[:, parents, stations] * used
    variances = np.einsum("sii->si", by_season)
    coefficients = np.linalg.solve(within, towards[..., None])[..., 0]
    left = np.maximum(variances - (coefficients * towards).sum(axis=2), 1e-6 * variances)
    return SparseGaussian(means, parents, coefficients, np.sqrt(left))


def _choose_parents(covariance: Floats) -> Ints:
    """Order the stations so that the first ones span the network, then give each its best earlier ones by
    forward selection. A station stands in its own unused places."""
    count = len(covariance)
    order = linalg.lapack.dpstrf(covariance)[1] - 1
    parents = np.tile(np.arange(count)[:, None], min(PARENTS, count - 1))
    for position, station in enumerate(order.tolist()):
        earlier = order[:position]
        likeness = covariance[station, earlier] ** 2 / covariance[earlier, earlier]
        members = np.append(earlier[np.argsort(-likeness)[:_CANDIDATES]], station)
        left = covariance[np.ix_(members, members)]
        for place in range(min(position, parents.shape[1])):
            gains = left[-1, :-1] ** 2 / np.maximum(np.diag(left)[:-1], 1e-12)
            best = int(np.where(np.isin(members[:-1], parents[station]), -1, gains).argmax())
            parents[station, place] = members[best]
            left = left - np.outer(left[best], left[best] / max(left[best, best], 1e-12))
    return parents


def fit_memory(law: SparseGaussian, values: Floats, times: Floats, step: float) -> Memory:
    """How long each station's errors and values persist, in values [row][station] without left-out rows."""
    mean, variance = law.leave_one_out(values, season_weights(times))
    steps = np.round((times - times[0]) / step)
    correlations = np.array(
        [_autocorrelation((values - mean) / np.sqrt(variance), steps, lag) for lag in _LAGS]
    )
    emphasis = _LAGS[:, None] ** -0.75  # most gaps are short
    decays = np.exp(-_LAGS[:, None] / TIME_SCALES)
    shares = np.array([optimize.nnls(decays * emphasis, seen)[0] for seen in (correlations * emphasis).T])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    return Memory(shares, np.clip(_autocorrelation(values, steps, 1), 0, 0.995), step)


def _autocorrelation(values: Floats, steps: Floats, lag: int) -> Floats:
    """Each station's correlation about 0 at a lag, shrunk toward the network's by 30 pairs."""
    later = np.minimum(np.searchsorted(steps, steps + lag), len(steps) - 1)
    paired = steps[later] == steps + lag
    first = values[paired]
    second = values[later[paired]]
    counts = np.isfinite(first * second).sum(axis=0)
    seen = np.nansum(2 * first * second, axis=0) / (np.nansum(first**2 + second**2, axis=0) + 1e-300)
    return np.asarray((counts * seen + 30 * (counts @ seen) / (counts.sum() + 30)) / (counts + 30))
