"""The whole fit of raw readings: margins, the dependence of the extremes and of the bulk, and the blend."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.fitting import diagnostics, series_calibration
from maxlin.compute.fitting.covariates import fit_powers
from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.margins import HIDDEN_SHAPE
from maxlin.compute.fitting.pooling import fit_surface
from maxlin.compute.fitting.recipe import DependencePlan, FittedDependence, fit_extremal_dependence
from maxlin.compute.fitting.series_margins import fit_series_margins, pool_short_records, sample_rows
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.fitting.station_pairs import fit_memory, fit_station_law, recency
from maxlin.compute.fitting.trend import FittedTrend, TrendPlan, fit_trend
from maxlin.compute.fitting.variogram import fit_field, fit_field_and_distances
from maxlin.compute.forecast import situation
from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import LevelErrors, SituationCalibration
from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.memory import Memory
from maxlin.compute.forecast.process_views import process_view
from maxlin.compute.forecast.regression_views import REGRESSIONS, RegressionView
from maxlin.compute.margins.between_stations import KrigedClimate
from maxlin.compute.margins.laws import LOCATION, SLOPE, GpdMargins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.series import LEVEL_ROW, SHAPE_ROW, TAIL_RATE, SeriesMargins
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, Progress
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.cycles import ANNUAL_TERMS, DIURNAL_TERMS, months_of
from maxlin.compute.numerics.geometry import distances_within

_MOST_ROWS = 20_000
_MOST_CELLS = 1_500_000
"""Correlations are fitted to a sample of the rows of at most this size."""
_EXTREMES = 120
"""About this many readings of each station count as extreme, but 1 to 10 % of them."""


class History(NamedTuple):
    """Raw readings, in order of time."""

    readings: Floats
    """In the user's units, [time][station]; NaN for a gap."""
    times: Floats
    """In days since 1970."""
    step: float
    """The usual time between readings, in days."""
    covariates: Floats
    """The stations' covariates, [station][covariate]."""


class FittedSeries(NamedTuple):
    network: Network
    recurrence: Recurrence
    dependence: FittedDependence
    rate: float
    """The share of the readings that the Pareto process describes."""
    blend: Blend
    memories: list[Memory]
    """One for each regression view."""
    repeats: Floats
    """The chance at each station that a reading above the floor is the same as the one before."""
    trend_test: tuple[float, float]
    """As `diagnostics.trend` gives it, for the years' means: days are not independent witnesses."""
    trend: FittedTrend | None


