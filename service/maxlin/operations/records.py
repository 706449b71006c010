"""The warning that a record has already topped a return level."""

import numpy as np

from maxlin.compute.forecast.levels import LevelFinder
from maxlin.compute.forecast.records import topped_level
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import quoted
from maxlin.operations.context import Context, RequestedPlaces
from maxlin.schemas.base import in_request


def warn_of_records(
    context: Context,
    finder: LevelFinder,
    at: RequestedPlaces,
    levels: Floats,
    probabilities: Floats,
    day: float,
    periods: list[str],
) -> None:
    """`levels` are those of single readings, [place][period], and `periods` say in words what they are."""
    model = context.model
    if model.records is None:
        return
    with in_request("model", "records"):
        records = model.records.build(len(model.grid.locations))
    known = np.where(at.unknown[:, None], np.nan, levels)
    found = topped_level(finder, records, at.embedded.points, known, probabilities, day)
    if found is None:
        return
    time = model.records.times and model.records.times[found.station]
    when = "" if time is None else f" in {time}"
    side = "under" if context.network.orientation.minima else "above"
    record = f"{quoted(model.grid.name(found.station))} read {records.values[found.station]:g}{when}"
    level = f"{periods[found.period]} of {levels[found.place, found.period]:.5g}"
    fact = f"Station {record}, which is {side} the {level} at place number {found.place}."
    others = f" Records lie {side} the levels at {found.places:,} places in all." if found.places > 1 else ""
    remedy = "Such an event can come again, so check a design against it."
    context.warnings.add("record_beyond_level", f"{fact}{others} {remedy}")
