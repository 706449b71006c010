"""The part of a model document that says what sound sensors do."""

from typing import Annotated

from pydantic import Field

from maxlin.compute.faults.habits import Habits, Line, Witnesses
from maxlin.compute.faults.learning import in_single_precision
from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.arrays import Matrix, Numbers
from maxlin.schemas.base import Schema, in_field
from maxlin.schemas.margins import sized, station_indices

Moderate = Annotated[Floats, Numbers((1,), least=-1e3, most=1e3, rule="between −1000 and 1000")]
Spreads = Annotated[Floats, Numbers((1,), least=0, most=1e3, rule="from 0 to 1000")]
Correlations = Annotated[Floats, Numbers((1,), least=0, most=0.99, rule="from 0 to 0.99")]
Pairs = Annotated[Floats, Numbers((2,), least=-1e3, most=1e3, rule="between −1000 and 1000")]
Weights = Annotated[Floats, Numbers((2,), least=1e-9, most=1, rule="over 0, and at most 1")]
_MOST_WITNESSES = 100


class LineSpec(Schema):
    """How each station's readings follow the mean of its witnesses', on a scale without seasons or units."""

    intercept: Moderate
    slope: Moderate
    noise: Spreads = Field(description="The standard deviation of what the line leaves.")
    persistence: Correlations = Field(description="Its correlation from one reading to the next.")
    wander: Spreads = Field(description="The standard deviation of its slow changes.")

    by_station = Line._fields

    def build(self, count: int) -> Line:
        return Line._make(sized(self, name, count) for name in Line._fields)


class SensorsSpec(Schema):
    """What the fit learned of sound sensors. /v1/check holds each station against it over time."""

    witnesses: Matrix = Field(description="[station][witness]: the indices of those that it is judged by.")
    weights: Weights = Field(description="[station][witness].")
    course: LineSpec = Field(description="Of all readings.")
    level: LineSpec | None = Field(None, description="Of the wet readings' logarithms, if some are dry.")
    handicaps: Pairs = Field(
        description="[station][late, early]: the evidence for a wrong clock that is usual."
    )
    dry_odds: Pairs = Field(description="[station][intercept, slope]: the log odds of a dry reading.")

    by_station = ("witnesses", "weights", "handicaps", "dry_odds")

    def build(self, repeats: Floats) -> Habits:
        count = len(repeats)
        width = min(self.witnesses.shape[1], _MOST_WITNESSES)
        stations = station_indices(self, "witnesses", count, width)
        witnesses = Witnesses(stations, sized(self, "weights", count, width))
        with in_field("course"):
            course = self.course.build(count)
        with in_field("level"):
            level = course if self.level is None else self.level.build(count)
        handicaps = sized(self, "handicaps", count, 2).T
        dry_odds = sized(self, "dry_odds", count, 2).T
        return in_single_precision(Habits(witnesses, course, level, handicaps, dry_odds, repeats))
