"""The request and the reply of /v1/return-levels."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.arrays import Figures, Numbers, Results
from maxlin.schemas.base import ONE_OR_LIST, Name, described
from maxlin.schemas.margins import Parameter
from maxlin.schemas.replies import PlacesReply
from maxlin.schemas.requests import PlacesRequest
from maxlin.schemas.times import Label

_MOST_DURATIONS = 100
_Durations = Annotated[
    Annotated[Name, Tag("<one>")]
    | Annotated[list[Name], Field(min_length=1, max_length=_MOST_DURATIONS, fail_fast=True), Tag("<list>")],
    ONE_OR_LIST,
]


class ReturnLevelsRequest(PlacesRequest):
    periods: (
        Annotated[Floats, Numbers((1,), least=1 + 1e-9, most=1e15, rule="over 1, and at most 1e15")] | None
    ) = described(
        "In steps of the history: years for annual maxima, readings for a series.", [10, 100], default=None
    )
    years: Annotated[Floats, Numbers((1,), least=0.01, most=1e9, rule="from 0.01 to 1e9")] | None = described(
        "Instead, the return periods in years, for a model that knows its step.", [10, 100], default=None
    )
    time: Label | None = described(
        "The year to answer for; by default the history's last.", 2050, default=None
    )
    trend_rate: Parameter | None = described(
        "Your own change in a year after the history's end, in place of the fitted trend: one number, or one "
        "for each place. Its uncertainty is not counted.",
        0.008,
        default=None,
    )
    duration: _Durations | None = described(
        "For a series: an ISO 8601 duration of whole steps, up to 31 days, or a list of them.",
        "P3D",
        default=None,
    )
    over_time: Literal["total", "mean"] | None = described(
        "What is taken of the readings in a duration; total unless given.", "mean", default=None
    )


class ReturnLevelsReply(PlacesReply):
    periods: Figures = Field(description="In steps of the history.")
    years: Figures | None = Field(None, description="The periods in years, if they were asked for so.")
    step: str | None = Field(None, description="The history's step as an ISO 8601 duration, if it is known.")
    levels: Annotated[Floats, Results((2, 3))] = Field(
        description="[place][period]; for a list of durations, [duration][place][period]."
    )
    standard_errors: Annotated[Floats, Results((2, 3))] | None = Field(
        None, description="Where the model knows its uncertainty, as are the next four."
    )
    lower: Annotated[Floats, Results((2, 3))] | None = Field(None, description="The interval for the level.")
    upper: Annotated[Floats, Results((2, 3))] | None = None
    confidence: float | None = Field(None, description="The chance that the interval holds the true level.")
    predictive_levels: Annotated[Floats, Results((2, 3))] | None = Field(
        None, description="Topped once in the period with the uncertainty counted: the levels to build for."
    )
    time: Label | None = Field(None, description="The year that the levels are for.")
    duration: str | list[str] | None = Field(None, description="As it was asked for.")
    over_time: Literal["total", "mean"] | None = Field(
        None, description="What the levels of a duration are of."
    )