def fit_series(
    history: History,
    plan: DependencePlan,
    trend_plan: TrendPlan | None,
    scheme_for: Callable[[Network], Scheme],
    calibrate: bool,
    progress: Progress,
) -> FittedSeries:
    """Fit every part of a series model. `scheme_for` gives the interpolant's weights."""
    readings, times, step, covariates = history
    progress("fitting margins", 0, 1)
    margins = _fit_margins(history, plan.points)
    middles, anomalies = _annual_anomalies(margins, history)
    trend = trend_plan and fit_trend(
        plan.points, anomalies, trend_plan._replace(times=middles, regional=True), np.ones(len(plan.points))
    )
    if trend is not None:
        trend = trend._replace(times=replace(trend.times, last=float(times[-1])))
        margins = _with_trend(margins, trend)
        margins = _with_trend(
            _fit_margins(history._replace(readings=margins.detrend(readings, times)), plan.points), trend
        )
    most = min(_MOST_ROWS, max(_MOST_CELLS // readings.shape[1], 1000))
    rows = sample_rows(len(times), most)
    # A sensor that never moved says nothing about the others.
    readings = readings if varies(readings).all() else np.where(varies(readings), readings, np.nan)
    network = Network(plan.space, Dependence(plan.points, None), margins, covariates)
    sample = Evidence.of(network, readings[rows], times[rows], margins.floor, (-np.inf, 0))
    terrain = fit_powers(covariates, margins.parameters[LEVEL_ROW])
    distances = fit_field_and_distances(plan.points, terrain.transformed(covariates), sample.scores[-3000:])[
        1
    ]
    terrain = replace(terrain, distances=distances)
    recurrence = _fit_recurrence(margins, history)
    uncertainty = _uncertainty(recurrence, readings, trend)
    margins = replace(margins, between=_fit_between(margins, plan.points, terrain, uncertainty))

    rate, dependence = _fit_extremes(sample, plan, progress)
    family = dependence.candidates[dependence.chosen].family
    network = Network(plan.space, Dependence(plan.points, family), margins, covariates)
    points = terrain.locate(plan.points, covariates).points
    fields = [fit_field(points, kind.values(sample)[-3000:]) for kind in REGRESSIONS]
    priors = [field.variance * field.correlation(distances_within(points)) for field in fields]

    def regressions(usable: Bools) -> list[RegressionView]:
        some = usable[rows]
        weights = recency(times)[rows]
        return [
            kind(
                fit_station_law(kind.values(sample)[some], sample.times[some], weights[some], prior),
                field,
                terrain,
            )
            for kind, field, prior in zip(REGRESSIONS, fields, priors, strict=True)
        ]

    progress("fitting pairs of stations", 0, 1)
    views = regressions(np.ones(len(times), bool))
    latest = Evidence.of(network, readings[-most:], times[-most:], margins.floor, (-np.inf, 0))
    memories = [fit_memory(view.stations, view.values(latest), latest.times, step) for view in views]
    neutral = np.zeros((1 + situation.FEATURES, 5))
    corrections = (
        LevelErrors(margins.logarithmic),
        SituationCalibration(np.zeros(1), fields[0], neutral, neutral),
    )
    process = process_view(network.dependence, scheme_for(network), rate=rate)
    blend = Blend(
        [process, *views],
        np.array([[0], [0.5], [0.5]]),
        corrections,
        margins.floor,
        uncertainty=uncertainty,
        knots=np.zeros(1),
    )
    if calibrate and (np.isfinite(readings).sum(axis=1) > 1).sum() >= series_calibration.FEWEST_TIMES:
        blend = series_calibration.calibrate_series(
            Forecaster(network, blend, readings, times), regressions, progress
        )
    return FittedSeries(
        network,
        replace(recurrence, margins=margins),
        dependence,
        rate,
        blend,
        memories,
        _repeats(readings, margins.floor),
        diagnostics.trend(probabilities(anomalies)),
        trend,
    )


def _annual_anomalies(margins: SeriesMargins, history: History) -> tuple[Floats, Floats]:
    """Each year's mean time, and by how much each station's level then departed from its usual one.

    A year with under half of the usual number of readings is a gap.
    """
    years = diagnostics.rows_by_year(history.times)
    counts = []
    sums = []
    for rows in years:
        rows = rows[sample_rows(len(rows), 1000)]
        usual = margins.when(margins.parameters[:, None], history.times[rows, None])[LOCATION]
        known = np.isfinite(history.readings[rows])
        counts.append(known.sum(axis=0))
        sums.append([np.nansum(history.readings[rows], axis=0), (usual * known).sum(axis=0)])
    seen, expected = np.transpose(sums, (1, 0, 2)) / counts
    anomalies = np.log(seen / expected) if margins.logarithmic else seen - expected
    usable = (counts > np.max(counts) / 2) & np.isfinite(anomalies)
    return np.array([history.times[rows].mean() for rows in years]), np.where(usable, anomalies, np.nan)


def _with_trend(margins: SeriesMargins, trend: FittedTrend) -> SeriesMargins:
    parameters = np.vstack([margins.parameters[:SLOPE], trend.slopes])
    return replace(margins, parameters=parameters, trend=trend.times)


def _fit_margins(history: History, points: Floats) -> SeriesMargins:
    terms = DIURNAL_TERMS if history.step < 0.75 else ANNUAL_TERMS
    margins = fit_series_margins(history.readings, history.times, terms)
    return pool_short_records(margins, history.readings, points)


def _fit_between(
    margins: SeriesMargins, points: Floats, terrain: Terrain, uncertainty: Uncertainty
) -> KrigedClimate:
    located = terrain.locate(points, terrain.values)
    noise = np.diag(uncertainty.standard_errors[0] ** 2 / 100)
    surface = fit_surface(
        located.points, margins.parameters[LEVEL_ROW], noise, located.covariates, False
    ).surface
    return KrigedClimate(points, surface, terrain)


def _fit_extremes(
    sample: Evidence, plan: DependencePlan, progress: Progress
) -> tuple[float, FittedDependence]:
    """The share of readings that count as extreme, and the Pareto process's D-norm above that threshold."""
    survival = -np.expm1(sample.standard.values)
    margins = sample.network.margins
    assert isinstance(margins, SeriesMargins)
    wet = float((sample.readings > margins.floor).sum() / sample.reporting.sum())
    rate = (
        min(float(np.clip(_EXTREMES / len(survival), 0.01, 0.1)), wet / 2)
        if len(survival) > 100
        else min(0.4, wet)
    )
    # On the scale −log(survival), every station has an exponential tail over one threshold.
    exponential = GpdMargins(True, np.array([[-np.log(rate)], [1], [0], [rate]]))
    return rate, fit_extremal_dependence(-np.log(survival), exponential, plan, False, progress)


def _fit_recurrence(margins: SeriesMargins, history: History) -> Recurrence:
    """The months covered, and the extremal index from each year's maxima (Northrop, 2015).

    If a level is topped by N readings a year, a year passes without it with probability exp(−θN). So the N
    of a year's maximum, scaled to the part of the year that the station saw, is exponential with rate θ.
    """
    readings, times, step, _ = history
    known = np.isfinite(readings)
    by_month = np.bincount(months_of(times), known.sum(axis=1), 13)
    recurrence = Recurrence(margins, step, tuple(np.flatnonzero(by_month > by_month.max() / 10).tolist()))
    years = diagnostics.rows_by_year(times)
    maxima = np.array([np.fmax.reduce(margins.detrend(readings[rows], times[rows])) for rows in years])
    coverage = np.array([known[rows].sum(axis=0) for rows in years]) / recurrence.steps_a_year
    counts = (recurrence.exceedances(maxima) * coverage)[(coverage > 0.7 * coverage.max()) & varies(readings)]
    # The mean of the logarithm, unlike the mean, is not ruled by a few calm years.
    index = np.exp(-np.euler_gamma - np.log(np.maximum(counts, 0.01)).mean()) if len(counts) else 1
    return replace(recurrence, extremal_index=float(np.clip(index, 0.01, 1)))


def _uncertainty(recurrence: Recurrence, readings: Floats, trend: FittedTrend | None) -> Uncertainty:
    """The standard errors of each station's mean level, log tail scale, shape and slope, counting storms."""
    margins = recurrence.margins
    independent = recurrence.extremal_index * (readings > margins.floor).sum(axis=0) + 1
    storms = TAIL_RATE * independent + 1
    years = np.isfinite(readings).sum(axis=0) / recurrence.steps_a_year
    level = np.exp(margins.parameters[margins.terms]) * np.sqrt(1.5 / independent + 0.05 / (years + 0.1))
    # Stations share their storms, so n of them count as √n.
    shape = np.hypot(
        (1 + margins.parameters[SHAPE_ROW]) / np.sqrt(storms.mean() * len(storms) ** 0.5), HIDDEN_SHAPE
    )
    slope = 0 * level if trend is None else trend.errors
    return Uncertainty(np.array([level, 1 / np.sqrt(storms), np.minimum(shape, 0.2), slope]))


def _repeats(readings: Floats, floor: float) -> Floats:
    """The chance that a reading above the floor comes again: the larger of a first and a further time."""
    possible = (readings[:-1] > floor) & np.isfinite(readings[1:])
    again = possible & (readings[1:] == readings[:-1])
    first = (again.sum(axis=0) + 1) / (possible.sum(axis=0) + 2)
    return np.asarray(
        np.maximum(first, ((again[1:] & again[:-1]).sum(axis=0) + 5 * first) / (again.sum(axis=0) + 5))
    )
