"""Each reading of a history, predicted without its station."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.forecast.forecaster import Forecaster, normal_scores
from maxlin.compute.margins.laws import LOCATION
from maxlin.compute.margins.uncertainty import site_margins
from maxlin.compute.maxlinear.case_weights import case_weights
from maxlin.compute.maxlinear.evaluation import max_linear
from maxlin.compute.maxlinear.interpolation import values_at
from maxlin.compute.maxlinear.mse.pairs import mse_of_weights
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics import local_kriging
from maxlin.compute.numerics.arrays import Floats, Ints, Progress, blocks
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.numerics.neighbours import Cases, nearest_reporting
from maxlin.compute.numerics.scoring_rules import LEVELS, crps, station_quantiles, tail_crps

METHODS = ("forecast", "interpolant", "kriging", "score_kriging", "nearest")


class Outcomes(NamedTuple):
    """For each case, figures whose means are the scores; NaN where one does not apply."""

    stations: Ints
    figures: dict[str, dict[str, Floats]]
    stated_mse: Floats
    squared_error: Floats
    """Of the interpolant on the standard scale."""


def scored_cases(forecaster: Forecaster) -> tuple[Ints, Ints]:
    """Stations and times. A time needs two readings and, with a threshold, one above it."""
    known, censored = np.isfinite(forecaster.readings), forecaster.given.censored
    usable = known.sum(axis=1) > 1
    if censored is not None:
        usable &= (known & ~censored).any(axis=1)
    stations, times = np.nonzero((known & usable[:, None]).T)
    return stations, times


def validate(forecaster: Forecaster, places: Places, threshold: float | None, progress: Progress) -> Outcomes:
    """`places` are the stations themselves, and `threshold` is that of a Pareto process's MSE."""
    network, history = forecaster.network, forecaster.readings
    margins, points, reporting = network.margins, network.points, np.isfinite(history)
    stations, times = scored_cases(forecaster)
    sites = site_margins(margins, forecaster.uncertainty, points, places)
    given = margins.standardise(history).flat()
    field, tree, high = fit_field(points, history), KDTree(points), station_quantiles(history)
    has_process, by_scores = network.dependence.has_process, _score_kriging(network, history)
    parts: list[dict[str, dict[str, Floats]]] = []
    stated, squared = np.full((2, len(times)), np.nan)
    for part in blocks(len(times), 1, 2048):
        progress("validating", part.start, len(times))
        rows, own = times[part], stations[part]
        cases, at = Cases(rows, points[own], own), sites.take(own)
        raw = case_weights(forecaster.scheme, points, reporting, cases)
        _, first, back = np.unique(np.vstack([own, *raw[:2]]), axis=1, return_index=True, return_inverse=True)
        corners, shares = raw.stations[:, first], raw.shares[:, first]
        weights = shares / network.dependence.norms(corners, shares).value
        cells = rows * len(points) + raw.stations
        truth, guess = (
            given.values[0, rows * len(points) + own],
            max_linear(given.values, cells, weights[:, back])[0],
        )
        counted = np.minimum(truth, guess) > (-np.inf if threshold is None else threshold)
        squared[part] = np.where(counted, (np.maximum(truth, -20) - np.maximum(guess, -20)) ** 2, np.nan)
        quantiles = np.full((len(rows), len(LEVELS)), np.nan)
        if has_process:
            mse = mse_of_weights(
                network.dependence, corners, weights, points[own[first]], np.ones(len(first)), threshold
            )
            stated[part] = np.where(counted, mse.value[back], np.nan)
            quantiles = forecaster.quantiles(forecaster.tables(cases, at), at, LEVELS)
        near = nearest_reporting(tree, reporting, cases, local_kriging.NEIGHBOURS)
        kriged = local_kriging.krige(field, points, history, cases, near, ordinary=True)
        forecasts = [
            quantiles,
            values_at(given, cells, weights[:, back], margins, at.parameters).T,
            kriged.quantiles(LEVELS),
            by_scores(cases, near, at.parameters),
            history[rows, near[:, 0], None],
        ]
        seen = history[rows, own]
        if margins.censors:  # all that is known under a threshold is that it is under
            limit = at.parameters[LOCATION]
            seen, forecasts = np.maximum(seen, limit), [np.fmax(f, limit[:, None]) for f in forecasts]
            forecasts[0] += 0 if has_process else np.nan
        parts.append({name: _figures(f, seen, high[own]) for name, f in zip(METHODS, forecasts, strict=True)})
    figures = {
        name: {key: np.concatenate([p[name][key] for p in parts]) for key in parts[0][name]}
        for name in METHODS
    }
    return Outcomes(stations, figures, stated, squared)


def _score_kriging(network: Network, history: Floats) -> Callable[[Cases, Ints, Floats], Floats]:
    """Ordinary kriging of normal scores under the model's margins, the stronger baseline."""
    margins = network.margins
    standard = margins.standardise(history).values
    scores = normal_scores(np.log1p(np.maximum(standard, -1)) if margins.pareto else standard)
    field = fit_field(network.points, scores)

    def quantiles(cases: Cases, near: Ints, parameters: Floats) -> Floats:
        kriged = local_kriging.krige(field, network.points, scores, cases, near, ordinary=True)
        return margins.restore(
            margins.exceeded_with(special.ndtr(-kriged.quantiles(LEVELS))), parameters[:, :, None]
        )

    return quantiles


def _figures(forecast: Floats, seen: Floats, high: Floats) -> dict[str, Floats]:
    """A forecast is [case][level], or [case][1] if it is a single value."""
    error = forecast[:, forecast.shape[1] // 2] - seen
    top = np.where(seen >= high, error, np.nan)
    figures = {"mae": np.abs(error), "rmse": error**2, "bias": error, "top_mae": np.abs(top), "top_bias": top}
    if forecast.shape[1] > 1:
        inside = np.where(np.isnan(error), np.nan, (forecast[:, 0] <= seen) & (seen <= forecast[:, -1]))
        figures |= {
            "crps": crps(forecast, seen),
            "tail_crps": tail_crps(forecast, seen, high),
            "coverage": inside,
        }
    return figures


def means(values: Floats, groups: Ints, count: int) -> Floats:
    """The mean of the known values in each group."""
    known = np.isfinite(values)
    return np.bincount(groups[known], values[known], count) / np.bincount(groups[known], minlength=count)
