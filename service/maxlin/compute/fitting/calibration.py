"""The blend, learned by predicting readings that neither their station nor their time helped to fit."""

from dataclasses import replace
from itertools import product

import numpy as np

from maxlin.compute.fitting.margins import MarginFit
from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.forecast.forecaster import Blend, Forecaster, Stretch, normal_scores, unheaped
from maxlin.compute.margins.laws import LOCATION, SCALE
from maxlin.compute.margins.uncertainty import SiteMargins, Uncertainty, as_if_ungauged, site_margins, widen
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics import quantile_tables
from maxlin.compute.numerics.arrays import Floats, Ints, Progress
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.scoring_rules import LEVELS, crps, station_quantiles, tail_crps

MOST_CASES = 3000
FEWEST_TIMES = 8
_FOLDS = 5
_WEIGHTS = np.array([w for w in product(range(6), repeat=3) if sum(w) == 5]) / 5
_SHARES = np.linspace(0, 1, 5)
_STRETCHES = 0.5, 2.5


def calibrate(
    network: Network, fit: MarginFit, scheme: Scheme, history: Floats, progress: Progress
) -> tuple[Blend, Uncertainty]:
    rng, parameters = np.random.default_rng(0), network.margins.parameters
    zero = 0.0 if np.nanmin(history) == 0 else None
    readings = unheaped(network.margins, history, zero)
    blend = Blend(
        fit_field(network.points, normal_scores(network.margins.standardise(readings).values)),
        fit_field(network.points, (readings - parameters[LOCATION]) / parameters[SCALE]),
        floor=zero,
    )
    uncertainty = Uncertainty(fit.standard_errors)
    known = np.isfinite(history)
    times, stations = np.nonzero(known & (known.sum(axis=1, keepdims=True) > 1))
    chosen = rng.permutation(len(times))[:MOST_CASES]
    chosen = chosen[np.argsort(times[chosen] % _FOLDS, kind="stable")]
    times, stations = times[chosen], stations[chosen]

    found, sites = [], []
    for fold in np.unique(times % _FOLDS).tolist():
        progress("calibrating", fold, _FOLDS)
        own = times % _FOLDS == fold
        estimates = fit.model.estimate(history[np.arange(len(history)) % _FOLDS != fold])
        margins = fit.margins(estimates)
        forecaster = Forecaster(replace(network, margins=margins), scheme, history, blend=blend)
        at = site_margins(margins, uncertainty, network.points, Places(network.points, fit.model.covariates))
        cases = Cases(times[own], network.points[stations[own]], stations[own])
        sites.append([s.take(stations[own]) for s in (at, as_if_ungauged(margins, uncertainty))])
        found.append(forecaster.views(cases, sites[-1][0]))
    views, unexplained = (
        np.concatenate(parts, axis=-min(parts[0].ndim, 2)) for parts in zip(*found, strict=True)
    )
    gauged, ungauged = (_joined([fold[i] for fold in sites]) for i in (0, 1))
    seen, high = history[times, stations], station_quantiles(history)[stations]
    floor = -np.inf if blend.floor is None else blend.floor

    def quantiles(reduced: Floats, at: SiteMargins, share: float) -> Floats:
        table = at.parameters[LOCATION, :, None] + at.parameters[SCALE, :, None] * reduced
        return quantile_tables.quantiles(widen(table, at, share, unexplained), LEVELS)

    options = np.maximum(np.tensordot(_WEIGHTS, [quantiles(view, gauged, 0) for view in views], 1), floor)
    weights = _bagged(_losses(options, seen, high), times, rng) @ _WEIGHTS
    reduced = np.tensordot(weights, views, 1)
    options = np.maximum([quantiles(reduced, ungauged, share) for share in _SHARES], floor)
    share = float(_bagged(_losses(options, seen, high), stations, rng) @ _SHARES)
    blend = replace(
        blend,
        weights=tuple(weights.tolist()),
        gauged_stretch=_stretch(quantiles(reduced, gauged, 0), seen, floor),
        ungauged_stretch=_stretch(quantiles(reduced, ungauged, share), seen, floor),
    )
    return blend, replace(uncertainty, neighbour_share=share)


def _joined(parts: list[SiteMargins]) -> SiteMargins:
    return SiteMargins(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _losses(options: Floats, seen: Floats, high: Floats) -> Floats:
    """[option][case]: the CRPS and the tail's, each relative to its mean."""
    overall, tail = crps(options, seen), tail_crps(options, seen, high)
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
