"""The margins of raw readings together with their trend, which is taken from the years' means."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxlin.compute.fitting import diagnostics
from maxlin.compute.fitting.plan import FitPlan
from maxlin.compute.fitting.series_history import History
from maxlin.compute.fitting.series_margins import fit_series_margins, pool_short_records
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.fitting.trend import FittedTrend, fit_trend
from maxlin.compute.margins.laws import LOCATION, SLOPE
from maxlin.compute.margins.series import SeriesMargins
from maxlin.compute.numerics.arrays import Floats, sample_rows
from maxlin.compute.numerics.cycles import ANNUAL_TERMS, DIURNAL_TERMS, WITHIN_A_DAY, rows_by_year

_ROWS_A_YEAR = 1000
"""More rows than this add nothing to a year's mean."""


class TrendingMargins(NamedTuple):
    margins: SeriesMargins
    trend: FittedTrend | None
    trend_test: tuple[float, float]
    """As `diagnostics.trend` gives it, for the years' means: days are not independent witnesses."""


def fit_margins_and_trend(history: History, plan: FitPlan) -> TrendingMargins:
    """Fit the margins and look for a trend. If there is one, fit them again without it."""
    margins = fit_steady_margins(history, plan.points)
    middles, anomalies = _annual_anomalies(margins, history)
    test = diagnostics.trend(probabilities(anomalies))
    by_year = plan.trend and plan.trend._replace(times=middles, regional=True)
    trend = by_year and fit_trend(plan.points, anomalies, by_year, np.ones(len(plan.points)))
    if trend is None:
        return TrendingMargins(margins, None, test)
    trend = trend._replace(times=replace(trend.times, last=float(history.times[-1])))
    steady = history._replace(readings=_with_trend(margins, trend).detrend(history.readings, history.times))
    return TrendingMargins(_with_trend(fit_steady_margins(steady, plan.points), trend), trend, test)


def fit_steady_margins(history: History, points: Floats) -> SeriesMargins:
    """The margins without any trend."""
    terms = DIURNAL_TERMS if history.step < WITHIN_A_DAY else ANNUAL_TERMS
    margins = fit_series_margins(history.readings, history.times, points, terms)
    return pool_short_records(margins, history.readings, points)


def _with_trend(margins: SeriesMargins, trend: FittedTrend) -> SeriesMargins:
    parameters = np.vstack([margins.parameters[:SLOPE], trend.slopes])
    return replace(margins, parameters=parameters, trend=trend.times)


def _annual_anomalies(margins: SeriesMargins, history: History) -> tuple[Floats, Floats]:
    """Each year's mean time, and by how much each station's level then departed from its usual one.

    A year with under half of the usual number of readings is a gap.
    """
    years = rows_by_year(history.times)
    counts, seen, expected = np.empty((3, len(years), history.readings.shape[1]))
    for year, rows in enumerate(years):
        some = rows[sample_rows(len(rows), _ROWS_A_YEAR)]
        usual = margins.when(margins.parameters[:, None], history.times[some, None])[LOCATION]
        known = np.isfinite(history.readings[some])
        counts[year] = known.sum(axis=0)
        seen[year] = np.nansum(history.readings[some], axis=0) / counts[year]
        expected[year] = (usual * known).sum(axis=0) / counts[year]
    anomalies = np.log(seen / expected) if margins.logarithmic else seen - expected
    usable = (counts > counts.max() / 2) & np.isfinite(anomalies)
    return np.array([history.times[rows].mean() for rows in years]), np.where(usable, anomalies, np.nan)
