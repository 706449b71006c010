"""The check that an HDF5 file, which is what NetCDF-4 is, refers to nothing outside itself."""

import io
from math import prod
from typing import Any

from maxlin.errors import quoted
from maxlin.files.binary.guard import Guard, UnreadableError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LEAST_USER_BLOCK = 512
_FILTERS = {1: "deflate", 2: "shuffle", 3: "fletcher32", 4: "szip", 5: "nbit", 6: "scaleoffset"}
"""Those that HDF5 has built in, by their registered numbers."""
PLUGINS = {307: "bzip2", 32001: "blosc", 32015: "zstd"}
"""The filters that come with netCDF4. For any other, HDF5 would search the machine for a library to load."""


def is_hdf5(content: bytes) -> bool:
    """Whether HDF5 would find its signature: at the start, or after a user block of 512, 1024, … bytes."""
    offset = 0
    while offset < len(content):
        if content.startswith(SIGNATURE, offset):
            return True
        offset = max(2 * offset, _LEAST_USER_BLOCK)
    return False


def require_self_contained(h5py: Any, content: bytes, guard: Guard) -> None:
    """Look at every link and every dataset in all groups, without following a link or reading any data.

    A soft link is only a path through the file's other links, so it is safe if they all are.
    """
    with h5py.File(io.BytesIO(content), "r") as file:
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        for name, kind in links:
            if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
                raise _refers_outside(name, "is a link to another file")
        for name, kind in links:
            if kind == h5py.h5l.TYPE_HARD:
                _check_object(h5py, name, h5py.h5o.open(file.id, name), guard)


def _check_object(h5py: Any, name: bytes, item: Any, guard: Guard) -> None:
    if not isinstance(item, h5py.h5d.DatasetID):
        return
    storage = item.get_create_plist()
    if storage.get_external_count():
        raise _refers_outside(name, "keeps its data in another file")
    if storage.get_layout() not in (h5py.h5d.COMPACT, h5py.h5d.CONTIGUOUS, h5py.h5d.CHUNKED):
        raise _refers_outside(name, "is a virtual dataset, which takes its data from other files")
    for index in range(storage.get_nfilters()):
        number = storage.get_filter(index)[0]
        if number not in _FILTERS | PLUGINS:
            fact = f"{_shown(name)} is compressed by the plugin {number}, which is not loaded."
            raise UnreadableError("not_self_contained", f"{fact} Save the file with zlib compression.")
    if storage.get_layout() == h5py.h5d.CHUNKED and storage.get_nfilters() and item.get_storage_size():
        guard.expect_buffer(item.get_type().get_size() * prod(storage.get_chunk()))


def _shown(name: bytes) -> str:
    return quoted(name.decode(errors="replace"))


def _refers_outside(name: bytes, fault: str) -> UnreadableError:
    remedy = "No other file is opened, so save a copy that holds all its data itself."
    return UnreadableError("not_self_contained", f"{_shown(name)} {fault}. {remedy}")
