"""A forecast as a checked job: its dataset's form, and a piece of work for each chunk."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import orjson

import maxlin
from maxlin.client.cubes import Question, Variable, cube_of
from maxlin.compute.numerics.arrays import Ints, blocks
from maxlin.compute.numerics.steps import Rows
from maxlin.extras import need
from maxlin.files.writing import Layout
from maxlin.library.maps.chunks import ROW_AXES, Chunks, chunk_lengths
from maxlin.library.maps.piece import Common, MapPiece, PlaceBlock
from maxlin.operations.catalogue import to_json
from maxlin.operations.pieces import early_warnings, resolve
from maxlin.schemas.base import Schema
from maxlin.schemas.grid import Raster
from maxlin.schemas.replies import Note
from maxlin.schemas.requests import PredictRequest

Position: TypeAlias = tuple[int, ...]
"""Which chunk, along each axis that is cut."""

_NOT_OPTIONS = {"model", "values", "times", "at", "covariates"}


@dataclass(frozen=True, eq=False)
class MapJob:
    common: Common
    rows: Rows
    places: Layout
    covariates: dict[str, Any]
    template: Any
    """The whole dataset, whose variables are views of one NaN."""
    lengths: dict[str, int]
    """A chunk's length along each axis that can be cut: that of the rows, if any, and those of the places."""
    warnings: list[Note]

    @classmethod
    def of(cls, request: Schema, place_names: list[str] | None, chunks: Chunks) -> "MapJob":
        """Whatever is wrong with the request shows here, and not hours later."""
        assert isinstance(request, PredictRequest)
        need("dask.array", "Working in chunks")
        whole = resolve(request)
        rows = whole.rows
        places = whole.places
        options = request.model_dump(by_alias=True, exclude_none=True, exclude=_NOT_OPTIONS)
        common = Common(maxlin.__version__, to_json(request.model.document()), options, request.values.many)
        covariates = request.covariates or {}

        # One forecast shows which variables the answer has.
        first_rows = rows if request.over_time else _some_rows(rows, slice(1))
        first_place = _tile(places, covariates, np.arange(1))
        sample = MapPiece(common, first_rows, first_place).reply()
        template = _template(request, place_names, sample.document(), len(places.locations))

        place_axes = ["place"] if places.ticks is None else places.coordinate_names[::-1]
        sizes = {axis: template.sizes[axis] for axis in (*ROW_AXES, *place_axes) if axis in template.sizes}
        lengths = chunk_lengths(chunks, sizes, summed_rows=len(first_rows.times))
        return cls(common, rows, places, covariates, template, lengths, early_warnings(whole, sample))

    @cached_property
    def cuts(self) -> dict[str, list[slice]]:
        """Where the chunks lie along each axis that can be cut."""
        return {axis: blocks(self.template.sizes[axis], 1, length) for axis, length in self.lengths.items()}

    def pieces(self) -> Iterator[tuple[Position, MapPiece]]:
        """Every chunk's work, in order of time. The pieces share their arrays, and take little room."""
        variables = tuple(self.template.data_vars)
        tiles = list(self._tiles())
        for (when, rows), (where, tile) in product(self._stretches(), tiles):
            yield (*when, *where), MapPiece(self.common, rows, tile, variables)

    def block(self, variable: str, position: Position) -> tuple[int, ...]:
        """Which of a variable's chunks a position is. Its levels and thresholds are never cut."""
        along = dict(zip(self.cuts, position, strict=True))
        return tuple(along.get(axis, 0) for axis in self.template[variable].dims)

    @cached_property
    def fingerprint(self) -> str:
        """The same for two jobs only if their answers and labels are, whatever their chunks."""
        labels = {name: axis.values.astype(str).tolist() for name, axis in self.template.coords.items()}
        digest = hashlib.sha256(self.common.model)
        described = [self.common.version, self.common.options, labels, sorted(self.covariates)]
        digest.update(to_json(described, orjson.OPT_SORT_KEYS))
        covariates = [self.covariates[name] for name in sorted(self.covariates)]
        for array in (self.rows.readings, self.rows.times, self.places.locations, *covariates):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def _stretches(self) -> list[tuple[Position, Rows]]:
        for axis in ROW_AXES:
            if axis in self.cuts:
                return [((index,), _some_rows(self.rows, cut)) for index, cut in enumerate(self.cuts[axis])]
        return [((), self.rows)]

    def _tiles(self) -> Iterator[tuple[Position, PlaceBlock]]:
        numbers = np.arange(len(self.places.locations))
        if self.places.ticks is not None:  # a dataset has a raster's axes in reverse
            numbers = numbers.reshape([len(axis) for axis in self.places.ticks]).T
        cuts = [enumerate(cut) for axis, cut in self.cuts.items() if axis not in ROW_AXES]
        for chosen in product(*cuts):
            position, region = zip(*chosen, strict=True)
            yield position, _tile(self.places, self.covariates, numbers[region])


def _some_rows(rows: Rows, cut: slice) -> Rows:
    return Rows.as_given(rows.readings[cut], rows.times[cut])


def _tile(places: Layout, covariates: dict[str, Any], numbers: Ints) -> PlaceBlock:
    chosen = numbers.ravel()
    own = {name: values[chosen] for name, values in covariates.items()}
    return PlaceBlock(places.locations[chosen], own, None if places.ticks is None else numbers.shape)


def _template(
    request: PredictRequest, place_names: list[str] | None, sample: dict[str, Any], places: int
) -> Any:
    """The dataset that the eager answer would give, from the reply for one row and one place."""
    asked = {
        "model": request.model.document(),
        "at": request.at.document() if isinstance(request.at, Raster) else request.at,
        "times": request.times,
    }
    cube = cube_of(sample, Question(asked, place_names))
    sizes = dict.fromkeys(ROW_AXES, len(request.values)) | {"place": places}
    for name, (axes, values) in cube.variables.items():
        shape = [sizes.get(axis, size) for axis, size in zip(axes, values.shape, strict=True)]
        cube.variables[name] = Variable(axes, np.broadcast_to(np.nan, shape))
    return cube.to_xarray()
