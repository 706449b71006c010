"""A fit's diagnostics: figures for plots, and a few plain sentences."""

import re
from collections.abc import Iterator

import numpy as np

from maxlin.compute.fitting.diagnostics import annual_maxima, return_periods
from maxlin.compute.fitting.recipe import FittedModel
from maxlin.compute.fitting.series_recipe import FittedSeries
from maxlin.compute.margins.laws import RATE
from maxlin.compute.margins.return_levels import levels_of
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import rounded
from maxlin.operations import histories
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.return_levels import levels_at
from maxlin.schemas.fitting import (
    CandidateFit,
    CoefficientBin,
    Diagnostics,
    FitRequest,
    LevelCurves,
    MarginDiagnostics,
    StationCurve,
    Trend,
)
from maxlin.schemas.margins import Gev, Gpd, TrendSpec
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.series import SeriesLaw

_PERIODS = np.array([1.1, 1.5, 2, 5, 10, 20, 50, 100, 200, 500])
_CHECKED = 5
"""The index of the period at which the summary holds the fit against the history."""
_MOST_POINTS = 150
_FAMILIES = {"brown_resnick": "Brown–Resnick", "extremal_t": "extremal t", "smith": "Smith's model"}
_POWERS = {0.0: "the logarithm of ", 0.5: "the square root of ", 1.0: ""}


def diagnostics(
    request: FitRequest, days: Floats | None, fitted: FittedModel | FittedSeries, model: ModelDocument
) -> Diagnostics:
    found = fitted.dependence
    margins = None
    curves = None
    summaries = {
        name: CandidateFit(**fit._asdict() | {"family": name}) for name, fit in found.candidates.items()
    }
    if isinstance(fitted, FittedModel) and fitted.margin_fit is not None:
        margins = MarginDiagnostics(
            estimator=request.margins.estimator,
            loglik=fitted.margin_fit.at_site.loglik,
            readings=np.isfinite(request.history).sum(axis=0).tolist(),
        )
    if model.uncertainty is not None:
        curves = level_curves(model, request.history, days)
    return Diagnostics(
        **dict(summaries[found.chosen]),
        criterion="clic" if len(summaries) > 1 else "requested",
        candidates=list(summaries.values()),
        segment_standard_errors=found.segments and found.segments[1],
        pairs=found.pairs,
        extremal_coefficients=[
            CoefficientBin(distance=d, pairs=int(n), empirical=e, fitted=f)
            for d, n, e, f in zip(*found.coefficients, strict=True)
        ],
        margins=margins,
        trend=Trend(kendall_tau=model.sign * fitted.trend_test[0], p_value=fitted.trend_test[1]),
        return_levels=curves,
        summary=[
            *_of_history(request, days, model),
            *_of_dependence(fitted, model),
            *_of_agreement(curves),
        ],
    )


def level_curves(
    model: ModelDocument, history: Floats | None = None, days: Floats | None = None
) -> LevelCurves:
    """Each station's curve, and any readings at their empirical return periods, without the trend."""
    context = Context.of(model, Budget())
    network = context.network
    margins = context.network.margins
    recurrence = model.recurrence
    readings = np.empty((0, len(network.points))) if history is None else model.orientation.inward(history)
    readings = margins.detrend(readings, days)
    if recurrence is not None and days is not None:
        readings = annual_maxima(readings, days, recurrence.steps_a_year)
    periods = _PERIODS / (margins.parameters[RATE].min() if margins.censors else 1)

    def probabilities(asked: Floats) -> Floats:
        return 1 / asked if recurrence is None else recurrence.annual_probabilities(asked)

    curves = levels_at(context, Places(network.points, network.covariates), probabilities(periods))
    stations = []
    # Each reading would cost a series a search of its own, so the fitted levels are interpolated.
    fine = 1 + np.geomspace(1e-3, max(len(readings), 2), 60)
    table = levels_of(margins, recurrence, margins.parameters, probabilities(fine))
    for station, column in enumerate(readings.T):
        values, empirical = (array[-_MOST_POINTS:] for array in return_periods(column))
        on_curve = np.interp(np.log(empirical - 1), np.log(fine - 1), table[:, station])
        kept = np.isfinite(on_curve)
        figures = {name: getattr(curves, name)[station] for name in ("levels", "lower", "upper")}
        figures |= {
            "readings": model.orientation.outward(values[kept]),
            "fitted": context.as_answers(on_curve[kept]),
        }
        figures["reading_periods"] = empirical[kept]
        stations.append(
            StationCurve(station=model.grid.name(station), **{k: _short(v) for k, v in figures.items()})
        )
    in_years = recurrence is not None or model.step == "P1Y"
    return LevelCurves(unit="years" if in_years else "steps", periods=periods, stations=stations)


