"""The times of a request's rows, checked against each other and against the model."""

import calendar

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import months_of
from maxlin.compute.numerics.steps import Rows, line_up
from maxlin.errors import InvalidError, quoted
from maxlin.operations.context import Context
from maxlin.operations.warnings import Warnings
from maxlin.schemas.base import in_request
from maxlin.schemas.grid import Readings
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.times import Label, is_year, one_day, to_days


def timed_rows(
    context: Context,
    values: Readings,
    given: Label | list[Label] | None,
    name: str = "values",
    ordered: bool = False,
    needs_one: bool = True,
) -> Rows:
    """The request's readings in the field of that name with their times, lined up on a series' steps."""
    readings = context.readings(values, name)
    rows = Rows.as_given(readings, row_times(context, given, len(readings), ordered))
    if (recurrence := context.model.recurrence) is not None and given is not None:
        labels = given if isinstance(given, list) else [given]
        rows = lined_up(rows, labels, recurrence.step, context.warnings)
        if mismatch := _step_mismatch(labels, rows.times, recurrence.step):
            remedy = "Send readings of the model's step, or fit a model to readings like these."
            context.warnings.add(
                "wrong_step", f"The model's step is {context.model.step}, but {mismatch}. {remedy}"
            )
    if needs_one:
        context.warnings.of_empty_rows(rows.for_each_given().readings, values.many)
    return rows


def lined_up(given: Rows, labels: list[Label], step: float, warnings: Warnings) -> Rows:
    """The rows on steps of so many days, with a warning if that joins any."""
    rows = line_up(given.readings, given.times, step)
    if rows.joined:
        first = int(np.flatnonzero(np.diff(rows.of_given) == 0)[0])
        example = f"such as {quoted(labels[first])} and {quoted(labels[first + 1])}"
        fact = f"The stations stamp their readings at different times of one step, {example}."
        effect = f"{rows.joined:,} rows were joined with the nearest step's other readings."
        warnings.add("times_lined_up", f"{fact} {effect} If that pairs the wrong ones, correct the times.")
    return rows


def row_times(
    context: Context,
    given: Label | list[Label] | None,
    rows: int,
    ordered: bool = False,
    field: str = "times",
) -> Floats:
    """The time of each row in days since 1970; NaN where the model has no use for it, or none is given.

    `ordered` says that the rows are a stretch of time, in which their order matters.
    """
    labels = given if isinstance(given, list) else [given or ""]
    recurrence = context.model.recurrence
    if given is not None and len(labels) != rows:
        raise InvalidError(
            "wrong_length",
            f"/{field}",
            f"There are {len(labels)} times. Give one for each of the {rows} rows.",
        )
    if recurrence is None:
        return _block_times(context, given, rows, field)
    if given is None:
        effect = (
            "so the all-year law is used, without the season" + " or the readings before and after" * ordered
        )
        context.warnings.add(
            "times_missing", f"This model follows the season, but `{field}` is not given, {effect}."
        )
        return np.full(rows, np.nan)
    days = series_days(labels, field, single=not isinstance(given, list))
    if disorder := first_disorder(labels, days):
        if ordered:
            raise disorder
        context.warnings.add(disorder.code, f"{disorder} Here each row is answered on its own.")
    covered = np.isin(months_of(days + np.array([[-0.6], [0], [0.6]])), recurrence.months)  # in any zone
    if len(lacking := np.unique(months_of(days[~covered.any(axis=0)]))):
        fact = f"The history has no {', '.join(calendar.month_name[month] for month in lacking)}"
        context.warnings.add(
            "season_not_in_history",
            f"{fact}, so answers for those times are a guess. Refit with that season.",
        )
    return days


def year_asked(context: Context, time: Label | None, by_fitted_trend: bool = True) -> float:
    """The time at which a trend is to stand, in days since 1970; NaN for the history's last."""
    if time is None:
        return np.nan
    day = float(_days([time], "time", single=True)[0])
    trend = context.network.margins.trend
    if (
        by_fitted_trend
        and trend is not None
        and abs(day - trend.middle) > 4 * (trend.last - trend.middle) > 0
    ):
        fact = f"{quoted(time)} lies far outside the history, and a straight line may not hold that long."
        context.warnings.add("trend_extrapolated", f"{fact} For a projection of your own, give `trend_rate`.")
    return day


def time_stated(model: ModelDocument, time: Label | None) -> Label | None:
    """The time that an answer is for: the one asked for, or else the history's last if there is a trend."""
    trend = getattr(model.margins, "trend", None)
    return trend.last if time is None and trend is not None else time


def _block_times(context: Context, given: Label | list[Label] | None, rows: int, field: str) -> Floats:
    """Without seasons, only a trend has a use for times."""
    if context.network.margins.trend is None or given is None:
        if context.network.margins.trend is not None and rows > 1:
            effect = f"so every row is taken to be from {time_stated(context.model, None)}"
            context.warnings.add(
                "times_missing", f"This model has a trend, but `times` is not given, {effect}."
            )
        return np.full(rows, np.nan)
    return _days(given if isinstance(given, list) else [given], field, not isinstance(given, list))


def _days(labels: list[Label], field: str, single: bool) -> Floats:
    with in_request(field):
        return np.array([one_day(labels[0])]) if single else to_days(labels)


def series_days(labels: list[Label], field: str = "times", single: bool = False) -> Floats:
    """The times of raw readings in days since 1970. A year alone does not say the season."""
    days = _days(labels, field, single)
    if (row := next((row for row, label in enumerate(labels) if is_year(label)), None)) is not None:
        detail = f"{quoted(labels[row])} is a year, which has no season. Write a date, such as 2024-01-31."
        raise InvalidError("not_a_time", f"/{field}" + f"/{row}" * (not single), detail)
    return days


def first_disorder(labels: list[Label], days: Floats) -> InvalidError | None:
    """The refusal for the first time that does not follow the one before it, if there is one."""
    if not len(rows := np.flatnonzero(np.diff(days) <= 0) + 1):
        return None
    row = int(rows[0])
    if days[row] == days[row - 1]:
        detail = f"The time {quoted(labels[row])} stands twice. Keep one row, or add the time zone."
        return InvalidError("repeated_time", f"/times/{row}", detail)
    detail = f"The time {quoted(labels[row])} comes after {quoted(labels[row - 1])}. Sort the rows by time."
    return InvalidError("times_out_of_order", f"/times/{row}", detail)


def _step_mismatch(labels: list[Label], days: Floats, step: float) -> str | None:
    """Rows may be left out, so only a shorter step, or one longer step throughout, is another one."""
    gaps = np.diff(np.unique(days)) / step
    if len(gaps) and gaps.min() < 0.9:
        return f"some times are only {gaps.min() * step * 24:.3g} hours apart"
    if len(gaps) > 1 and gaps.min() > 1.1 and np.ptp(gaps) < 0.15 * gaps.min():
        return f"all times are {gaps.mean():.3g} steps apart"
    if step < 0.75 and all(len(str(label)) <= 10 for label in labels):
        return "the times are dates without a time of day"
    return None
