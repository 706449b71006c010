"""The joint normal law of the stations on one scale."""

import numpy as np
from scipy import linalg

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks
from maxlin.compute.numerics.cycles import SEASONS, season_weights
from maxlin.compute.numerics.linalg import with_jitter
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian

PARENTS = 12
"""Eight already score about as well as all the stations, and far more than this only fit noise."""
_CANDIDATES = 64
"""Parents are sought among this many of the best correlated stations, which bounds the search's cost."""
_BLOCK_NUMBERS = 2**18
"""The stations whose parents are sought together have about this many covariances."""
_PRIOR_FIELD = 100
_PRIOR_YEAR = 400
"""What the variogram counts for in the all-year covariance, and that in a season's, in rows."""
_PRIOR_OFFSET = 20
"""What an offset of 0 counts for in a station's mean, in rows."""
_HALF_LIFE = 0.3
"""As a share of the history. Sensors and their sites change, so late rows count for more."""
_SHORTEST_HALF_LIFE = 1000
"""In days. Within a few years all rows count about the same, or the last season would rule."""
_EM_STEPS = 2
"""Each step is a pass over the history, and the start leaves it little to do."""
_MOST_PAIRWISE = 128
"""A larger network starts from its variogram. The noise in a matrix of pairs grows with its size, and the
floor under the eigenvalues then hides how alike near stations are."""
_OFFSET_PASSES = 4
"""Without gaps one pass would do. With them, the rows' means and the offsets depend on each other."""
_EIGENVALUE_DIVISOR = 6
"""The closest pair's semivariance bounds the least eigenvalue from above. The start allows one that is this
many times smaller, an empirical choice, so that no contrast of stations seems known exactly."""
_LEAST_EIGENVALUE = 1e-9
_LEAST_UNEXPLAINED = 1e-6
_LEAST_PIVOT = 1e-12
"""These keep variances positive where one station copies another. The second is a share of the variance."""


def recency(times: Floats) -> Floats:
    """Each row's weight, which halves as the row ages."""
    half_life = max(_HALF_LIFE * np.ptp(times), _SHORTEST_HALF_LIFE)
    return np.asarray(0.5 ** ((times[-1] - times) / half_life))


def fit_station_law(
    values: Floats, times: Floats, weights: Floats, prior: Floats, caution: float = 1.0
) -> SparseGaussian:
    """The joint normal law of values [row][station] with gaps, by EM. Their covariance is about `prior`.

    `caution` is the factor on all that is assumed, as `prior_factor` gives it.
    """
    # Even a slow variable's ups and downs show which stations are alike, so it gets at least half of the say.
    weights = weights / weights.mean() / min(caution, max(len(weights) / _PRIOR_FIELD, 1))
    seasons = season_weights(times)
    means = _offsets(values, weights)
    start = prior if len(prior) > _MOST_PAIRWISE else _pairwise_covariance(values - means, weights, prior)
    law = regressed(means, _choose_parents(start), np.broadcast_to(start, (SEASONS, *start.shape)))
    for _ in range(_EM_STEPS):
        filled, products = law.expected_products(values, seasons, weights)
        shift = weights @ filled / weights.sum()
        counts = seasons @ weights
        all_year = (products.sum(axis=0) + _PRIOR_FIELD * prior) / (counts.sum() + _PRIOR_FIELD)
        products += _PRIOR_YEAR * all_year
        products /= counts[:, None, None] + _PRIOR_YEAR
        law = regressed(law.means + shift - shift.mean(), _choose_parents(all_year), products)
    return law


def _offsets(values: Floats, weights: Floats) -> Floats:
    """How far each station lies above the mean of those that report with it."""
    known = np.isfinite(values)
    offsets = np.zeros(values.shape[1])
    for _ in range(_OFFSET_PASSES):
        common = np.nansum(values - offsets, axis=1) / np.maximum(known.sum(axis=1), 1)
        offsets = weights @ np.nan_to_num(values - common[:, None]) / (weights @ known + _PRIOR_OFFSET)
    return offsets


