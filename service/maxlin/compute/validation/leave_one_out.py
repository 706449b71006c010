"""Each reading of a history, predicted without its station."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.margins.laws import LOCATION, Standardised
from maxlin.compute.margins.orientation import Orientation
from maxlin.compute.margins.uncertainty import site_margins
from maxlin.compute.maxlinear.case_weights import case_weights
from maxlin.compute.maxlinear.evaluation import max_linear
from maxlin.compute.maxlinear.interpolation import values_at
from maxlin.compute.maxlinear.mse.pairs import mse_of_weights
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics import local_kriging
from maxlin.compute.numerics.arrays import Floats, Ints, Progress, blocks
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.scoring_rules import LEVELS, station_quantiles
from maxlin.compute.validation.baselines import Baselines
from maxlin.compute.validation.scores import case_scores

METHODS = ("forecast", "interpolant", "kriging", "score_kriging", "nearest")


class Outcomes(NamedTuple):
    """For each case, the terms whose means are the scores; NaN where one does not apply."""

    stations: Ints
    by_method: dict[str, dict[str, Floats]]
    mse: dict[str, Floats]
    """The interpolant's MSE on the standard scale, as the model states it and as seen."""


def scored_cases(evidence: Evidence) -> Cases:
    """The readings that are scored. A time needs two readings and, with a threshold, one above it."""
    known = evidence.reporting
    censored = evidence.standard.censored
    usable = known.sum(axis=1) > 1
    if censored is not None:
        usable &= (known & ~censored).any(axis=1)
    stations, times = np.nonzero((known & usable[:, None]).T)
    return Cases(times, evidence.network.points[stations], stations)


def validate(
    forecaster: Forecaster,
    scheme: Scheme,
    every: Cases,
    threshold: float | None,
    orientation: Orientation,
    progress: Progress,
) -> Outcomes:
    """Score every method. `every` is from `scored_cases`; `threshold` is for a Pareto process's MSE."""
    network = forecaster.network
    history = forecaster.readings
    evidence = forecaster.evidence
    margins = network.margins
    has_process = network.dependence.has_process
    times = forecaster.times
    assert every.left_out is not None
    at_stations = site_margins(
        margins, forecaster.blend.uncertainty, network.points, Places(network.points, network.covariates)
    )
    baselines = Baselines(network, history, times)
    high = station_quantiles(history)
    given = margins.standardise(history, times).flat()
    parts = []
    stated, squared = np.full((2, len(every.rows)), np.nan)

    def in_users_units(values: Floats) -> Floats:
        return orientation.sign * orientation.outward(values)

    for part in blocks(len(every.rows), 1, 2048):
        progress("validating", part.start, len(every.rows))
        cases = every.take(part)
        stations = every.left_out[part]
        sites = at_stations.take(stations).when(margins, times[cases.rows])
        seen = history[cases.rows, stations]
        cells, weights, stated[part], squared[part] = _interpolant(evidence, scheme, given, cases, threshold)
        found = baselines.predict(cases, evidence.nearest(cases, local_kriging.NEIGHBOURS), sites.parameters)
        found["interpolant"] = values_at(given, cells, weights, margins, sites.parameters).T
        if has_process:
            found["forecast"] = forecaster.quantiles(forecaster.tables(cases, sites), sites, LEVELS)
        if margins.censors:  # all that is known under a threshold is that it is under
            limit = sites.parameters[LOCATION]
            seen = np.maximum(seen, limit)
            found = {k: np.fmax(v, limit[:, None]) for k, v in found.items()}
        found.setdefault("forecast", np.full((len(seen), len(LEVELS)), np.nan))
        arrays = {name: (found[name], seen, high[stations]) for name in METHODS}
        parts.append({name: case_scores(*map(in_users_units, three)) for name, three in arrays.items()})
    joined = {m: {key: np.concatenate([p[m][key] for p in parts]) for key in parts[0][m]} for m in METHODS}
    return Outcomes(every.left_out, joined, {"mse_stated": stated, "mse_seen": squared})


def _interpolant(
    evidence: Evidence, scheme: Scheme, given: Standardised, cases: Cases, threshold: float | None
) -> tuple[Ints, Floats, Floats, Floats]:
    """The interpolant's cells in `given` and its weights, both [station][case], then its stated MSE and
    its squared error on the standard scale."""
    dependence = evidence.network.dependence
    points = evidence.network.points
    assert cases.left_out is not None
    raw = case_weights(scheme, points, evidence.reporting, cases)
    keys = np.vstack([cases.left_out, raw.stations, raw.shares])
    _, first, back = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    corners = raw.stations[:, first]
    shares = raw.shares[:, first]
    weights = shares / dependence.norms(corners, shares).value
    stated = np.full(len(first), np.nan)
    if dependence.has_process:
        rate = np.ones(len(first))
        stated = mse_of_weights(dependence, corners, weights, cases.points[first], rate, threshold).value
    cells = cases.rows * len(points) + raw.stations
    truth = given.values[0, cases.rows * len(points) + cases.left_out]
    predicted = max_linear(given.values, cells, weights[:, back])[0]
    counted = np.minimum(truth, predicted) > (-np.inf if threshold is None else threshold)
    squared = (np.maximum(truth, -20) - np.maximum(predicted, -20)) ** 2
    stated, squared = np.where(counted, [stated[back], squared], np.nan)
    return cells, weights[:, back], stated, squared
