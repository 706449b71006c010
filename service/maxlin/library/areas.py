"""Areas from a file that the user of the library or the command names. The service opens none."""

from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from maxlin.client.areas import as_geojson
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import FileError, listed
from maxlin.extras import need
from maxlin.library import files
from maxlin.schemas import geojson
from maxlin.schemas.base import in_request, mistake
from maxlin.schemas.grid import Grid

_BEGINNINGS = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}
"""GDAL goes by a file's content, and some of its formats can name any other file or address. So a file must
begin as its name promises."""


def read(path: str | PathLike[str], grid: Grid, layer: str | None = None) -> Any:
    """A GeoJSON file, a GeoPackage or a shapefile, as GeoJSON."""
    name = fspath(path)
    if Path(name).suffix.lower() in _BEGINNINGS:
        return as_geojson(_frame(Path(name), layer), grid.document())
    if layer is not None:
        raise FileError(f"{name} has no layers. Leave out `layer`.")
    try:
        return orjson.loads(files.read(name).removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError:
        remedy = "Give GeoJSON, a GeoPackage (.gpkg) or an unpacked shapefile (.shp)."
        raise FileError(f"cannot read {name}: it is not JSON. {remedy}") from None


def support_locations(areas: Any, grid: Grid) -> Floats:
    """The places that stand for the areas, which are those at which a covariate is needed."""
    with in_request("areas"):
        if not isinstance(areas, dict):
            raise mistake("not_a_geometry", "Give a GeoJSON geometry, feature or collection.")
        features = geojson.features(areas, grid)
    return np.concatenate([one.shape.support(grid.coordinates == "lonlat").locations for one in features])


def _frame(path: Path, layer: str | None) -> Any:
    purpose = "Reading a GeoPackage or a shapefile"
    geopandas = need("geopandas", purpose)
    errors = need("pyogrio.errors", purpose)
    beginning = _BEGINNINGS[path.suffix.lower()]
    try:
        with path.open("rb") as file:
            if file.read(len(beginning)) != beginning:
                raise FileError(f"cannot read {path}: it is no {path.suffix} file. Export it again.")
        layers = geopandas.list_layers(path.resolve()).dropna()["name"].tolist()  # plain tables have no type
        if layer is None and len(layers) == 1:
            layer = layers[0]
        if layer not in layers:
            raise FileError(f"{path} has the layers {listed(layers) or 'none'}. Choose one with `layer`.")
        return geopandas.read_file(path.resolve(), layer=layer, engine="pyogrio")
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from None
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise FileError(f"cannot read {path}: {error}") from None
