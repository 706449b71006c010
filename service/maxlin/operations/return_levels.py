"""/v1/return-levels."""

import numpy as np

from maxlin.compute.margins.durations import Window
from maxlin.compute.margins.return_levels import CONFIDENCE, LevelEstimates
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.clocks import FOR_YEARS
from maxlin.operations.context import FEWER, Context, RequestedPlaces
from maxlin.operations.durations import durations_of, windows_of
from maxlin.operations.records import warn_of_records
from maxlin.operations.trends import trend_of
from maxlin.schemas.return_levels import ReturnLevelsReply, ReturnLevelsRequest


def return_levels(request: ReturnLevelsRequest, budget: Budget) -> ReturnLevelsReply:
    """The levels that are exceeded once in a period."""
    context = Context.of(request.model, budget)
    asked, probabilities = _probabilities(request)
    finder = context.level_finder
    has_errors = finder.uncertainty is not None
    windows = _windows(request)
    tables = len(windows) or 1
    at = context.places(request, tables * len(asked) * (2 if has_errors else 1))
    if has_errors:
        budget.spend(
            costs.return_levels(finder, len(at.locations), probabilities, len(windows)), "/at", FEWER
        )
    day, rise = trend_of(context, request.time, request.trend_rate, at.embedded)
    found = _estimates(context, at, windows, probabilities, day, rise[:, None])
    _warn(context, request, found.levels)
    lengths = [window.steps for window in windows] or [1]
    if request.over_time is None and max(lengths) > 1:
        context.tide_warnings.of_totals()
    if 1 in lengths:  # a record is that of a single reading
        periods = [f"{period:,g}-{'step' if request.years is None else 'year'} level" for period in asked]
        warn_of_records(context, finder, at, found.levels[lengths.index(1)], probabilities, day, periods)

    arrays = found._asdict() if has_errors else {"levels": found.levels}
    columns = _columns(request, arrays, asked)
    if not isinstance(request.duration, list):
        arrays = {name: array[0] for name, array in arrays.items()}
    return ReturnLevelsReply(
        periods=asked if request.years is None else 1 / probabilities,
        years=request.years,
        step=request.model.step,
        time=context.clock.stated(request.time),
        duration=request.duration,
        over_time=(request.over_time or "total") if windows else None,
        **arrays,
        confidence=CONFIDENCE if has_errors else None,
        warnings=context.warnings,
        layout=at.layout(columns),
    )


def _estimates(
    context: Context,
    at: RequestedPlaces,
    windows: list[Window],
    probabilities: Floats,
    day: float,
    rise: Floats,
) -> LevelEstimates:
    """Arrays [duration][place][period]. Without windows, single readings are the one duration."""
    finder = context.level_finder
    if not windows:
        return LevelEstimates._make(array[None] for array in finder.at(at.embedded, probabilities, day, rise))
    durations = durations_of(context.model, "/duration")
    return finder.over_windows(durations, windows, at.embedded, probabilities, day, rise)


def _windows(request: ReturnLevelsRequest) -> list[Window]:
    """Those of the request's durations, if it has any."""
    if request.duration is None:
        if request.over_time is not None:
            detail = "`over_time` goes with `duration`. Give one, such as P3D, or remove this."
            raise InvalidError("unused_field", "/over_time", detail)
        return []
    durations = durations_of(request.model, "/duration")
    return windows_of(request.model, durations, request.duration, request.over_time != "mean")


def _columns(request: ReturnLevelsRequest, arrays: dict[str, Floats], periods: Floats) -> dict[str, Floats]:
    """A column for each period and duration of the arrays [duration][place][period]."""
    endings = [f"_{text}" for text in request.duration] if isinstance(request.duration, list) else [""]
    return {
        f"{name.removesuffix('s')}_{period:.15g}{ending}": table[:, index]
        for name, array in arrays.items()
        for index, period in enumerate(periods)
        for ending, table in zip(endings, array, strict=True)
    }


def _warn(context: Context, request: ReturnLevelsRequest, levels: Floats) -> None:
    if context.network.margins.censors and np.isnan(levels).any():
        message = "Levels under the margins' threshold are null. Ask for periods over 1 / rate."
        context.warnings.add("below_threshold", message)
    else:
        context.warnings.if_not_finite(levels)
    if request.years is None:
        context.clock.explain_periods()
    else:
        context.clock.warn_if_short(float(request.years.max()))


def _probabilities(request: ReturnLevelsRequest) -> tuple[Floats, Floats]:
    """The periods as they were asked for, and the chance that one step of the history tops each level."""
    years = request.years
    if years is None and request.periods is not None:
        return request.periods, 1 / request.periods
    if years is None or request.periods is not None:
        raise InvalidError(
            "invalid_request", "/periods", "Give either `periods`, in steps of the history, or `years`."
        )
    if request.model.step is None:
        detail = f"This model does not know its step, so give `periods`. {FOR_YEARS}"
        raise InvalidError("step_unknown", "/years", detail)
    probabilities = request.model.recurrence.probabilities(years)
    if (wrong := probabilities >= 1).any():
        detail = f"Every reading tops the level of {years[wrong][0]:g} years. Ask for a longer period."
        raise InvalidError("out_of_range", f"/years/{wrong.argmax()}", detail)
    return years, probabilities
