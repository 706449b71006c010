"""/v1/predict, and what every route that forecasts shares."""

from typing import Any, Literal

import numpy as np

from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.process_views import GivenStations, process_view
from maxlin.compute.forecast.rarity import return_periods
from maxlin.compute.margins.uncertainty import SiteMargins
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, blocks, gap_patterns
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import FEWER, Context
from maxlin.operations.times import timed_rows
from maxlin.schemas.base import in_request
from maxlin.schemas.methods import CustomMethod, Method
from maxlin.schemas.replies import LawUsed, PredictReply
from maxlin.schemas.requests import ForecastOptions, PredictRequest, QuantileOptions


def predict(request: PredictRequest, budget: Budget) -> PredictReply:
    """Quantiles and exceedance probabilities, given readings."""
    context = Context.of(request.model, budget)
    levels = request.levels
    many = request.values.many
    thresholds = np.empty(0) if request.thresholds is None else request.thresholds
    context.network.dependence.require_process("A forecast")
    at = context.places(request, len(request.values) * (len(levels) + len(thresholds) + len(request.include)))
    places = at.embedded
    readings, times, *_ = timed_rows(context, request.values, request.times).for_each_given()
    scheme = _scheme(context, request.method)
    forecaster = forecaster_for(context, request, readings, times, scheme)
    shape = len(readings), len(places.points)
    seconds = costs.forecasts(forecaster, places.points, shape[0] * shape[1])
    budget.spend(seconds * (1 + bool(request.include)), "/at", FEWER)
    null = np.isnan(readings).all(axis=1, keepdims=True) | _outside(
        context, request, scheme, readings, places
    )

    quantiles = np.empty((*shape, len(levels)))
    exceedance = np.empty((*shape, len(thresholds)))
    done = 0
    floors = context.floors(readings)
    for rows, where, table, sites in forecaster.over(places):
        budget.progress("predicting", done, shape[0] * shape[1])
        laws = forecaster, table, sites, floors[rows, None]
        quantiles[rows, where], exceedance[rows, where] = read_laws(context, *laws, levels, thresholds)
        done += len(rows)
    quantiles[null] = np.nan
    exceedance[null] = np.nan
    warn_of_nulls(context, quantiles, exceedance, null)
    quantiles, exceedance = (array if many else array[0] for array in (quantiles, exceedance))
    by_threshold = chances(context, exceedance)
    rarity: dict[str, Any] = {}
    if request.include:
        periods = return_periods(forecaster, places, context.model.recurrence, context.model.step_days)
        rarity["return_period"] = np.where(null, np.nan, periods)[slice(None) if many else 0]
    return PredictReply(
        levels=levels,
        quantiles=quantiles,
        thresholds=request.thresholds,
        **by_threshold,
        **rarity,
        method=law_used(forecaster),
        warnings=context.warnings,
        layout=at.layout(quantile_columns(request, quantiles, by_threshold) | rarity, *["row"] * many),
    )


def read_laws(
    context: Context,
    forecaster: Forecaster,
    table: Floats,
    sites: SiteMargins,
    floors: Floats,
    levels: Floats,
    thresholds: Floats,
) -> tuple[Floats, Floats]:
    """The quantiles [case][level] and the exceedance [case][threshold] of a table, in the user's own sign."""
    minima = context.model.sign < 0
    exceedance = np.empty((len(table), len(thresholds)))
    inward = context.model.orientation.inward
    for some in blocks(len(thresholds), len(table)):
        limits = np.nextafter(inward(thresholds[some]), -np.inf) if minima else thresholds[some]
        exceedance[:, some] = forecaster.exceedance(table, sites, limits)
    exceedance = np.where(
        (thresholds < floors) & ~np.isnan(exceedance), 1, 1 - exceedance if minima else exceedance
    )
    quantiles = forecaster.quantiles(table, sites, 1 - levels if minima else levels)
    return context.as_answers(quantiles, floors), exceedance


def chances(context: Context, exceedance: Floats) -> dict[str, Any]:
    """The fields for the thresholds. Users of minima mostly want the chance of a value at or under them."""
    return {"exceedance": exceedance, "shortfall": 1 - exceedance if context.model.sign < 0 else None}


