"""Rasters of places, and their covariates from a GeoTIFF."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints, groups
from maxlin.errors import FileError, InvalidError
from maxlin.extras import need
from maxlin.schemas.grid import WGS84, Grid, as_points

_CELLS = 150
"""Along the longer side of a raster whose step is not given."""


def raster(grid: Grid, bounds: Sequence[float] | None, step: float | None) -> dict[str, Any]:
    """`at` for the bounds (west, south, east, north), by default a little beyond the stations."""
    stations = as_points(grid.locations)
    if bounds is None:
        margin = 0.05 * (np.ptp(stations, axis=0).max() or 1)
        start, stop = stations.min(axis=0) - margin, stations.max(axis=0) + margin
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
    if not step > 0 or np.prod((stop - start) / step + 1) > 1e9:
        raise InvalidError(
            "out_of_range", "/step", "Give a positive step, in the coordinates' unit, for under 1e9 places."
        )
    steps = np.floor((stop - start) / step + 1e-6).astype(int)
    return {
        "start": start.tolist(),
        "stop": (start + steps * step).round(12).tolist(),
        "count": (steps + 1).tolist(),
    }


def sample(path: str, grid: Grid, locations: Floats) -> Floats:
    """A GeoTIFF's first band in the cell of each location; NaN beyond it, and where it has no data."""
    rasterio, warp = (need(module, "Reading GeoTIFF") for module in ("rasterio", "rasterio.warp"))
    own = grid.epsg_code
    if grid.dimension != 2:
        raise FileError(f"cannot use {path}: the stations are not on a map.")
    x, y = locations.T
    try:
        with rasterio.Env(), rasterio.open(Path(path).resolve()) as file:
            if own is None and file.crs is not None and file.crs.is_geographic:
                raise FileError(
                    f"cannot use {path}: it is in degrees. Fit with `epsg`, to say what x and y are."
                )
            if own is not None and file.crs is not None and file.crs != rasterio.CRS.from_epsg(own):
                x, y = np.array(warp.transform(rasterio.CRS.from_epsg(own), file.crs, x, y))
            if file.crs.is_geographic if file.crs else own == WGS84:
                x = (x - file.bounds.left) % 360 + file.bounds.left
            rows, columns = np.array(rasterio.transform.rowcol(file.transform, x, y, op=np.floor))
            inside = (columns >= 0) & (columns < file.width) & (rows >= 0) & (rows < file.height)
            if not inside.any():
                raise FileError(
                    f"cannot use {path}: it covers none of the places. Check its coordinate system."
                )
            return _cells(file, np.where(inside, rows, -1).astype(int), columns.astype(int))
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise FileError(f"cannot read {path}: {error}") from None


def _cells(file: Any, rows: Ints, columns: Ints) -> Floats:
    """Read a strip at a time, since an elevation model may not fit in memory. A row of −1 is outside."""
    values = np.full(len(rows), np.nan)
    for strip, members in groups(rows // 256):
        if strip >= 0:
            top, left = 256 * strip, columns[members].min()
            window = (top, rows[members].max() + 1), (left, columns[members].max() + 1)
            cells = file.read(1, window=window, masked=True)[rows[members] - top, columns[members] - left]
            values[members] = cells.astype(float).filled(np.nan)
    return np.asarray(values * file.scales[0] + file.offsets[0])
