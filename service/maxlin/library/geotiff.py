"""Covariates from a GeoTIFF that the user of the library or the command names. The service opens none."""

from pathlib import Path
from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints, groups
from maxlin.errors import FileError
from maxlin.extras import need
from maxlin.schemas.grid import WGS84, Grid

_STRIP = 256
"""The rows that are read at a time: the usual height of a GeoTIFF's tiles."""


def sample(path: str, grid: Grid, locations: Floats) -> Floats:
    """A GeoTIFF's first band in the cell of each location; NaN beyond it, and where it has no data."""
    rasterio = need("rasterio", "Reading GeoTIFF")
    if grid.dimension != 2:
        raise FileError(f"cannot use {path}: the stations are not on a map.")
    try:
        with rasterio.Env(), _geotiff(rasterio, path) as file:
            x, y = _in_its_system(rasterio, path, file, grid.epsg_code, locations).T
            inverse = ~file.transform
            columns = np.floor(inverse.a * x + inverse.b * y + inverse.c)
            rows = np.floor(inverse.d * x + inverse.e * y + inverse.f)
            inside = (columns >= 0) & (columns < file.width) & (rows >= 0) & (rows < file.height)
            if not inside.any():
                raise FileError(
                    f"cannot use {path}: it covers none of the places. Check its coordinate system."
                )
            return _cells(
                file, np.where(inside, rows, -1).astype(int), np.where(inside, columns, -1).astype(int)
            )
    except (rasterio.errors.RasterioError, ValueError, _gdal_error()) as error:
        raise FileError(f"cannot read {path}: {error}") from None


def _gdal_error() -> type[Exception]:
    """What rasterio raises for GDAL's own errors. It has no public name."""
    error: type[Exception] = need("rasterio._err", "Reading GeoTIFF").CPLE_BaseError
    return error


def _geotiff(rasterio: Any, path: str) -> Any:
    """The open file. Under a GeoTIFF's name it must be one, since other formats can name any file or
    address."""
    file = Path(path).resolve()
    if file.suffix.lower() not in (".tif", ".tiff"):
        return rasterio.open(file)
    dataset = rasterio.open(file, driver="GTiff")
    if dataset.tags(ns="OVERVIEWS"):
        dataset.close()
        remedy = "Make one GeoTIFF of it, as with `gdal_translate -of COG`."
        raise FileError(f"cannot use {path}: it names another file for its overviews. {remedy}")
    return dataset


def _in_its_system(rasterio: Any, path: str, file: Any, epsg: int | None, locations: Floats) -> Floats:
    """The locations in the file's coordinate system; NaN where its projection does not reach."""
    in_degrees = file.crs.is_geographic if file.crs else epsg == WGS84
    if epsg is None and in_degrees:
        raise FileError(f"cannot use {path}: it is in degrees. Fit with `epsg`, to say what x and y are.")
    points = np.array(locations, float)
    if epsg is not None and file.crs is not None and file.crs != rasterio.CRS.from_epsg(epsg):
        points = _projected(rasterio.CRS.from_epsg(epsg), file.crs, points)
    if in_degrees:
        points[:, 0] = (points[:, 0] - file.bounds.left) % 360 + file.bounds.left
    return points


def _projected(source: Any, target: Any, points: Floats) -> Floats:
    """One point out of reach fails them all, so they are halved until it is found."""
    warp = need("rasterio.warp", "Reading GeoTIFF")
    try:
        projected = np.transpose(warp.transform(source, target, *points.T))
    except need("rasterio._err", "Reading GeoTIFF").CPLE_AppDefinedError:
        if len(points) == 1:
            return np.full_like(points, np.nan)
        return np.concatenate([_projected(source, target, half) for half in np.array_split(points, 2)])
    return np.where(np.isfinite(projected), projected, np.nan)


def _cells(file: Any, rows: Ints, columns: Ints) -> Floats:
    """Read a strip at a time, since an elevation model may not fit in memory. A row of −1 is outside."""
    values = np.full(len(rows), np.nan)
    for strip, members in groups(rows // _STRIP):
        if strip >= 0:
            top = _STRIP * strip
            left = columns[members].min()
            window = (top, rows[members].max() + 1), (left, columns[members].max() + 1)
            cells = file.read(1, window=window, masked=True)[rows[members] - top, columns[members] - left]
            values[members] = cells.astype(float).filled(np.nan)
    return np.asarray(values * file.scales[0] + file.offsets[0])
