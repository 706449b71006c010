"""Where the levels stand at a request's `time`: by the fitted trend, or by the user's own `trend_rate`."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import YEAR_DAYS
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError, rounded
from maxlin.operations.context import Context
from maxlin.schemas.base import in_request
from maxlin.schemas.times import Label, one_day

_FEWEST_YEARS = 5
"""The fastest projections of sea level take about ten years to turn a rare level into an ordinary one."""
_DOUBTED_PLACES = 32


class TrendAt(NamedTuple):
    day: float
    """At which a fitted trend stands; NaN for the history's last time."""
    rise: Floats
    """What the user's own rate has added at each place since then."""


def trend_of(context: Context, time: Label | None, rate: Floats | None, places: Places) -> TrendAt:
    count = len(places.points)
    day = context.clock.year(time, by_fitted_trend=rate is None)
    if rate is None:
        return TrendAt(day, np.zeros(count))
    last = context.clock.stated() or context.model.last_time
    if time is None:
        raise InvalidError(
            "times_missing", "/time", "`trend_rate` needs the year to answer for. Give `time`."
        )
    if last is None:
        detail = "`trend_rate` counts from the history's end, which this model lacks. Fit it with `times`."
        raise InvalidError("times_missing", "/model/last_time", detail)
    if rate.size not in (1, count):
        raise InvalidError(
            "wrong_length", "/trend_rate", f"Give one number, or one for each of the {count} places."
        )
    with in_request("model", "last_time"):
        years = (day - one_day(last)) / YEAR_DAYS
    if years < 0:
        detail = f"`trend_rate` holds after the history's end, {last}. Give a later time, or no rate."
        raise InvalidError("out_of_range", "/time", detail)
    rates = np.broadcast_to(rate, count)
    _doubt(context, places, rates)
    return TrendAt(np.nan, rates * years)


def _doubt(context: Context, places: Places, rates: Floats) -> None:
    """Warn of a rate by which a few years would turn a rare level into an ordinary one."""
    fastest = np.argsort(-np.abs(rates), kind="stable")[:_DOUBTED_PLACES]
    spans = context.level_finder.spans(places.take(fastest))
    if (wild := _FEWEST_YEARS * np.abs(rates[fastest]) > spans).any():
        fact = (
            f"`trend_rate` is {rates[fastest][wild][0]:g} a year, where a rare level lies only "
            f"{rounded(spans[wild][0])} from an ordinary one."
        )
        remedy = "Give it in the readings' own unit, such as 0.008 for 8 mm where they are in m."
        context.warnings.add("trend_rate_implausible", f"{fact} {remedy}")
