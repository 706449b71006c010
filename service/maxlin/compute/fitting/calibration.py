"""The blend, learned by predicting readings that neither their station nor their time helped to fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from maxlin.compute.fitting.margins import MarginFit
from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import Calibration, Stretch
from maxlin.compute.forecast.evidence import FITTED_RANGE, impute_floor, normal_scores
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.kriging_views import CopulaView, LinearView
from maxlin.compute.forecast.process_views import process_view
from maxlin.compute.margins.laws import LOCATION, SCALE
from maxlin.compute.margins.uncertainty import SiteMargins, as_if_ungauged, site_margins, widen
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics import quantile_tables
from maxlin.compute.numerics.arrays import Floats, Ints, Progress, groups, mapped
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.scoring_rules import LEVELS, crps, station_quantiles, tail_crps

MOST_CASES = 3000
FEWEST_TIMES = 8
_FOLDS = 5
_WEIGHTS = np.array([w for w in product(range(6), repeat=3) if sum(w) == 5]) / 5
_SHARES = np.linspace(0, 1, 5)
_STRETCHES = 0.5, 2.5


class LearnedBlend(NamedTuple):
    """All that cross-validation learns about forecasting a network of block maxima."""

    copula: GaussianField
    linear: GaussianField
    weights: dict[str, float]
    calibration: Calibration
    floor: float
    neighbour_share: float


def calibrate(
    network: Network, fit: MarginFit, scheme: Scheme, history: Floats, progress: Progress
) -> LearnedBlend:
    """Choose the views' weights, then the share of the neighbours' locations, then the stretches."""
    rng = np.random.default_rng(0)
    parameters = network.margins.parameters
    floor = 0.0 if np.nanmin(history) == 0 else -np.inf
    readings = impute_floor(network.margins, history, floor)
    copula = fit_field(network.points, normal_scores(network.margins.standardise(readings).values))
    linear = fit_field(network.points, (readings - parameters[LOCATION]) / parameters[SCALE])
    views = [process_view(network.dependence, scheme), CopulaView(copula), LinearView(linear)]
    known = np.isfinite(history)
    times, stations = np.nonzero(known & (known.sum(axis=1, keepdims=True) > 1))
    chosen = rng.permutation(len(times))[:MOST_CASES]
    chosen = chosen[np.argsort(times[chosen] % _FOLDS, kind="stable")]
    times = times[chosen]
    stations = stations[chosen]

    forecaster = Forecaster(
        network, Blend(views, floor=floor, limits=FITTED_RANGE), history, np.full(len(history), np.nan)
    )
    cases = Cases(times, network.points[stations], stations)
    tables, unexplained, gauged, ungauged = _cross_validate(forecaster, fit, cases, stations, progress)
    seen = history[times, stations]
    high = station_quantiles(history)[stations]

    def quantiles(reduced: Floats, sites: SiteMargins, share: float) -> Floats:
        table = sites.parameters[LOCATION, :, None] + sites.parameters[SCALE, :, None] * reduced
        return quantile_tables.quantiles(widen(table, sites, share, unexplained), LEVELS)

    options = np.maximum(np.tensordot(_WEIGHTS, [quantiles(view, gauged, 0) for view in tables], 1), floor)
    weights = _bagged(_losses(options, seen, high), times, rng) @ _WEIGHTS
    blended = np.tensordot(weights, tables, 1)
    options = np.maximum([quantiles(blended, ungauged, share) for share in _SHARES], floor)
    share = float(_bagged(_losses(options, seen, high), stations, rng) @ _SHARES)
    calibration = Calibration(
        _stretch(quantiles(blended, gauged, 0), seen, floor),
        _stretch(quantiles(blended, ungauged, share), seen, floor),
    )
    by_name = {view.name: min(float(weight), 1) for view, weight in zip(views, weights, strict=True)}
    return LearnedBlend(copula, linear, by_name, calibration, floor, share)


def _cross_validate(
    forecaster: Forecaster, fit: MarginFit, cases: Cases, stations: Ints, progress: Progress
) -> tuple[Floats, Floats, SiteMargins, SiteMargins]:
    """Each view's law for cases in the order of their folds, with margins fitted on the other folds.

    Returns tables of (value − location) / scale as [view][case][score], the variance that the neighbours
    leave, and each case's margins with and without its gauge.
    """
    history = forecaster.readings
    points = forecaster.network.points
    uncertainty = fit.uncertainty
    places = Places(points, fit.model.covariates)

    def forecast(members: Ints) -> tuple[Floats, Floats, SiteMargins, SiteMargins]:
        kept = np.arange(len(history)) % _FOLDS != cases.rows[members[0]] % _FOLDS
        margins = fit.margins(fit.model.estimate(history[kept], fit.shapes))
        refitted = replace(forecaster, network=replace(forecaster.network, margins=margins))
        gauged = site_margins(margins, uncertainty, points, places).take(stations[members])
        targets = refitted.targets(cases.take(members), gauged)
        laws = [view.law(refitted.evidence, targets) for view in forecaster.blend.views]
        location, scale = gauged.parameters[[LOCATION, SCALE], :, None]
        return (
            np.array([(law.table - location) / scale for law in laws]),
            np.asarray(reduce(np.minimum, (law.unexplained for law in laws))),
            gauged,
            as_if_ungauged(margins, uncertainty).take(stations[members]),
        )

    folds = []
    for fold in mapped(forecast, [members for _, members in groups(cases.rows % _FOLDS)]):
        folds.append(fold)
        progress("calibrating", len(folds), _FOLDS)
    tables, unexplained, gauged, ungauged = zip(*folds, strict=True)
    return np.concatenate(tables, axis=1), np.concatenate(unexplained), _joined(gauged), _joined(ungauged)


def _joined(parts: Sequence[SiteMargins]) -> SiteMargins:
    return SiteMargins(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _losses(options: Floats, seen: Floats, high: Floats) -> Floats:
    """The CRPS plus the tail's CRPS, each relative to its mean, as [option][case]."""
    overall = crps(options, seen)
    tail = tail_crps(options, seen, high)
    return np.asarray(overall / overall.mean() + tail / (tail.mean() + 1e-300))


def _bagged(losses: Floats, units: Ints, rng: np.random.Generator) -> Floats:
    """How often each option, a row of losses, wins when the cases' units are resampled.

    Weighing options by this, rather than taking the winner, keeps noise from deciding.
    """
    totals = np.array([np.bincount(units, np.nan_to_num(row)) for row in losses])
    winners = (totals @ rng.standard_exponential((totals.shape[1], 200))).argmin(axis=0)
    return np.bincount(winners, minlength=len(losses)) / len(winners)


def _stretch(quantiles: Floats, seen: Floats, floor: float) -> Stretch:
    """The factors about the median with which the central 50 % and 90 % would hold just that."""

    def factor(tail: float) -> float:
        low, median, high = quantiles[:, np.searchsorted(LEVELS, [tail, 0.5, 1 - tail])].T
        needed = np.where(seen > median, (seen - median) / (high - median), (median - seen) / (median - low))
        # Where the floor holds the median, an interval covers too much whatever its width.
        needed = np.nan_to_num(needed)[median > floor]
        return float(np.clip(np.quantile(needed, 1 - 2 * tail), *_STRETCHES)) if len(needed) else 1.0

    return Stretch(factor(0.25), factor(0.05))
