"""Answers by place as GeoTIFF and as CF NetCDF. Each place of a raster is the centre of its cell."""

import re
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from maxlin.errors import InvalidError
from maxlin.extras import need
from maxlin.files.utc import in_utc
from maxlin.files.writing import Labels, Layout

_MOST_BANDS = 65_535
_TIME_ENCODING = {"dtype": "float64", "_FillValue": None}
"""Classic NetCDF's integers have 32 bits, which hold 68 years of seconds. A double holds any span exactly."""
_FIRST_TIME = np.datetime64("0000-01-01T00:00:00")
_LAST_TIME = np.datetime64("9999-12-31T23:59:59")
"""A label beyond the years of four digits, such as 20240131, is not the year that NumPy takes it for."""
_AXES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}


def _unknown_code(code: int | None) -> InvalidError:
    detail = f"EPSG:{code} is no known coordinate system. Correct it, or remove it."
    return InvalidError("unknown_epsg", "/model/grid/epsg", detail)


def _row_labels(layout: Layout, labels: Labels, axis: str, size: int) -> list[str]:
    known = labels.get(axis) or (layout.times if axis == "row" else None)
    return [str(label) for label in known or range(size)]


def _map_ticks(layout: Layout) -> tuple[Any, Any]:
    """A raster's x and y. Longitudes that all lie past 180° are given as western ones, as a GIS expects."""
    assert layout.ticks is not None
    x, y = layout.ticks
    return x - 360 * (layout.lonlat and x.min() >= 180), y


def to_geotiff(layout: Layout, labels: Labels) -> bytes:
    """A band for each column, and for each row or draw. North is up."""
    rasterio = need("rasterio", "Writing GeoTIFF")
    x, y = _map_ticks(layout)
    leading = np.shape(next(iter(layout.columns.values())))[:-1]
    steps = [np.ptp(axis) / (len(axis) - 1) for axis in (x, y) if np.ptp(axis) > 0] or [1.0]
    cases = list(
        product(*(_row_labels(layout, labels, *one) for one in zip(layout.axes, leading, strict=True)))
    )
    if len(cases) * len(layout.columns) > _MOST_BANDS:
        raise InvalidError("too_many_bands", "", f"A GeoTIFF holds {_MOST_BANDS:,} bands. Ask for NetCDF.")
    west = x.min() - steps[0] / 2
    north = y.max() + steps[-1] / 2
    with rasterio.Env(), rasterio.MemoryFile() as memory:
        try:
            crs = layout.epsg and rasterio.CRS.from_epsg(layout.epsg)
        except rasterio.errors.CRSError:
            raise _unknown_code(layout.epsg) from None
        size = {"width": len(x), "height": len(y), "count": len(cases) * len(layout.columns)}
        transform = rasterio.Affine(steps[0], 0, west, 0, -steps[-1], north)
        with memory.open(
            driver="GTiff",
            dtype="float32",
            nodata=np.nan,
            compress="deflate",
            interleave="band",
            crs=crs,
            transform=transform,
            **size,
        ) as file:
            file.update_tags(**({"quantity": layout.quantity} if layout.quantity else {}))
            bands = (
                (name, *one)
                for name, array in layout.columns.items()
                for one in zip(cases, array.reshape(len(cases), -1), strict=True)
            )
            for band, (name, case, values) in enumerate(bands, 1):
                file.write(
                    values.reshape(len(x), len(y))[np.argsort(x)][:, np.argsort(-y)].T.astype(np.float32),
                    band,
                )
                file.set_band_description(band, " ".join([name, *case]))
        return bytes(memory.read())


def to_netcdf(layout: Layout, labels: Labels) -> bytes:
    """A variable for each column: on a grid for a raster, and otherwise by place."""
    xarray = need("xarray", "Writing NetCDF")
    leading = np.shape(next(iter(layout.columns.values())))[:-1]
    axes, row_coordinates = _leading_axes(layout, labels, leading)
    sizes, place_coordinates = _place_axes(layout, labels)
    variables = {
        re.sub(r"\W", "_", name.replace(".", "p").replace("-", "m")): (
            [*axes, *sizes],
            np.reshape(array, (*leading, *sizes.values())).astype(np.float32),
            {"long_name": name},
        )
        for name, array in layout.columns.items()
    }
    dataset = xarray.Dataset(variables, row_coordinates | place_coordinates)
    dataset = dataset.transpose(*axes, *reversed(sizes))
    describe(dataset, layout)
    encoding: dict[str, Any] = {name: {"_FillValue": None} for name in layout.coordinate_names}
    if "time" in row_coordinates:
        encoding["time"] = _TIME_ENCODING
    return bytes(dataset.to_netcdf(engine="scipy", encoding=encoding))


def describe(dataset: Any, layout: Layout) -> None:
    """Give an xarray dataset of answers the attributes and the coordinate system of the CF conventions."""
    dataset.attrs |= {"Conventions": "CF-1.8", "source": "maxlin"}
    if layout.quantity:
        dataset.attrs["title"] = layout.quantity
    for name in layout.coordinate_names:
        dataset[name].attrs |= _AXES.get(name, {})
    if layout.epsg:
        for variable in dataset.data_vars.values():
            variable.attrs["grid_mapping"] = "crs"
        _add_coordinate_system(dataset, layout)


def _leading_axes(layout: Layout, labels: Labels, sizes: tuple[int, ...]) -> tuple[list[str], dict[str, Any]]:
    """The axes before the places, and their coordinates. Rows that are labelled with dates are `time`."""
    axes = list(layout.axes)
    if "row" not in axes or not (labels.get("row") or layout.times):
        return axes, {}
    texts = _row_labels(layout, labels, "row", sizes[0])
    with suppress(ValueError, OverflowError):
        times = np.array([in_utc(text).removesuffix("Z") for text in texts], "datetime64[s]")
        if ((times >= _FIRST_TIME) & (times <= _LAST_TIME)).all():
            return ["time", *axes[1:]], {"time": times}
    return axes, {"row": texts}


def _place_axes(layout: Layout, labels: Labels) -> tuple[dict[str, int], dict[str, Any]]:
    """The sizes of the places' dimensions, and their coordinates."""
    names = layout.coordinate_names
    if layout.ticks is not None:
        ticks = dict(zip(names, _map_ticks(layout) if len(names) == 2 else layout.ticks, strict=True))
        sizes = {name: len(axis) for name, axis in ticks.items()}
        return sizes, {name: (name, axis) for name, axis in ticks.items()}
    axes = zip(names, layout.locations.T, strict=True)
    coordinates: dict[str, Any] = {name: ("place", axis) for name, axis in axes}
    if place_names := labels.get("place") or layout.names:
        coordinates["name"] = "place", list(place_names)
    return {"place": len(layout.locations)}, coordinates


def _add_coordinate_system(dataset: Any, layout: Layout) -> None:
    pyproj = need("pyproj", "Writing NetCDF")
    try:
        crs = pyproj.CRS.from_epsg(layout.epsg)
    except pyproj.exceptions.CRSError:
        raise _unknown_code(layout.epsg) from None
    dataset["crs"] = (), np.int32(0), crs.to_cf()
    for axis in crs.cs_to_cf() if not layout.lonlat else ():
        if axis["axis"].lower() in layout.coordinate_names:
            dataset[axis["axis"].lower()].attrs |= axis
