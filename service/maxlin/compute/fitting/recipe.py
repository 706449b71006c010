"""The whole fit of block maxima or single events: trend, margins, dependence, and the forecasts' blend."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.fitting import calibration, diagnostics
from maxlin.compute.fitting.extremal_dependence import fit_extremal_dependence
from maxlin.compute.fitting.margins import MarginFit, MarginModel, fit_margins, scale_power
from maxlin.compute.fitting.plan import FitPlan, Fitted
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.fitting.trend import FittedTrend, fit_trend
from maxlin.compute.margins.laws import Margins
from maxlin.compute.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class FittedMaxima(Fitted):
    margin_fit: MarginFit | None = None
    """None if the margins were known."""
    blend: calibration.MaximaBlend | None = None


def fit_maxima(history: Floats, model: MarginModel, plan: FitPlan) -> FittedMaxima:
    """Fit every part of a model to readings [time][station]."""
    plan.progress("fitting margins", 0, 1)
    trend_test = diagnostics.trend(probabilities(history))
    trend, history = _without_trend(history, plan)
    margin_fit = fit_margins(model, history)
    margins = margin_fit.margins()
    dependence = fit_extremal_dependence(history, margins, plan.dependence, False, plan.progress)
    network = plan.network(margins, dependence.family)
    blend = None
    if plan.calibrate and margins.blends and calibration.has_enough(history):
        blend = calibration.calibrate(network, margin_fit, plan.scheme_for(network), history, plan.progress)
    return FittedMaxima(network, dependence, trend, trend_test, margin_fit, blend)


def fit_with_known_margins(history: Floats, margins: Margins, plan: FitPlan) -> FittedMaxima:
    """Fit only the dependence."""
    dependence = fit_extremal_dependence(history, margins, plan.dependence, True, plan.progress)
    trend_test = diagnostics.trend(probabilities(history))
    return FittedMaxima(plan.network(margins, dependence.family), dependence, None, trend_test)


def _without_trend(history: Floats, plan: FitPlan) -> tuple[FittedTrend | None, Floats]:
    """The trend if there is one, and the history as it would have been at its last time."""
    if plan.trend is None or (trend := fit_trend(plan.points, history, plan.trend, _sizes(history))) is None:
        return None, history
    moved = history - trend.times.years(plan.trend.times)[:, None] * trend.slopes
    if np.nanmin(history) == 0:  # zeros, such as winters without snow, stay a heap that no trend lifts
        moved = np.where(history == 0, 0, np.maximum(moved, 0))
    return trend, moved


def _sizes(history: Floats) -> Floats:
    """Each station's size, to which its changes may be proportional; 1 for all if they are not."""
    means = np.nansum(history, axis=0) / np.isfinite(history).sum(axis=0)
    deviations = np.nansum(np.abs(history - means), axis=0) / np.isfinite(history).sum(axis=0)
    sizes = np.abs(means) ** scale_power(means, deviations)
    return np.asarray(np.where(sizes > 0, sizes, np.nanmedian(sizes)))