def warn_of_nulls(context: Context, quantiles: Floats, exceedance: Floats, explained: Bools) -> None:
    """Say why forecasts are null, unless they are among those `explained` already."""
    unknown = np.isnan(quantiles[~explained]).any() or np.isnan(exceedance[~explained]).any()
    if context.network.margins.censors and unknown:
        message = "Quantiles under the margins' threshold are null, as is the exceedance of a level under it."
        context.warnings.add("below_threshold", message)
    else:
        context.warnings.if_not_finite(quantiles, explained[..., None])


def quantile_columns(
    options: QuantileOptions, quantiles: Floats | None, by_threshold: dict[str, Any]
) -> dict[str, Floats]:
    """Forecasts as the columns of a table."""
    named = [
        ("quantile", options.levels, quantiles),
        *((k, options.thresholds, v) for k, v in by_threshold.items()),
    ]
    return {
        f"{name}_{level!r}": array[..., i]
        for name, levels, array in named
        if levels is not None and array is not None
        for i, level in enumerate(levels.tolist())
    }


def _scheme(context: Context, method: Method | None) -> Scheme:
    if method is None:
        return schemes.of_model(context.model, context.budget)
    if (
        isinstance(method, CustomMethod)
        or schemes.divisor(method, context.model) is not context.network.dependence
    ):
        detail = "A forecast needs weights of norm 1 that follow from the stations. Leave the method out."
        raise InvalidError("wrong_method", "/method", detail)
    return schemes.resolve(method, context.network, context.budget)[1]


def forecaster_for(
    context: Context,
    options: ForecastOptions,
    readings: Floats,
    times: Floats,
    scheme: Scheme,
    in_time: bool = False,
) -> Forecaster:
    """A forecaster with the law that the options ask for. `in_time` is as in `Model.learned_blend`."""
    model = context.model
    margins = context.network.margins
    rate = None if model.series_blend is None else model.series_blend.rate
    blended = options.law == "auto" and (model.blend or model.series_blend) is not None
    process = process_view(context.network.dependence, scheme, options.neighbours, rate, blended)
    with in_request("model"):
        blend = (
            model.learned_blend(process, in_time)
            if options.law == "auto"
            else Blend([process], floor=margins.floor)
        )
    forecaster = Forecaster(context.network, blend, readings, times)
    context.doubt(readings, times, forecaster.evidence.standard)
    context.warnings.if_blind_to_distance(context.network.dependence, "a forecast")
    return forecaster


def law_used(forecaster: Forecaster) -> LawUsed:
    blend = forecaster.blend
    exact = isinstance(blend.views[0], GivenStations)
    several = len(blend.views) > 1
    process: Literal["exact_conditional", "given_interpolant"] = (
        "exact_conditional" if exact else "given_interpolant"
    )
    return LawUsed(
        name="blend" if several else process,
        process_law=process,
        neighbours=blend.views[0].neighbours if exact else None,
        weights={v.name: float(w[-1]) for v, w in zip(blend.views, blend.weights, strict=True)}
        if several
        else None,
        margin_uncertainty=blend.uncertainty is not None,
    )


def _outside(
    context: Context, request: PredictRequest, scheme: Scheme, readings: Floats, places: Places
) -> Bools:
    """The cells, [row][place], that the request wants null. A forecast itself needs no hull."""
    outside = np.zeros((len(readings), len(places.points)), bool)
    if request.outside == "nearest":
        return outside
    patterns = gap_patterns(~np.isnan(readings))
    each = costs.raw_weights(scheme, len(context.network.points), len(places.points))
    context.budget.spend(len(patterns) * each, "/outside", FEWER)
    for pattern, rows in patterns:
        if pattern.any():
            locate = scheme.over(pattern.nonzero()[0])
            for part in blocks(len(places.points), scheme.width):
                outside[rows, part] = locate(places.points[part], part).outside
    if outside.any():
        context.warnings.of_outside(request, outside.max(axis=0))
    return outside
