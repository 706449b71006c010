"""The part of a model document that gives return levels for durations, and how a duration is written."""

import re
from typing import Annotated

import numpy as np
from pydantic import Field

from maxlin.compute.margins.durations import Durations
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import quoted
from maxlin.schemas.arrays import Numbers
from maxlin.schemas.base import Schema, mistake
from maxlin.schemas.margins import sized

Errors = Annotated[Floats, Numbers((1,), least=0, most=1e3, rule="from 0 to 1000")]

_MOST_RUNGS = 50
_AMOUNT = r"(\d{1,9}(?:\.\d{1,9})?)"
_DURATION = re.compile(
    rf"P(?!$)(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?(?:T(?!$)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?"
)
_UNIT_DAYS = 7, 1, 1 / 24, 1 / 1440, 1 / 86400


def duration_days(text: str) -> float:
    """The length of an ISO 8601 duration. Months and years have none that is fixed."""
    found = _DURATION.fullmatch(text)
    if found is None:
        fact = f"{quoted(text)} is not an ISO 8601 duration in weeks, days, hours, minutes or seconds."
        raise mistake("not_a_duration", f"{fact} Write one such as P3D or PT6H.")
    return sum(float(amount) * days for amount, days in zip(found.groups("0"), _UNIT_DAYS, strict=True))


class DurationsSpec(Schema):
    """How the years' highest means fall as their duration grows. /v1/fit makes this for a series."""

    steps: Annotated[Floats, Numbers((1,), least=1, most=1e9, rule="from 1 to 1e9")] = Field(
        description="Some durations in steps, rising from 1. Totals are straight between them."
    )
    heights: Annotated[Floats, Numbers((2,), least=1e-6, most=1, rule="over 0, and at most 1")] = Field(
        description="[station][duration]: the 2-year mean, from 0 at the mean reading to 1 at a step's level."
    )
    growth: Annotated[Floats, Numbers((1,), least=1e-3, most=1e3, rule="from 0.001 to 1000")] = Field(
        description="For each duration, how fast its levels grow with the period; 1 keeps their height."
    )
    height_errors: Errors = Field(description="The standard error of a height, for each duration.")
    growth_errors: Errors = Field(description="That of the growth.")

    by_station = ("heights",)

    def build(self, count: int) -> Durations:
        rungs = len(self.steps)
        if rungs > _MOST_RUNGS or self.steps[0] != 1 or (np.diff(self.steps) <= 0).any():
            raise mistake("out_of_range", f"Give up to {_MOST_RUNGS} durations that rise from 1.", "steps")
        return Durations(
            steps=self.steps,
            heights=sized(self, "heights", count, rungs).T,
            growth=sized(self, "growth", rungs),
            height_errors=sized(self, "height_errors", rungs),
            growth_errors=sized(self, "growth_errors", rungs),
        )
