"""A job as an xarray dataset whose variables are Dask arrays."""

from functools import partial
from operator import itemgetter
from threading import Lock
from typing import Any
from uuid import uuid4

from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import MaxlinWarning
from maxlin.extras import need
from maxlin.library.maps.job import MapJob
from maxlin.library.maps.piece import MapPiece

_PURPOSE = "Working in chunks"
_told: set[tuple[str, str]] = set()
"""The datasets, with a warning's code, of which this process has warned."""
_telling = Lock()


def lazy_dataset(job: MapJob) -> Any:
    """One task answers a chunk for all the variables. It holds its own input, so any worker can repeat it."""
    dask_array = need("dask.array", _PURPOSE)
    token = uuid4().hex
    pieces = dict(job.pieces())
    keys = {position: (f"predict-{token}", *position) for position in pieces}
    answers = {keys[position]: (partial(_arrays, piece, token),) for position, piece in pieces.items()}
    arrays = {}
    for variable, blank in job.template.data_vars.items():
        name = f"{variable}-{token}"
        own = {
            (name, *job.block(variable, position)): (itemgetter(variable), key)
            for position, key in keys.items()
        }
        lengths = [job.lengths.get(axis, size) for axis, size in blank.sizes.items()]
        arrays[variable] = dask_array.Array(answers | own, name, tuple(lengths), float, shape=blank.shape)
    return job.template.copy(data=arrays)


def _arrays(piece: MapPiece, token: str) -> dict[str, Floats]:
    arrays, notes = piece.answer()
    for note in notes:
        with _telling:
            is_new = (token, note.code) not in _told
            _told.add((token, note.code))
        if is_new:  # on a cluster this reaches the client, and elsewhere it is an ordinary warning
            need("distributed", _PURPOSE).warn(MaxlinWarning(note.message, note.code))
    return arrays
