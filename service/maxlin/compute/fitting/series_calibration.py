"""The blend for raw readings, learned from forecasts of readings that their views were not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from maxlin.compute.fitting.blend_regression import COLUMNS, Trials, fit_blend
from maxlin.compute.forecast import situation
from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import SituationCalibration
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.view import Targets, View
from maxlin.compute.margins.laws import SCALE
from maxlin.compute.margins.uncertainty import SiteMargins, as_if_ungauged, site_margins
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, Progress, groups
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.scoring_rules import station_quantiles

FEWEST_TIMES = 60
_MOST_ROWS = 4000
_MOST_CASES = 24_000
_MOST_UNGAUGED = 10_000
_FOLDS = 3
"""Folds are stretches of time, so that the errors include what drifts from one decade to the next."""
_KNOT_LEVELS = 0.01, 0.3, 0.6, 0.88, 0.995
_PENALTIES = 1e-3, 1e-2
"""For stations and for other places. The latter have only one error of the margins for each station."""
_UNSEEN = 5
"""With n stations, a new place's law is 1 + this / n times as wide as theirs. With less, one or two odd
sites in a small network take the intervals' cover well under what they state."""
_LEAST_PARETO = 0.02
_MOST_PARETO = 1 / 3
"""Under the first weight the Pareto view is not worth its time. It gets no more than an equal share, since
it is judged on few events, and unlike the other views it cannot follow a station's drift."""


def calibrate_series(
    forecaster: Forecaster, refit: Callable[[Bools], Sequence[View]], progress: Progress
) -> Blend:
    """Improve the blend of a forecaster that holds the history. `refit` gives its regression views when
    fitted to some of the rows."""
    network = forecaster.network
    blend = forecaster.blend
    history = forecaster.readings
    errors, neutral = blend.corrections
    uncertainty = blend.uncertainty
    assert isinstance(neutral, SituationCalibration)
    assert uncertainty is not None
    calibration: SituationCalibration = neutral
    high = station_quantiles(history, 0.98)
    rows, stations, weights = _sample_cases(history, high)
    sampled, rows = np.unique(rows, return_inverse=True)
    some = forecaster.of_rows(sampled)

    def targets_at(margins: SiteMargins, cases: Ints) -> Targets:
        sites = margins.take(stations[cases]).when(network.margins, some.times[rows[cases]])
        return some.targets(Cases(rows[cases], network.points[stations[cases]], stations[cases]), sites)

    def trials(tables: Floats, targets: Targets, cases: Ints) -> Trials:
        # In units of the climate's spread, a small river counts as much as a large one.
        shares = weights[cases] / targets.sites.parameters[SCALE]
        seen = some.readings[rows[cases], stations[cases]]
        return Trials(
            tables, calibration.predictors(some.evidence, targets), seen, high[stations[cases]], shares
        )

    every = np.arange(len(rows))
    at_stations = site_margins(
        network.margins, None, network.points, Places(network.points, network.covariates)
    )
    targets = targets_at(at_stations, every)
    extremeness = situation.extremeness(some.evidence, targets)
    knots = np.quantile(extremeness, _KNOT_LEVELS) + 1e-2 * np.arange(len(_KNOT_LEVELS))
    calibration = replace(calibration, knots=knots)
    tables = np.zeros((len(blend.views), len(rows), len(COLUMNS)))
    folds = np.arange(len(history)) * _FOLDS // len(history)
    for fold, cases in groups(folds[sampled[rows]]):
        progress("calibrating", fold, _FOLDS + 1)
        tables[1:, cases] = [
            view.law(some.evidence, targets.take(cases)).table[:, COLUMNS] for view in refit(folds != fold)
        ]
    extreme = np.flatnonzero(extremeness > knots[-2])
    tables[0, extreme] = blend.views[0].law(some.evidence, targets.take(extreme)).table[:, COLUMNS]
    allowed = np.ones((len(blend.views), len(knots)), bool)
    allowed[0] = (knots == knots[-1]) & bool(len(extreme) and np.isfinite(tables[0]).all())
    shares, gauged = fit_blend(
        trials(np.nan_to_num(tables), targets, every), allowed, blend.floor, _PENALTIES[0]
    )
    shares[0] = np.minimum(shares[0], _MOST_PARETO) * (shares[0] > _LEAST_PARETO)
    shares[1:] *= (1 - shares[0]) / shares[1:].sum(axis=0)
    blend = replace(blend, weights=shares, knots=knots)

    progress("calibrating", _FOLDS, _FOLDS + 1)
    cases = every[:: 1 + len(every) // _MOST_UNGAUGED]
    targets = targets_at(as_if_ungauged(network.margins, uncertainty), cases)
    table = replace(blend, corrections=[errors]).table(some.evidence, targets)[None, :, COLUMNS]
    _, ungauged = fit_blend(trials(table, targets, cases), allowed[1:2], blend.floor, _PENALTIES[1])
    # The margins' errors were seen at so few stations that a new place's law must be wider than theirs.
    ungauged[: len(knots), 1] += np.log1p(_UNSEEN / len(network.points))
    return replace(blend, corrections=[errors, replace(calibration, gauged=gauged, ungauged=ungauged)])


def _sample_cases(history: Floats, high: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows, stations and weights of readings to learn from. Storms are sampled more often."""
    rng = np.random.default_rng(0)
    known = np.isfinite(history)
    interest = (1 + 6 * np.sqrt((history > high).sum(axis=1))) * (known.sum(axis=1) > 1)
    row_chance = np.minimum(interest * _MOST_ROWS / interest.sum(), 1)
    rows = np.flatnonzero(rng.random(len(history)) < row_chance)
    wanted = (interest / np.maximum(row_chance, 1e-12))[rows, None] * known[rows]
    chance = np.minimum(wanted * _MOST_CASES / wanted.sum(), 1)
    which, stations = np.nonzero(rng.random(chance.shape) < chance)
    return rows[which], stations, 1 / (row_chance[rows[which]] * chance[which, stations])
