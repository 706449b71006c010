"""Series margins for each station, from raw readings and their times.

Every estimate is shrunk toward the network's, by a prior that is worth a few dozen readings. So a station
with a short record, or without some season, takes what it lacks from the others.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from maxlin.compute.margins.between_stations import InverseDistanceParameters
from maxlin.compute.margins.series import (
    KNOT_SCORES,
    LEVEL_ROW,
    SHAPE_ROW,
    TAIL_ROW,
    TAIL_SCALE,
    THRESHOLD,
    SeriesMargins,
)
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks
from maxlin.compute.numerics.cycles import FREQUENCIES, harmonics, season_weights

_BULK_ROWS = 50_000
"""More rows than this add nothing to the bulk. The tail takes them all."""
_PRIOR_CYCLE = 15
_PRIOR_KNOTS = 60
_PRIOR_TAIL = 40
"""What the network's cycles, knots and tail scale count for at each station, in readings."""
_ROUGHNESS = 5e-4
"""The penalty on a wave, times its frequency to the fourth. It keeps the cycles sane where no data are."""
_DEPENDENT_READINGS = 5
"""About this many readings in a row tell as much as one independent reading."""
_SHAPE_LIMITS = -0.5, 0.6


def sample_rows(count: int, most: int) -> Ints:
    """At most so many rows, in order. They are drawn at random, since a stride could lock onto the hour."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def fit_series_margins(history: Floats, times: Floats, terms: int) -> SeriesMargins:
    """Fit margins with that many harmonic terms to readings [time][station]."""
    logarithmic = varies_by_ratios(history)
    rows = sample_rows(len(history), _BULK_ROWS)
    readings = history[rows]
    basis = harmonics(times[rows], terms)
    known = np.isfinite(readings)
    has_atom = logarithmic and bool((history == 0).any())
    wet = known & (readings > 0) if logarithmic else known
    values = _unrounded(readings, wet, logarithmic)
    seasonal = _cycles_and_residuals(basis, values, wet)
    all_year = _cycles_and_residuals(basis[:1], values, wet)
    dry = [
        _dry_logit(some, known, wet) if has_atom else np.zeros((len(some), known.shape[1]))
        for some in (basis, basis[:1])
    ]
    cycles = [*seasonal[:2], dry[0]]
    for coefficients, constant in zip(cycles, [*all_year[:2], dry[1]], strict=True):
        coefficients[1] = constant[0] - coefficients[0]  # the term of an unknown time
    knots = [_knots(seasonal[2], wet, weights + 1e-3) for weights in season_weights(times[rows])]
    knots.append(_knots(all_year[2], wet, np.ones(len(rows))))
    parameters = np.concatenate([*cycles, *knots, np.zeros((3, known.shape[1]))])
    margins = SeriesMargins(False, parameters, None, logarithmic, has_atom, terms)
    margins.parameters[[TAIL_ROW, SHAPE_ROW]] = _tail(margins, history, times)
    return margins


def pool_short_records(margins: SeriesMargins, history: Floats, points: Floats) -> SeriesMargins:
    """Move the mean level and the odds of a dry reading toward the neighbours', where a record is short.

    A short record shows its own weeks' weather. It is weighed against how much the long records differ, so
    a small river keeps its level beside a large one. A station without any reading takes its neighbours' all.
    """
    counts = np.isfinite(history).sum(axis=0)
    terms = margins.terms
    long = counts >= np.median(counts[counts > 0]) / 2
    parameters = margins.parameters.copy()
    borrowed = InverseDistanceParameters(points[long]).at(parameters[:, long], points, None)
    level_noise = np.exp(2 * parameters[terms]) / ((history > margins.floor).sum(axis=0) + 1e-9)
    for row, noise in ((LEVEL_ROW, level_noise), (2 * terms, 3 / (counts + 1e-9))):
        share = noise / (noise + parameters[row, long].var() / _DEPENDENT_READINGS)
        parameters[row] += share * (borrowed[row] - parameters[row])
    return replace(margins, parameters=np.where(counts > 0, parameters, borrowed))


def varies_by_ratios(history: Floats) -> bool:
    """Whether readings are never negative, and either heap at 0 or lean to the right, as flows do."""
    if np.nanmin(history) < 0:
        return False
    some = history[sample_rows(len(history), _BULK_ROWS)]
    low, middle, high = np.nanquantile(some[:, np.isfinite(some).any(axis=0)], [0.1, 0.5, 0.9], axis=0)
    skewness = np.mean((high + low - 2 * middle) / np.where(high > low, high - low, 1))
    return bool(skewness > 0.03 or (history == 0).sum() > 0.002 * np.isfinite(history).sum())


def _unrounded(readings: Floats, wet: Bools, logarithmic: bool) -> Floats:
    """The wet readings on the bulk's scale, each moved at random within its rounding; 0 elsewhere."""
    values = np.zeros(readings.shape)
    rng = np.random.default_rng(0)
    for station in np.flatnonzero(wet.any(axis=0)):
        distinct, which = np.unique(readings[wet[:, station], station], return_inverse=True)
        gaps = np.diff(distinct) if len(distinct) > 1 else np.zeros(1)
        widths = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))[: len(distinct)]
        widths = np.minimum(widths, distinct) if logarithmic else widths
        moved = distinct[which] + widths[which] * (rng.random(len(which)) - 0.5)
        values[wet[:, station], station] = np.log(moved) if logarithmic else moved
    return values


