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


def as_fields(context: Context, ranges: PeriodRanges) -> dict[str, Floats]:
    """A model that does not know its uncertainty gives no ranges."""
    return dict(zip(FIELDS[:1] if context.model.uncertainty is None else FIELDS, ranges, strict=False))


def as_printed(fields: dict[str, Floats]) -> dict[str, Floats]:
    """Some fields, of which the return periods keep only the digits that are known."""
    if FIELDS[0] not in fields:
        return fields
    unknown = np.full(np.shape(fields[FIELDS[0]]), np.nan)
    rounded = rounded_periods(PeriodRanges(*(fields.get(name, unknown) for name in FIELDS)))
    return fields | {name: array for name, array in zip(FIELDS, rounded, strict=True) if name in fields}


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
