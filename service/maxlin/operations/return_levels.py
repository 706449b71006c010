"""/v1/return-levels."""

from dataclasses import replace
from typing import cast

import numpy as np

from maxlin.compute.margins.laws import RATE
from maxlin.compute.margins.recurrence import block_probabilities
from maxlin.compute.margins.return_levels import CONFIDENCE, LevelEstimates, estimate_levels
from maxlin.compute.margins.series import SeriesMargins
from maxlin.compute.margins.uncertainty import site_margins
from maxlin.compute.numerics.arrays import Floats, blocks, mapped
from maxlin.compute.numerics.cycles import YEAR_DAYS
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError, rounded
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.context import FEWER, Context
from maxlin.operations.times import time_stated, year_asked
from maxlin.schemas.base import in_request
from maxlin.schemas.replies import ReturnLevelsReply
from maxlin.schemas.requests import ReturnLevelsRequest
from maxlin.schemas.times import one_day

_COLUMNS = "level", "standard_error", "lower", "upper", "predictive_level"
_YARDSTICK = np.array([2.0, 100.0])
"""The periods of an ordinary and of a rare level."""
_FEWEST_YEARS = 5
"""The fastest projections of sea level take about ten years to get from the one to the other."""
_DOUBTED_PLACES = 32


def return_levels(request: ReturnLevelsRequest, budget: Budget) -> ReturnLevelsReply:
    """The levels that are exceeded once in a period."""
    context = Context.of(request.model, budget)
    model = request.model
    asked, probabilities = _probabilities(request)
    with in_request("model"):
        known = model.uncertainty is not None
    at = context.places(request, len(asked) * (2 if known else 1))
    if known:
        budget.spend(costs.return_levels(context.network, len(at.locations), len(asked)), "/at", FEWER)
    day = year_asked(context, request.time, by_fitted_trend=request.trend_rate is None)
    rise = _own_rise(request, day, len(at.locations))
    if request.trend_rate is not None:
        _doubt_rate(context, at.embedded, request.trend_rate)
    found = levels_at(
        context, at.embedded, probabilities, day if request.trend_rate is None else np.nan, rise
    )
    if context.network.margins.censors and np.isnan(found.levels).any():
        message = "Levels under the margins' threshold are null. Ask for periods over 1 / rate."
        context.warnings.add("below_threshold", message)
    else:
        context.warnings.if_not_finite(found.levels)
    if model.recurrence is not None and request.years is None:
        fact = f"`periods` counts readings, one each {model.step}, and not years."
        context.warnings.add("periods_in_steps", f"{fact} For return periods in years, give `years`.")
    arrays = dict(list(found._asdict().items())[: None if known else 1])
    columns = {
        f"{name}_{period:.15g}": array[:, i]
        for name, array in zip(_COLUMNS, arrays.values(), strict=False)
        for i, period in enumerate(asked)
    }
    return ReturnLevelsReply(
        periods=asked if request.years is None else 1 / probabilities,
        years=request.years,
        step=model.step,
        time=time_stated(model, request.time),
        **arrays,
        confidence=CONFIDENCE if known else None,
        warnings=context.warnings,
        layout=at.layout(columns),
    )


def levels_at(
    context: Context, places: Places, probabilities: Floats, day: float = np.nan, rise: Floats | float = 0.0
) -> LevelEstimates:
    """The levels, [place][probability], in the user's own sign, for the year of `day` and plus `rise`."""
    model = context.model
    margins = context.network.margins.in_year_of(day)
    recurrence = model.recurrence and replace(model.recurrence, margins=cast(SeriesMargins, margins))
    arrays: Floats = np.empty((len(LevelEstimates._fields), len(places.points), len(probabilities)))
    uncertainty = model.uncertainty and replace(model.uncertainty, neighbour_share=0)  # only forecasts use it

    def estimate(part: slice) -> int:
        sites = site_margins(margins, uncertainty, context.network.points, places.take(part))
        arrays[:, part] = np.transpose(estimate_levels(margins, recurrence, sites, probabilities), (0, 2, 1))
        return int(part.stop)

    for done in mapped(estimate, blocks(len(places.points), 1, 4096)):
        context.budget.progress("finding levels", done, len(places.points))
    levels, errors, *ends, predictive = arrays
    outward = model.orientation.outward
    errors = np.abs(outward(levels + errors / 2) - outward(levels - errors / 2)) if model.sign < 0 else errors
    floor = -np.inf if model.floor is None else model.floor
    levels, lower, upper, predictive = (
        np.maximum(outward(values) + rise, floor)
        for values in (levels, *ends[:: int(model.sign)], predictive)
    )
    return LevelEstimates(levels, errors, lower, upper, predictive)


