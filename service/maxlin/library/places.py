"""Rasters of places, and their covariates from a GeoTIFF."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints, groups
from maxlin.errors import FileError, InvalidError, MaxlinWarning
from maxlin.extras import need
from maxlin.schemas.grid import WGS84, Grid, as_points

_CELLS = 150
"""Along the longer side of a raster whose step is not given."""
_STRIP = 256
"""The rows that are read at a time: the usual height of a GeoTIFF's tiles."""
_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
"""How TIFF and BigTIFF begin, in either byte order."""
_NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
_CONVERT = "Make one GeoTIFF of it, as with `gdal_translate -of COG`."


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
    rasterio = need("rasterio", "Reading GeoTIFF")
    if grid.dimension != 2:
        raise FileError(f"cannot use {path}: the stations are not on a map.")
    try:
        with _geotiff(rasterio, path) as file:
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


@contextmanager
def _geotiff(rasterio: Any, path: str) -> Iterator[Any]:
    """The file as a GeoTIFF alone. GDAL's other formats and its sidecars can name any file or address."""
    file = Path(path).resolve()
    if not file.is_file():
        raise FileError(f"cannot read {path}: there is no such file.")
    try:
        with file.open("rb") as stream:
            is_tiff = stream.read(len(_TIFF[0])) in _TIFF
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from None
    if not is_tiff:
        raise FileError(f"cannot use {path}: it is no GeoTIFF. {_CONVERT}")
    with rasterio.Env(**_NO_SIDECARS), rasterio.open(file, driver="GTiff") as dataset:
        if dataset.tags(ns="OVERVIEWS"):
            raise FileError(f"cannot use {path}: it names another file for its overviews. {_CONVERT}")
        if sidecar := _needed_sidecar(file, dataset):
            fact = f"it depends on {sidecar.name}, and no other file is opened."
            raise FileError(f"cannot use {path}: {fact} {_CONVERT}")
        if (auxiliary := Path(f"{file}.aux.xml")).exists():
            fact = f"{auxiliary.name} was not read."
            remedy = "If it holds more than statistics, merge it into the GeoTIFF with gdal_translate."
            warnings.warn(MaxlinWarning(f"{fact} {remedy}", "files_skipped"), stacklevel=1)
        yield dataset


def _needed_sidecar(file: Path, dataset: Any) -> Path | None:
    """A file beside a GeoTIFF without which its cells would be misplaced, or its gaps taken for data."""
    sidecars = [Path(f"{file}.msk")]
    if dataset.transform.is_identity:
        sidecars += [file.with_suffix(suffix) for suffix in (".tfw", ".tifw", ".wld", ".tab")]
    if dataset.transform.is_identity or dataset.crs is None:
        sidecars.append(Path(f"{file}.aux.xml"))
    return next((sidecar for sidecar in sidecars if sidecar.exists()), None)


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
