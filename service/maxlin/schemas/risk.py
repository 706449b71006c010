"""The request and the reply of /v1/risk."""

from typing import Annotated

from pydantic import Field

from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.arrays import Figures, Results
from maxlin.schemas.base import described
from maxlin.schemas.grid import Readings
from maxlin.schemas.margins import Parameter
from maxlin.schemas.replies import ByPlace, PlacesReply
from maxlin.schemas.requests import ForecastOptions, PlacesRequest, Timed
from maxlin.schemas.times import Label

ByRow = Annotated[Floats, Results((0, 1))]


class RiskRequest(PlacesRequest, ForecastOptions, Timed):
    heights: Parameter = described(
        "The level that must not be topped, or for minima fallen to: one for all, or one for each place.", 2.5
    )
    values: Readings | None = described(
        "Readings, as for a forecast. With them, the answer is about that event.",
        [2.3, 2.6, None],
        default=None,
    )
    life: Annotated[float, Field(gt=0, le=500)] | None = described(
        "Without `values`: the years that the answer is about. By default one.", 50, default=None
    )
    time: Label | None = described(
        "The first of those years; by default the history's last.", 2030, default=None
    )
    trend_rate: Parameter | None = described(
        "Your own change in a year after the history's end, in place of the fitted trend: one number, or one "
        "for each place.",
        0.008,
        default=None,
    )


class RiskReply(PlacesReply):
    """With several rows of `values`, all figures gain that leading axis."""

    each: ByPlace = Field(description="The chance that each place is topped.")
    any: ByRow = Field(description="The chance that at least one is.")
    counts: ByPlace = Field(description="The chances that 0, 1, 2 and so on of the places are.")
    predictive_each: ByPlace = Field(description="As `each`, with the margins' uncertainty counted.")
    predictive_any: ByRow = Field(description="As `any`, with that counted: the chance to decide by.")
    return_period: Figures | None = Field(
        None, description="Without `values`: how often each height is topped in the first year, in years."
    )
    return_period_lower: Figures | None = Field(None, description="Its 90 % range.")
    return_period_upper: Figures | None = None
    time: Label | None = Field(None, description="The first year, if it matters.")