def _regress(basis: Floats, values: Floats, weights: Floats) -> Floats:
    """Each station's weighted least squares on the basis, [term][station], shrunk toward the network's."""
    count = weights.sum(axis=0)
    terms = len(basis)
    products = np.array([(basis * column) @ basis.T for column in weights.T])
    right = (basis @ (weights * values)).T
    means = right[:, 0] / np.maximum(count, 1e-9)
    roughness = np.diag(_ROUGHNESS * FREQUENCIES[:terms] ** 4 + 1e-5)
    centred = (right - products[:, 0] * means[:, None]).sum(axis=0)
    prior = np.tile(np.linalg.solve(products.sum(axis=0) + roughness * count.sum(), centred), (len(count), 1))
    prior[:, 0] += np.where(count > 0, means, np.average(means, weights=count))
    products_with_prior = (
        products + roughness * count[:, None, None] + np.diag([1e-3] + [_PRIOR_CYCLE] * (terms - 1))
    )
    unexplained = right - (products @ prior[:, :, None])[:, :, 0]
    return np.asarray((prior + np.linalg.solve(products_with_prior, unexplained[:, :, None])[:, :, 0]).T)


def _cycles_and_residuals(basis: Floats, values: Floats, wet: Bools) -> tuple[Floats, Floats, Floats]:
    """The coefficients of the level and of the log spread, and the values standardised by both."""
    level = _regress(basis, values, 1.0 * wet)
    residuals = (values - basis.T @ level) * wet
    counts = wet.sum(axis=0)
    sizes = np.abs(residuals).sum(axis=0)
    varies = np.where(wet, values, -np.inf).max(axis=0) > np.where(wet, values, np.inf).min(axis=0)
    typical = np.median(sizes[varies] / counts[varies]) if varies.any() else 1.0
    mean_size = np.where(varies, (sizes + 2 * typical) / (counts + 2), typical)
    # To first order, the logarithm of a ratio near 1 is that ratio minus 1.
    log_spread = _regress(basis, (np.abs(residuals) / mean_size - 1) * varies, 1.0 * wet)
    log_spread[0] += np.log(mean_size)
    return level, log_spread, np.where(varies, residuals / np.exp(basis.T @ log_spread), np.nan)


def _dry_logit(basis: Floats, known: Bools, wet: Bools) -> Floats:
    """The logistic regression of a dry reading, by a few steps of Fisher scoring."""
    dry = known & ~wet
    coefficients: Floats = np.zeros((len(basis), known.shape[1]))
    coefficients[0] = special.logit(
        (dry.sum(axis=0) + dry.sum() / (known.sum() + 1) + 1e-3) / (known.sum(axis=0) + 1.002)
    )
    for _ in range(4):
        logits = np.clip(basis.T @ coefficients, -9, 9)
        chance = special.expit(logits)
        variance = np.maximum(chance * (1 - chance), 1e-3)
        coefficients = _regress(basis, logits + (dry - chance) / variance, 4 * variance * known)
    return coefficients


def _knots(residuals: Floats, wet: Bools, weights: Floats) -> Floats:
    """The weighted quantiles of each station's residuals, [knot][station]."""
    usable = wet & np.isfinite(residuals)
    levels = special.ndtr(KNOT_SCORES)
    counts = weights @ usable
    knots = np.zeros((len(levels), wet.shape[1]))
    for station in np.flatnonzero(counts > 0):
        order = np.flatnonzero(usable[:, station])
        order = order[np.argsort(residuals[order, station])]
        below = np.cumsum(weights[order]) - weights[order] / 2
        knots[:, station] = np.interp(levels * counts[station], below, residuals[order, station])
    normal = KNOT_SCORES * np.sqrt(np.pi / 2)  # the residuals have a mean size of 1
    network = (knots @ counts + _PRIOR_KNOTS * normal) / (counts.sum() + _PRIOR_KNOTS)
    return np.asarray((knots * counts + _PRIOR_KNOTS * network[:, None]) / (counts + _PRIOR_KNOTS))


def _tail(margins: SeriesMargins, history: Floats, times: Floats) -> Floats:
    """Each station's log tail scale, and the shape that all share, by penalised maximum likelihood."""
    excesses = []
    stations = []
    count = history.shape[1]
    for rows in blocks(len(history), count):
        law = margins.when(margins.parameters[:, None], times[rows, None])
        scaled = (history[rows] - law[THRESHOLD]) / law[TAIL_SCALE]
        excesses.append(scaled[scaled > 0])
        stations.append(np.nonzero(scaled > 0)[1])
    excess = np.concatenate(excesses)
    station = np.concatenate(stations)
    mean = (excess.sum() + 0.25) / (len(excess) + 1)  # a normal tail has about 0.25
    sizes = (np.bincount(station, excess, count) + _PRIOR_TAIL * mean) / (
        np.bincount(station, minlength=count) + _PRIOR_TAIL
    )
    excess = excess / sizes[station]

    def cost(free: Floats) -> float:
        """A GPD's, but a reading past its end point is unlikely instead of impossible."""
        log_scale = free[0]
        shape = free[1] or 1e-9
        inside = np.log(np.maximum(1 + shape * excess * np.exp(-log_scale), 0.05))
        return float(
            len(excess) * log_scale + (1 + 1 / shape) * inside.sum() + log_scale**2 + (shape / 0.2) ** 2 / 2
        )

    found = optimize.minimize(
        cost, np.array([0, 0.05]), method="Nelder-Mead", bounds=[(-2, 2), _SHAPE_LIMITS]
    ).x
    return np.array([np.log(sizes) + found[0], np.full(count, found[1])])
