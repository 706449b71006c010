"""The work of one chunk, with all that another process needs for it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson

import maxlin
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.steps import Rows
from maxlin.errors import MaxlinError
from maxlin.library.running import refusals_as_errors
from maxlin.operations.pieces import late_warnings, predict_piece
from maxlin.schemas.base import validated
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.replies import Note, PredictReply
from maxlin.schemas.requests import PredictRequest


class Common(NamedTuple):
    """What all pieces of a job share."""

    version: str
    model: bytes
    """The document as JSON, which is quick to send and to compare."""
    options: dict[str, Any]
    """The request's fields that go neither by row nor by place."""
    many: bool
    """Whether the readings came as a list of rows."""


class PlaceBlock(NamedTuple):
    """Some places, in the order that the dataset has them."""

    locations: Floats
    covariates: dict[str, Floats]
    shape: tuple[int, ...] | None
    """None unless they are part of a raster."""


class Answered(NamedTuple):
    arrays: dict[str, Floats]
    """Each variable's chunk, with the dataset's axes."""
    warnings: list[Note]


@dataclass(frozen=True, eq=False)
class MapPiece:
    common: Common
    rows: Rows
    tile: PlaceBlock
    variables: tuple[str, ...] = ()

    def reply(self) -> PredictReply:
        version, model, options, many = self.common
        if version != maxlin.__version__:
            fact = f"A worker has maxlin {maxlin.__version__}, and this job is for {version}."
            raise MaxlinError(f"{fact} Install one version everywhere.")
        with refusals_as_errors():
            fields = {
                "model": _parsed(model),
                "values": self.rows.readings if many else self.rows.readings[0],
                "at": self.tile.locations,
                "covariates": self.tile.covariates or None,
            }
            return predict_piece(validated(PredictRequest, options | fields), self.rows)

    def answer(self) -> Answered:
        reply = self.reply()
        arrays = {name: getattr(reply, name) for name in self.variables}
        if self.tile.shape is not None:
            for name, array in arrays.items():
                places_last = np.moveaxis(array, len(reply.layout.axes), -1)
                arrays[name] = places_last.reshape(*places_last.shape[:-1], *self.tile.shape)
        return Answered(arrays, late_warnings(reply))


@lru_cache(maxsize=1)
def _parsed(model: bytes) -> ModelDocument:
    """A worker keeps the model, and what it has worked out from it, for the next piece."""
    return validated(ModelDocument, orjson.loads(model))
