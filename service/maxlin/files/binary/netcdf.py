"""The variables of a NetCDF file, as they are stored."""

from math import ceil, prod
from typing import Any

import numpy as np

from maxlin.extras import need
from maxlin.files.binary import hdf5
from maxlin.files.binary.guard import Guard
from maxlin.files.binary.process import Format

Stored = tuple[tuple[str, ...], Any, dict[str, Any]]
"""A variable's dimensions, values and attributes."""

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LEAST_ITEM_BYTES = 4
"""Smaller numbers become floats when they are unpacked."""
_POINTER_BYTES = 8
_CHUNKS_AT_A_TIME = 2000
"""HDF5 takes several kilobytes for each chunk that one read touches."""


def is_netcdf(content: bytes) -> bool:
    return content.startswith((*_CLASSIC, b"\x89HDF")) or hdf5.is_hdf5(content)


def _variables(content: bytes, guard: Guard) -> dict[str, Stored]:
    netcdf = need("netCDF4", "Reading NetCDF")
    h5py = None if content.startswith(_CLASSIC) else need("h5py", "Reading NetCDF-4")
    if h5py:
        _prepare_hdf5(netcdf)
    with guard.sealed():
        if h5py:
            hdf5.require_self_contained(h5py, content, guard)
        with netcdf.Dataset("history", memory=content) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            guard.take(sum(map(_size, file.variables.values())))
            return {name: _stored(variable, guard) for name, variable in file.variables.items()}


def _prepare_hdf5(netcdf: Any) -> None:
    """Load netCDF4's own filters while files can still be opened."""
    with netcdf.Dataset("filters", "w", memory=0) as empty:
        for plugin in hdf5.PLUGINS.values():
            getattr(empty, f"has_{plugin}_filter")()


def _size(variable: Any) -> int:
    item = getattr(variable.dtype, "itemsize", _POINTER_BYTES)
    return int(prod(variable.shape) * max(item, _LEAST_ITEM_BYTES))


def _stored(variable: Any, guard: Guard) -> Stored:
    values = _values(variable)
    if values.dtype == object:  # texts and lists have no fixed size, and many may share one on the disk
        guard.take(sum(getattr(item, "nbytes", None) or len(item) for item in values.flat))
    attributes = {name: variable.getncattr(name) for name in variable.ncattrs()}
    return variable.dimensions, values, attributes


def _values(variable: Any) -> Any:
    """All values, read in slabs along the axis that has the most chunks."""
    chunk = variable.chunking()
    if not isinstance(chunk, list) or not prod(variable.shape):
        return np.asarray(variable[...], object if variable.dtype is str else None)
    variable.set_var_chunk_cache(size=0)  # each chunk is read once, and the caches would add up
    counts = [ceil(length / side) for length, side in zip(variable.shape, chunk, strict=True)]
    axis = int(np.argmax(counts))
    step = chunk[axis] * ceil(_CHUNKS_AT_A_TIME * counts[axis] / prod(counts))
    before = (slice(None),) * axis
    slabs = [variable[*before, start : start + step] for start in range(0, variable.shape[axis], step)]
    return np.concatenate(slabs, axis)


NETCDF = Format("NetCDF file", _variables)
