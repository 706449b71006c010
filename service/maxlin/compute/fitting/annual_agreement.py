"""Whether the return levels of a series agree with its own annual maxima, in their spread and in their trend.

If the model is right, each year's maximum has a standard Gumbel score. Stations share their storms, so the
tests count years, or as many maxima as would be worth the same if they were independent.
"""

from typing import NamedTuple

import numpy as np
import scipy

from maxlin.compute.fitting.series_history import History
from maxlin.compute.margins.recurrence import storms_under_annual_maxima
from maxlin.compute.margins.series_recurrence import SeriesRecurrence
from maxlin.compute.numerics.arrays import Floats, groups
from maxlin.compute.numerics.cycles import YEAR_DAYS, rows_by_year

CHECKED_YEARS = 20
"""The return period of the levels whose passings are counted."""
ENOUGH_YEARS = 20
"""From so many years on, annual maxima can carry a fit and a trend of their own."""

_FEWEST_YEARS = 3
_SCORE_LIMITS = -3.0, 7.0
"""About one sound maximum in 1,000 lies beyond these, and no wild one may rule."""
_SPREAD_ERROR = 0.9
"""The relative standard error of a Gumbel law's second L-moment from n values is this over √n."""
_CLEAR_SPREAD = 2.8
"""In standard errors. Chance alone goes so far in one history of 200."""
_LEAST_FACTOR = 1.5
"""Passings must be off by this factor to matter."""
_STORMY = 23 / 24
"""One month in two years counts as stormy at a station, as one annual maximum in two tops their median."""
_LIKELY = 0.05
_CLEAR = 0.005
_CERTAIN = 0.0005
"""One-sided p-values. Levels that grow too slowly are unsafe, so if the maxima clearly rise, it need only be
likely that they outrun the model. Any other difference must be certain."""


class Passings(NamedTuple):
    """How often the stations passed their levels of `CHECKED_YEARS`, and how often they should have."""

    seen: int
    expected: float
    years: float
    """The number of maxima that a typical station has."""


class Slopes(NamedTuple):
    """The network's mean change in a year, in the user's terms."""

    of_maxima: float
    of_model: float


class Disagreements(NamedTuple):
    """Each is None where model and maxima agree."""

    passings: Passings | None = None
    slopes: Slopes | None = None


def disagreements(recurrence: SeriesRecurrence, history: History) -> Disagreements:
    """Hold a fitted series against the maxima of its years."""
    steady = recurrence.margins.detrend(history.readings, history.times)
    maxima = recurrence.maxima(history.readings, history.times)
    steady_maxima = recurrence.maxima(steady, history.times)
    seen = np.isfinite(maxima).any(axis=1)
    if seen.sum() < _FEWEST_YEARS:
        return Disagreements()
    scores = _scores(recurrence, steady_maxima[seen])
    passings = _odd_passings(scores, _design_effect(steady, history.times))

    years = np.array([history.times[rows].mean() for rows in rows_by_year(history.times)])[seen] / YEAR_DAYS
    if len(years) < ENOUGH_YEARS or not _trends_differ(years, scores, _scores(recurrence, maxima[seen])):
        return Disagreements(passings)
    whole = _mean_slope(years, history.orientation.outward(maxima[seen]))
    left = _mean_slope(years, history.orientation.outward(steady_maxima[seen]))
    return Disagreements(passings, Slopes(whole, whole - left))


def _scores(recurrence: SeriesRecurrence, maxima: Floats) -> Floats:
    storms = recurrence.extremal_index * recurrence.exceedances(maxima)
    return np.asarray(np.clip(-np.log(storms), *_SCORE_LIMITS))


def _odd_passings(scores: Floats, design_effect: float) -> Passings | None:
    """The passings are too few to test, so the spread of all the scores has to confirm them."""
    known = np.sort(scores[np.isfinite(scores)])
    count = len(known)
    spread = known @ (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    departure = np.log(spread / np.log(2)) / (_SPREAD_ERROR * np.sqrt(design_effect / count))
    seen = int((known > -np.log(storms_under_annual_maxima(np.array(CHECKED_YEARS)))).sum())
    expected = count / CHECKED_YEARS
    too_many = departure > _CLEAR_SPREAD and seen > _LEAST_FACTOR * expected
    too_few = departure < -_CLEAR_SPREAD and seen < expected / _LEAST_FACTOR
    lengths = np.isfinite(scores).sum(axis=0)
    return Passings(seen, expected, float(np.median(lengths[lengths > 0]))) if too_many or too_few else None


def _design_effect(readings: Floats, times: Floats) -> float:
    """How many stations are worth one that is independent. Months tell that better than a few years."""
    months = groups(np.floor(times * 12 / YEAR_DAYS).astype(np.intp))
    labels, rows = zip(*months, strict=True)
    anomalies = np.array([np.fmax.reduce(readings[some]) for some in rows])
    for _, alike in groups(np.array(labels) % 12):
        anomalies[alike] -= _known_mean(anomalies[alike])
    anomalies = anomalies[:, np.isfinite(anomalies).any(axis=0)]
    stormy = np.where(np.isnan(anomalies), np.nan, anomalies > np.nanquantile(anomalies, _STORMY, axis=0))
    stormy -= _known_mean(stormy)
    together = (np.nansum(stormy, axis=1) ** 2).sum()
    return float(np.fmax(together / np.nansum(stormy**2), 1))


def _trends_differ(years: Floats, steady_scores: Floats, scores: Floats) -> bool:
    outrun = _rise_p_value(years, steady_scores)
    unsafe = outrun < _LIKELY and _rise_p_value(years, scores) < _CLEAR
    return unsafe or min(outrun, 1 - outrun) < _CERTAIN


def _rise_p_value(years: Floats, scores: Floats) -> float:
    return float(scipy.stats.linregress(years, _known_mean(scores.T), alternative="greater").pvalue)


def _mean_slope(years: Floats, maxima: Floats) -> float:
    """The least-squares slope that all stations share, each about its own mean."""
    times = np.where(np.isnan(maxima), np.nan, years[:, None])
    times -= _known_mean(times)
    return float(np.nansum(times * maxima) / np.nansum(times**2))


def _known_mean(values: Floats) -> Floats:
    """The mean over the first axis; NaN, without a warning, where nothing is known."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan))