def _own_rise(request: ReturnLevelsRequest, day: float, places: int) -> Floats | float:
    """What the user's own rate adds to each place's levels after the history's last time."""
    rate = request.trend_rate
    last = time_stated(request.model, None) or request.model.last_time
    if rate is None:
        return 0.0
    if request.time is None:
        raise InvalidError(
            "times_missing", "/time", "`trend_rate` needs the year to answer for. Give `time`."
        )
    if last is None:
        detail = "`trend_rate` counts from the history's end. Set this to its last year."
        raise InvalidError("times_missing", "/model/last_time", detail)
    if rate.size not in (1, places):
        raise InvalidError(
            "wrong_length", "/trend_rate", f"Give one number, or one for each of the {places} places."
        )
    with in_request("model", "last_time"):
        years = (day - one_day(last)) / YEAR_DAYS
    if years < 0:
        detail = f"`trend_rate` holds after the history's end, {last}. Give a later time, or no rate."
        raise InvalidError("out_of_range", "/time", detail)
    return np.reshape(rate * years, (-1, 1))


def _doubt_rate(context: Context, places: Places, rate: Floats) -> None:
    """Warn of a rate by which a few years would turn a rare level into an ordinary one."""
    rates = np.broadcast_to(rate, len(places.points))
    fastest = np.argsort(-np.abs(rates), kind="stable")[:_DOUBTED_PLACES]
    recurrence = context.model.recurrence
    margins = context.network.margins
    probabilities = 1 / _YARDSTICK if recurrence is None else recurrence.probabilities(_YARDSTICK)
    if margins.censors:
        probabilities = probabilities * margins.parameters[RATE].min()
    ordinary, rare = levels_at(context, places.take(fastest), probabilities).levels.T
    spans = np.abs(rare - ordinary)
    if (wild := _FEWEST_YEARS * np.abs(rates[fastest]) > spans).any():
        fact = (
            f"`trend_rate` is {rates[fastest][wild][0]:g} a year, where a rare level lies only "
            f"{rounded(spans[wild][0])} from an ordinary one."
        )
        remedy = "Give it in the readings' own unit, such as 0.008 for 8 mm where they are in m."
        context.warnings.add("trend_rate_implausible", f"{fact} {remedy}")


def _probabilities(request: ReturnLevelsRequest) -> tuple[Floats, Floats]:
    """The periods as they were asked for, and the chance that one step of the history tops each level."""
    years = request.years
    step = request.model.step_days
    recurrence = request.model.recurrence
    if years is None and request.periods is not None:
        return request.periods, 1 / request.periods
    if years is None or request.periods is not None:
        raise InvalidError(
            "invalid_request", "/periods", "Give either `periods`, in steps of the history, or `years`."
        )
    if step is None:
        detail = "This model does not know its step. Give `periods`, or set model.step, such as P1Y."
        raise InvalidError("step_unknown", "/years", detail)
    probabilities = (
        block_probabilities(years, step) if recurrence is None else recurrence.probabilities(years)
    )
    if (wrong := probabilities >= 1).any():
        detail = f"Every reading tops the level of {years[wrong][0]:g} years. Ask for a longer period."
        raise InvalidError("out_of_range", f"/years/{wrong.argmax()}", detail)
    return years, probabilities
