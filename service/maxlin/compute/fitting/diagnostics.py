"""Checks of a history and of the dependence fitted to it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, groups
from maxlin.compute.numerics.cycles import YEAR_DAYS

_BINS = 15


class CoefficientBins(NamedTuple):
    """Extremal coefficients of pairs, averaged in bins of distance that hold equally many."""

    distance: Floats
    pairs: Ints
    empirical: Floats
    fitted: Floats


def varies(history: Floats) -> Bools:
    """The stations with at least two different readings."""
    return np.asarray(np.greater(np.fmax.reduce(history, axis=0), np.fmin.reduce(history, axis=0)))


def coefficient_bins(apart: Floats, empirical: Floats, fitted: Floats) -> CoefficientBins:
    order = np.argsort(apart)
    order = order[np.isfinite(empirical[order])]
    bins = np.array_split(order, int(np.clip(len(order) // 3, min(len(order), 4) or 1, _BINS)))
    distance, seen, model = (
        np.array([values[members].mean() for members in bins]) for values in (apart, empirical, fitted)
    )
    return CoefficientBins(distance, np.array([len(members) for members in bins]), seen, model)


def trend(probabilities: Floats) -> tuple[float, float]:
    """Kendall's tau between time and the network's mean rank, and its p-value.

    The stations are averaged first, because they are not independent witnesses of a trend.
    """
    times = np.flatnonzero(np.isfinite(probabilities).any(axis=1))
    if len(times) < 8:
        return 0.0, 1.0
    found = stats.kendalltau(times, np.nanmean(probabilities[times], axis=1))
    return float(np.nan_to_num(found.statistic)), float(np.nan_to_num(found.pvalue, nan=1))


def rows_by_year(times: Floats) -> list[Ints]:
    """The rows of each year since the first of some rising times, in days."""
    return [rows for _, rows in groups(((times - times[0] + 0.5) // YEAR_DAYS).astype(np.intp))]


def annual_maxima(readings: Floats, times: Floats, steps_a_year: float) -> Floats:
    """The maxima [year][station] of raw readings; NaN where over a third of the year is missing."""
    years = rows_by_year(times)
    counts = np.array([np.isfinite(readings[rows]).sum(axis=0) for rows in years])
    return np.where(counts > steps_a_year * 2 / 3, [np.fmax.reduce(readings[rows]) for rows in years], np.nan)


def return_periods(readings: Floats) -> tuple[Floats, Floats]:
    """One station's readings in rising order, and their empirical return periods (Weibull's positions)."""
    values = np.sort(readings[np.isfinite(readings)])
    return values, (len(values) + 1) / np.arange(len(values), 0, -1)
