"""A linear trend whose slope varies smoothly in space.

A slope from one station's record alone is mostly noise, which a forecast of later years then multiplies. So
the slopes are pooled, and their mean is shrunk by an error that takes each year as one replicate.
"""

from typing import NamedTuple

import numpy as np

from maxlin.compute.fitting.pooling import fit_surface
from maxlin.compute.fitting.shared_noise import SharedNoise
from maxlin.compute.margins.trend import LinearTrend
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import YEAR_DAYS

FEWEST_YEARS = 10
"""A shorter history cannot tell a trend from a spell of wet or warm years."""
_SIGNIFICANT = 1.65
"""The mean slope counts from this many standard errors on, a 10 % test. It is then shrunk by over a third."""
_EVIDENCE = 8.0
"""The slopes differ if that lowers the deviance by this much. Decades have patterns of their own."""
_SLIGHT = 2.0
"""Beside a clear mean slope, this much evidence is enough for the slight differences that it gives."""
_SLOW_NOISE = 1.3
"""Wet and dry decades also make a station's slope err this much more than independent years would."""
_CLIPPED = 0.05, 0.85
"""Residuals are clipped at these quantiles, so that one late hurricane is no trend."""


class TrendPlan(NamedTuple):
    times: Floats
    """Each row's time in days since 1970."""
    forced: bool
    """Whether to keep the trend however weak the evidence is."""
    regional: bool = False
    """Whether slopes may differ only clearly and from region to region. In the years' means of a series,
    a slope of one station alone is mostly a change of its instrument, which will not go on."""


class FittedTrend(NamedTuple):
    times: LinearTrend
    slopes: Floats
    """Each station's change in a year."""
    errors: Floats


def fit_trend(points: Floats, history: Floats, plan: TrendPlan, sizes: Floats) -> FittedTrend | None:
    """The trend of readings [time][station], if they show one. Slopes are pooled as multiples of `sizes`."""
    years = plan.times / YEAR_DAYS
    known = np.isfinite(history)
    usable = (known.sum(axis=0) >= 3) & (np.fmax.reduce(history) > np.fmin.reduce(history))
    if not usable.any() or np.ptp(years) < (1e-3 if plan.forced else FEWEST_YEARS - 1.5):
        return None
    slopes = np.zeros(len(sizes))
    errors = np.zeros(len(sizes))
    influence = np.zeros(history.shape)
    slopes[usable], errors[usable], influence[:, usable] = _at_each(years, (history / sizes)[:, usable])
    errors[~usable] = 30 * errors.max()
    weights = 1 / np.maximum(errors, np.median(errors[usable])) ** 2
    weights /= weights.sum()
    mean = float(weights @ slopes)
    error = _error_of_mean((influence @ weights)[known.sum(axis=1) > 0])
    detrended = history - (years - years.mean())[:, None] * slopes * sizes
    noise = SharedNoise.of(points, detrended).covariance(_SLOW_NOISE * errors, 1)
    smoother = fit_surface(points, np.where(usable, slopes, mean), noise)
    evidence = smoother.evidence
    surface = smoother.surface
    if plan.regional and (evidence < _EVIDENCE or surface.sill < 3 * surface.local_sill):
        evidence = 0
    differ = evidence > _EVIDENCE
    significant = abs(mean) > _SIGNIFICANT * error
    if not (plan.forced or significant or differ):
        return None
    pooled = np.full(len(sizes), mean if plan.forced else mean * significant * (1 - (error / mean) ** 2))
    if evidence > _SLIGHT:
        departures = smoother.pool(np.where(usable, slopes, mean))
        pooled += departures - weights @ departures
    times = LinearTrend(float(plan.times.max()), float(np.average(plan.times, weights=known.sum(axis=1))))
    return FittedTrend(times, pooled * sizes, np.maximum(smoother.standard_errors, error) * sizes)


def _at_each(years: Floats, history: Floats) -> tuple[Floats, Floats, Floats]:
    """Each station's slope by Huber's method, its standard error, and each reading's part in its error."""
    known = np.isfinite(history)
    counts = known.sum(axis=0)
    offsets = known * (years[:, None] - years @ known / counts)
    squares = (offsets**2).sum(axis=0) + 1e-12
    inside = _CLIPPED[1] - _CLIPPED[0]
    slopes: Floats = np.nansum(offsets * history, axis=0) / squares
    for _ in range(4):
        residuals = history - slopes * offsets
        residuals = np.clip(residuals, *np.nanquantile(residuals, _CLIPPED, axis=0))
        residuals = np.nan_to_num(residuals - np.nanmean(residuals, axis=0)) / inside
        slopes = slopes + (offsets * residuals).sum(axis=0) / squares
    variances = (residuals**2).sum(axis=0) / (counts - 2)
    variances = (counts * variances + 4 * np.median(variances) + 1e-24) / (counts + 4)
    return slopes, np.sqrt(variances / squares), offsets * residuals / squares


def _error_of_mean(terms: Floats) -> float:
    """The standard error of a sum over the times, whose terms may resemble their neighbours."""
    squares = terms @ terms + 1e-300
    persistence = np.clip(terms[1:] @ terms[:-1] / squares, 0, 0.8)
    return float(
        np.sqrt(squares * (1 + persistence) / (1 - persistence) * len(terms) / max(len(terms) - 4, 1))
    )