def _short(values: Floats) -> Floats:
    """Five digits are enough for a plot."""
    return np.array([float(f"{value:.5g}") for value in values.tolist()])


def _of_history(request: FitRequest, days: Floats | None, model: ModelDocument) -> Iterator[str]:
    spec = model.margins
    times = request.times
    extremes = model.extremes or "maxima"
    kinds = {"series": "raw readings", "gpd": "readings, of which the most extreme count"}
    kind = kinds.get(spec.family, f"{'annual ' * (model.step == 'P1Y')}{extremes}")
    span = f", from {times[0]} to {times[-1]}" if times else ""
    yield (
        f"The history has {np.isfinite(request.history).sum():,} {kind}, at {len(model.grid.locations)} "
        f"stations{span}."
    )
    yield from _of_margins(model, histories.trend_plan(request, days) is not None)


def of_document(model: ModelDocument) -> list[str]:
    """The summary of a model whose history is not at hand."""
    family = (model.dnorm[0] if isinstance(model.dnorm, list) else model.dnorm).family
    kinds = (
        f"It has {model.margins.family} margins for {model.extremes or 'maxima'}, and {family} dependence."
    )
    return [kinds, *_of_margins(model, False)]


def _of_margins(model: ModelDocument, sought_trend: bool) -> Iterator[str]:
    spec = model.margins
    if isinstance(spec, Gev | Gpd | SeriesLaw):
        low = float(spec.shape.min())
        high = float(spec.shape.max())
        tail = "heavy" if low > 0.05 else "bounded" if high < -0.05 else "about exponential"
        if high - low > 0.01:
            yield f"The tail differs between the stations: its shape runs from {low:.2f} to {high:.2f}."
        else:
            yield f"All stations share one tail, which is {tail} (shape {low:.2f})."
        if spec.trend is not None:
            yield _of_trend(
                spec.trend,
                model.quantity or "",
                isinstance(spec, SeriesLaw) and (spec.logarithmic or spec.log_offset is not None),
            )
        elif sought_trend:
            yield "The history shows no clear trend, so none was fitted."
        if spec.between is not None and (powers := spec.between.powers):
            terms = [
                _POWERS.get(power, "a power of ") + name
                for name, power in zip(spec.covariate_values, powers, strict=True)
            ]
            yield f"Between the stations, the usual level follows {', '.join(terms)}."
    if model.floor is not None:
        yield "No reading is negative, so no answer is. If one can be, remove `floor` from the model."


def _of_trend(trend: TrendSpec, quantity: str, relative: bool) -> str:
    own_unit = "".join(f" {unit}" for unit in re.findall(r"[(\[]([^()\[\]]{1,12})[)\]]$", quantity))
    slopes = trend.slope * (1000 if relative else 10)
    unit = " %" if relative else own_unit
    low, high = (f"{slope:+.2g}{unit}" for slope in (slopes.min(), slopes.max()))
    amount = low if low == high else f"{low} to {high}"
    return (
        f"The readings change by {amount} in ten years. Answers are for {trend.last} unless you give a time."
    )


def _of_dependence(fitted: FittedModel | FittedSeries, model: ModelDocument) -> Iterator[str]:
    bins = fitted.dependence.coefficients
    unit = " km" * (model.grid.coordinates == "lonlat")
    near, far = (
        f"{100 * (2 - bins.fitted[i]):.0f} % at a distance of {rounded(bins.distance[i])}{unit}"
        for i in (0, -1)
    )
    yield (
        f"When one station has an extreme, the chance that another has too is {near}, and {far} "
        f"({_FAMILIES[fitted.dependence.chosen]})."
    )


def _of_agreement(curves: LevelCurves | None) -> Iterator[str]:
    if curves is None or not (stations := [one for one in curves.stations if len(one.readings)]):
        return
    seen = expected = 0.0
    for one in stations:
        sign = np.sign(one.levels[-1] - one.levels[0])
        seen += int((sign * one.readings > sign * one.levels[_CHECKED]).sum())
        expected += (one.reading_periods[-1] - 1) / curves.periods[_CHECKED]
    yield (
        f"The stations passed their {curves.periods[_CHECKED]:,.0f}-{curves.unit[:-1]} levels "
        f"{seen:,.0f} times, "
        f"where {expected:,.0f} are expected."
    )
