"""Return periods with their ranges, as replies and tables have them."""

import numpy as np

from maxlin.compute.forecast import answers
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.periods import PeriodFinder
from maxlin.compute.margins.durations import Window
from maxlin.compute.margins.period_ranges import PeriodRanges, rounded_periods
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError
from maxlin.operations.context import Context
from maxlin.operations.durations import durations_of

FIELDS = "return_period", "return_period_lower", "return_period_upper"


def as_fields(ranges: PeriodRanges) -> dict[str, Floats]:
    return dict(zip(FIELDS, ranges, strict=True))


def as_printed(fields: dict[str, Floats]) -> dict[str, Floats]:
    """Some fields, of which the return periods keep only the digits that are known."""
    if FIELDS[0] not in fields:
        return fields
    return fields | as_fields(rounded_periods(PeriodRanges(*(fields[name] for name in FIELDS))))


def of_forecasts(context: Context, forecaster: Forecaster, places: Places, empty: Bools) -> PeriodRanges:
    """Those of the medians, [row][place]."""
    medians = np.where(empty, np.nan, answers.plain_medians(forecaster, places))
    return PeriodFinder(context.level_finder).of_values(places, medians, forecaster.times)


def of_stretch(context: Context, places: Places, medians: Floats, times: Floats, total: bool) -> PeriodRanges:
    """Those of a total or a mean over rows at these times, [1][place]."""
    durations = durations_of(context.model, "/include")
    if len(times) > durations.steps[-1]:
        detail = (
            f"This model knows how rare a stretch of up to {durations.steps[-1]:.0f} rows is. Send fewer."
        )
        raise InvalidError("out_of_range", "/values", detail)
    finder = PeriodFinder(context.level_finder)
    found = finder.over_window(durations, Window(len(times), total), places, medians, times[-1])
    return PeriodRanges(*np.array(found)[:, None])
