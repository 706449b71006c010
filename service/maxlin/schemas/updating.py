"""The request and the reply of /v1/update."""

from typing import Annotated

from pydantic import Field

from maxlin.schemas.arrays import Locations, Vector
from maxlin.schemas.base import Name, Schema, described
from maxlin.schemas.margins import Covariates
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.replies import Reply

Names = Annotated[list[Name], Field(fail_fast=True)]


class NewStations(Schema):
    ids: Names = described("Their names.", ["D"])
    locations: Locations = described("In the coordinates of the model's grid.", [0.75])
    covariates: Covariates | None = described(
        "A value at each for each of the model's covariates.", {"elevation": [520]}, default=None
    )
    datums: Vector | None = described(
        "For a model with a tide: each one's zero over the common datum. By default 0.", [-2.75], default=None
    )


class UpdateRequest(Schema):
    """The removals come first, then the new names, and then the new stations."""

    model: ModelDocument
    remove: Names | None = described("The ids of stations that are gone.", ["B"], default=None)
    rename: dict[Name, Name] | None = described("Each old id with its new one.", {"A": "Quay"}, default=None)
    add: NewStations | None = Field(None, description="To move a station, remove and add it.")


class UpdateReply(Reply):
    model: ModelDocument
