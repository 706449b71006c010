"""Rasters of places."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maxlin.errors import InvalidError
from maxlin.schemas.grid import Grid, as_points

_CELLS = 150
"""Along the longer side of a raster whose step is not given."""
_MARGIN = 0.05
"""A raster without bounds reaches beyond the stations by this share of their extent."""
_MOST_PLACES = 1e9
_ROUNDING = 1e-6
"""A last step that falls short by this share still counts."""


def raster(grid: Grid, bounds: Sequence[float] | None, step: float | None) -> dict[str, Any]:
    """`at` for the bounds (west, south, east, north), by default a little beyond the stations."""
    stations = as_points(grid.locations)
    if bounds is None:
        margin = _MARGIN * (np.ptp(stations, axis=0).max() or 1)
        start = stations.min(axis=0) - margin
        stop = stations.max(axis=0) + margin
        if grid.coordinates == "lonlat":
            start, stop = np.clip([start, stop], [-180, -90], [360, 90])
    elif len(bounds) != 2 * grid.dimension:
        form = (
            "west, south, east and north" if grid.dimension == 2 else "the low ends, and then the high ones"
        )
        raise InvalidError("wrong_length", "/raster", f"Give {2 * grid.dimension} numbers: {form}.")
    else:
        start, stop = np.array(bounds, float).reshape(2, -1)
    if grid.coordinates == "lonlat" and start[0] > 0 > stop[0]:  # across the date line
        stop[0] += 360
    if not (start < stop).all() or not np.isfinite([start, stop]).all():
        raise InvalidError("out_of_range", "/raster", "Give west before east, and south before north.")
    step = float(f"{(stop - start).max() / _CELLS:.1g}") if step is None else step
    if not step > 0 or np.prod((stop - start) / step + 1) > _MOST_PLACES:
        raise InvalidError(
            "out_of_range", "/step", "Give a positive step, in the coordinates' unit, for under 1e9 places."
        )
    steps = np.floor((stop - start) / step + _ROUNDING).astype(int)
    return {
        "start": start.tolist(),
        "stop": (start + steps * step).round(12).tolist(),
        "count": (steps + 1).tolist(),
    }
