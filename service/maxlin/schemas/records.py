"""The part of a model document that holds each station's most extreme reading."""

from typing import Annotated

from pydantic import Field

from maxlin.compute.forecast.records import Records
from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.arrays import Numbers
from maxlin.schemas.base import Schema, mistake
from maxlin.schemas.margins import sized
from maxlin.schemas.times import Label


class RecordsSpec(Schema):
    """Each station's record, against which return levels are held. /v1/fit makes this."""

    values: Annotated[Floats, Numbers((1,), nulls=True)] = Field(
        description="The highest reading, or for minima the lowest; null for a station without any."
    )
    times: Annotated[list[Label | None], Field(fail_fast=True)] | None = Field(
        None, description="When each was read, if the history had times."
    )
    lengths: Annotated[Floats, Numbers((1,), nulls=True, least=0, rule="0 or more")] = Field(
        description="The number of maxima that each is the record of. For a series these are whole years."
    )

    by_station = ("values", "times", "lengths")

    def build(self, count: int) -> Records:
        if self.times is not None and len(self.times) != count:
            raise mistake("wrong_length", f"Give a time or null for each of the {count} stations.", "times")
        return Records(sized(self, "values", count), sized(self, "lengths", count))
