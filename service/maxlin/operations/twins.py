"""Several ids at one place: one station that was renamed, or sensors side by side."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.twins import join_successors, moved_apart, shared_places
from maxlin.errors import MOST_NAMED, listed, quoted
from maxlin.operations.warnings import Warnings
from maxlin.schemas.grid import Grid, as_points


class DistinctStations(NamedTuple):
    grid: Grid
    history: Floats
    kept: Ints
    """Their positions among the stations as they were given."""


def one_at_each_place(grid: Grid, history: Floats, warnings: Warnings) -> DistinctStations | None:
    """The stations and readings [time][station] with a place for each; None if they had that already."""
    if not (groups := shared_places(as_points(grid.locations))):
        return None
    history, heirs = join_successors(history, groups)
    kept = np.flatnonzero(heirs == np.arange(len(heirs)))
    names = grid.all_names
    if len(kept) < len(heirs):
        pairs = [
            f"{quoted(names[old])} to {quoted(names[new])}" for old, new in enumerate(heirs) if old != new
        ]
        joined = ", ".join(pairs[:MOST_NAMED]) + (" and more" if len(pairs) > MOST_NAMED else "")
        fact = "Ids that follow one another at one place are one station, so their readings were joined:"
        warnings.add("stations_joined", f"{fact} {joined}. The model knows only the later id.")
    locations = moved_apart(as_points(grid.locations)[kept]).reshape(len(kept), *grid.locations.shape[1:])
    moved = as_points(locations != grid.locations[kept]).any(axis=1)
    if moved.any():
        which = listed([names[station] for station in kept[moved]])
        fact = f"The stations {which} report beside another at its place."
        effect = "They were moved by a thousandth of the usual spacing. If that place is wrong, correct it."
        warnings.add("stations_moved_apart", f"{fact} {effect}")
    ids = None if grid.ids is None and len(kept) == len(heirs) else [names[station] for station in kept]
    return DistinctStations(
        grid.model_copy(update={"locations": locations, "ids": ids}), history[:, kept], kept
    )
