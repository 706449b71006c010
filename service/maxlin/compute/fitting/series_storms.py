"""How many storms a series has seen, and so how well its margins are known."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.margins import HIDDEN_SHAPE
from maxlin.compute.fitting.series_history import History
from maxlin.compute.fitting.trend import FittedTrend
from maxlin.compute.margins.series import TAIL_RATE, Climate, SeriesMargins
from maxlin.compute.margins.series_recurrence import SeriesRecurrence
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.cycles import annual_maxima, months_of

R = TypeVar("R", bound=SeriesRecurrence)

_COVERED = 0.1
"""A month is covered if it has over this share of the readings of the fullest one."""
_FULL_YEAR = 0.7
"""A year's maximum counts from this share of the fullest year's readings on."""
_FEWEST_EXCEEDANCES = 0.01
"""No maximum counts as rarer than this, so that one wild reading cannot rule."""
_LEAST_INDEX = 0.01
_FEWEST_YEARS = 3
"""With fewer, all stations have the network's extremal index."""
_READING_VARIANCE = 1.5
"""A reading's variance, in squares of its mean absolute deviation. It is π / 2 for a normal law."""
_YEAR_VARIANCE = 0.05
"""In the same unit, the variance that whole wet and dry years add, which no number of readings within a year
averages out."""
_LEAST_YEARS = 0.1
"""Added to a record's length, to keep the error of a station without readings finite."""
_MOST_SHAPE_ERROR = 0.2
"""The fit's prior leaves no more than this."""


def fit_recurrence(margins: SeriesMargins, history: History) -> SeriesRecurrence:
    """The months covered, and the extremal indices. Its margins hold the stations' own."""
    by_month = np.bincount(months_of(history.times), np.isfinite(history.readings).sum(axis=1))
    months = tuple(np.flatnonzero(by_month > _COVERED * by_month.max()).tolist())
    recurrence = SeriesRecurrence(margins, history.step, months)
    logs = _log_indices(recurrence, history)
    parameters = margins.parameters.copy()
    Climate.of(parameters, margins.terms).log_storms[0] = _own_indices(logs)
    own_margins = replace(margins, parameters=parameters)
    return replace(recurrence, margins=own_margins, extremal_index=_network_index(logs))


def with_extremal_index(recurrence: R, history: History) -> R:
    return replace(recurrence, extremal_index=_network_index(_log_indices(recurrence, history)))


def _network_index(logs: Floats) -> float:
    """The mean of the logarithms, unlike the mean, is not ruled by a few calm years."""
    if np.isnan(logs).all():
        return 1.0
    return float(np.clip(np.exp(np.nanmean(logs)), _LEAST_INDEX, 1))


def _log_indices(recurrence: SeriesRecurrence, history: History) -> Floats:
    """What each year's maximum says of log θ, [year][station]; NaN for a short year (Northrop, 2015).

    If a level is topped by N readings a year, a year passes without it with probability exp(−θN). So the N
    of a year's maximum, scaled to the part of the year that the station saw, is exponential with rate θ.
    """
    readings, times, *_ = history
    maxima, seen = annual_maxima(recurrence.margins.detrend(readings, times), times)
    coverage = seen / recurrence.steps_a_year
    usable = (coverage > _FULL_YEAR * coverage.max()) & varies(readings)
    counts = np.maximum(recurrence.exceedances(maxima) * coverage, _FEWEST_EXCEEDANCES)
    return np.where(usable, -np.euler_gamma - np.log(counts), np.nan)


def _own_indices(logs: Floats) -> Floats:
    """Each station's mean departure from the network in the same years, shrunk by the share of such
    departures that is only noise."""
    known = np.isfinite(logs)
    years = known.sum(axis=0)
    if np.median(years) < _FEWEST_YEARS:
        return np.zeros(len(years))
    by_year = np.nansum(logs, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    means = np.nansum(logs - by_year, axis=0) / np.maximum(years, 1)
    scatter = np.nansum((logs - by_year - means) ** 2) / np.maximum(years - 1, 0).sum()
    signal = max(float(years @ means**2 - scatter * (years > 0).sum()) / years.sum(), 0)
    return np.asarray(means * signal * years / (signal * years + scatter + TINY))


def standard_errors(recurrence: SeriesRecurrence, readings: Floats, trend: FittedTrend | None) -> Uncertainty:
    """Those of each station's mean level, log tail scale, shape and slope. A storm counts as one reading."""
    margins = recurrence.margins
    climate = Climate.of(margins.parameters, margins.terms)
    independent = recurrence.extremal_index * (readings > margins.floor).sum(axis=0) + 1
    years = np.isfinite(readings).sum(axis=0) / recurrence.steps_a_year
    relative_variance = _READING_VARIANCE / independent + _YEAR_VARIANCE / (years + _LEAST_YEARS)
    level = np.exp(climate.log_spread[0]) * np.sqrt(relative_variance)

    storms = TAIL_RATE * independent + 1
    network_storms = storms.mean() * len(storms) ** 0.5  # n stations share their storms, and count as √n
    shape = np.hypot((1 + climate.shape[0]) / np.sqrt(network_storms), HIDDEN_SHAPE)
    slope = np.zeros_like(level) if trend is None else trend.errors
    return Uncertainty(np.array([level, 1 / np.sqrt(storms), np.minimum(shape, _MOST_SHAPE_ERROR), slope]))
