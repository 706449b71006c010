"""How the rows and the places of a forecast are cut into chunks."""

from collections.abc import Mapping
from math import ceil, prod
from numbers import Integral
from typing import Literal, TypeAlias

from maxlin.errors import InvalidError, listed, quoted

Chunks: TypeAlias = Mapping[str, int | None] | Literal["auto"]
"""A chunk's length along some axes. An axis that is left out, or has None or −1, stays whole."""

ROW_AXES = "time", "row"
"""The names of the rows' axis, with times and without. Either stands for the other."""
_FORECASTS = 2**19
"""So many rows times places take a core 10 to 20 s: little to lose, and much beside Dask's cost."""
_FEWEST_ROWS = 4
"""A chunk finds its places' margins anew, and so many rows make that a small part of its work."""


def chunk_lengths(chunks: Chunks, sizes: Mapping[str, int], summed_rows: int) -> dict[str, int]:
    """A chunk's length along each axis of these sizes. Every answer takes `summed_rows` forecasts."""
    if not isinstance(chunks, Mapping) and not (isinstance(chunks, str) and chunks == "auto"):
        raise _refusal("Give a length for some axes, such as {'time': 30}, or 'auto'.")
    if isinstance(chunks, str) or not chunks:
        return _automatic(sizes, _FORECASTS // summed_rows)
    lengths = dict(sizes)
    for name, length in chunks.items():
        if name not in sizes and name not in ROW_AXES:
            raise _refusal(f"There is no axis {quoted(name)} to cut. Use {listed(list(sizes))}.")
        if length is None:
            continue
        if not isinstance(length, Integral) or isinstance(length, bool) or (length < 1 and length != -1):
            raise _refusal(f"Give {quoted(name)} a whole number from 1 on, or -1 for all of it.")
        for axis in ROW_AXES if name in ROW_AXES else [name]:
            if axis in sizes and length != -1:
                lengths[axis] = min(int(length), sizes[axis])
    return lengths


def _automatic(sizes: Mapping[str, int], answers: int) -> dict[str, int]:
    """Chunks of about so many answers: whole maps if some fit, and otherwise tiles."""
    rows = {axis: size for axis, size in sizes.items() if axis in ROW_AXES}
    tile = {axis: size for axis, size in sizes.items() if axis not in rows}
    most_places = max(answers // min(prod(rows.values()), _FEWEST_ROWS), 1)
    while prod(tile.values()) > most_places:
        longest = max(tile, key=tile.__getitem__)
        tile[longest] = ceil(tile[longest] / 2)
    return {axis: min(size, answers // prod(tile.values())) for axis, size in rows.items()} | tile


def _refusal(detail: str) -> InvalidError:
    return InvalidError("invalid_request", "/chunks", detail)