def _pairwise_covariance(centred: Floats, weights: Floats, prior: Floats) -> Floats:
    """A start for EM: from each pair's mean squared difference, made positive definite."""
    known = np.isfinite(centred).astype(float)
    filled = np.nan_to_num(centred)
    counts = (known.T * weights) @ known + _PRIOR_FIELD
    squares = (filled.T**2 * weights) @ known
    squares += _PRIOR_FIELD * np.diag(prior)[:, None]
    products = (filled.T * weights) @ filled
    semivariances = ((squares + squares.T) / 2 - products - _PRIOR_FIELD * prior) / counts
    variances = np.diag(squares) / np.diag(counts)
    eigenvalues, axes = np.linalg.eigh((variances[:, None] + variances) / 2 - semivariances)
    closest = np.sort(semivariances, axis=1)[:, 1].min()
    # A negative eigenvalue shows how large the noise is, so none is trusted under its size.
    least = max(closest / _EIGENVALUE_DIVISOR, -eigenvalues[0], _LEAST_EIGENVALUE)
    return np.asarray((axes * np.maximum(eigenvalues, least)) @ axes.T)


def regressed(means: Floats, parents: Ints, by_season: Floats) -> SparseGaussian:
    """Regress each station on its parents, under each season's covariance."""
    stations = np.arange(len(means))[:, None]
    used = parents != stations
    within = by_season[:, parents[:, :, None], parents[:, None]]
    within = with_jitter(np.where(used[:, :, None] & used[:, None], within, np.eye(parents.shape[1])))
    towards = by_season[:, parents, stations] * used
    variances = np.einsum("sii->si", by_season)
    coefficients = np.linalg.solve(within, towards[..., None])[..., 0]
    left = np.maximum(variances - (coefficients * towards).sum(axis=2), _LEAST_UNEXPLAINED * variances)
    return SparseGaussian(means, parents, coefficients, np.sqrt(left))


def _choose_parents(covariance: Floats) -> Ints:
    """The stations on which each one is regressed, [station][parent]. It stands in its own unused places.

    A pivoted Cholesky factorisation orders the stations so that the first ones span the network.
    """
    order = linalg.lapack.dpstrf(covariance)[1] - 1
    stations = np.arange(len(covariance))
    most = min(PARENTS, len(covariance) - 1)
    parts = blocks(len(stations), len(stations), _BLOCK_NUMBERS)
    return np.vstack([best_parents(covariance, stations[part], order, most) for part in parts])


def best_parents(covariance: Floats, stations: Ints, order: Ints, most: int) -> Ints:
    """For each of the stations, those before it in `order` that together predict it best, [station][parent].

    This is forward selection, by a Cholesky factorisation that pivots on the greatest gain.
    """
    each = np.arange(len(stations))
    candidates, available = _candidates(covariance, stations, order)
    towards = covariance[stations[:, None], candidates]
    variances = np.diag(covariance)[candidates]
    factors = np.zeros((most, *candidates.shape))
    parents = np.tile(stations[:, None], most)
    for step in range(most):
        gains = np.where(available, towards**2 / np.maximum(variances, _LEAST_PIVOT), -1)
        best = each, gains.argmax(axis=1)
        parents[:, step] = np.where(available[best], candidates[best], stations)
        explained = np.einsum("ps,psc->sc", factors[:step, *best], factors[:step])
        pivots = np.sqrt(np.maximum(variances[best], _LEAST_PIVOT))[:, None]
        left = covariance[candidates[best][:, None], candidates] - explained
        factors[step] = np.where(available, left / pivots, 0)
        towards -= factors[step] * towards[best][:, None] / pivots
        variances -= factors[step] ** 2
        available[best] = False
    return parents


def _candidates(covariance: Floats, stations: Ints, order: Ints) -> tuple[Ints, Bools]:
    """Each station's best correlated earlier ones, [station][candidate], and which of them exist."""
    positions = np.argsort(order)
    earlier = positions < positions[stations, None]
    likeness = np.where(earlier, covariance[stations] ** 2 / np.diag(covariance), -1)
    count = min(_CANDIDATES, len(order))
    candidates = np.argpartition(-likeness, count - 1)[:, :count]
    return candidates, np.take_along_axis(earlier, candidates, axis=1)
