"""Areas from GeoPandas and Shapely, as the GeoJSON that a request takes."""

from collections.abc import Mapping
from typing import Any

from maxlin.client.labels import LabelError

_WGS84 = 4326
_NAMING_COLUMNS = "name", "id"


def as_geojson(areas: Any, grid: Mapping[str, Any]) -> Any:
    """A frame or a geometry as GeoJSON in the stations' coordinates. Anything else passes as it is."""
    if not hasattr(areas, "to_crs"):
        return getattr(areas, "__geo_interface__", areas)
    shapes = _in_system_of(grid, areas.geometry)
    features = [
        {"type": "Feature", "id": name, "geometry": getattr(shape, "__geo_interface__", None)}
        for name, shape in zip(_names(areas), shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def _names(frame: Any) -> list[str]:
    """From a column that names the areas, or else from the index."""
    columns = {str(column).lower(): column for column in getattr(frame, "columns", ())}
    naming = [frame[columns[key]] for key in _NAMING_COLUMNS if key in columns]
    names = (
        naming[0].astype(object).where(naming[0].notna(), frame.index.astype(str)) if naming else frame.index
    )
    return [str(name) for name in names]


def _in_system_of(grid: Mapping[str, Any], shapes: Any) -> Any:
    """Shapes without a coordinate system are taken to be in that of the stations."""
    if shapes.crs is None:
        return shapes
    epsg = grid.get("epsg") or (_WGS84 if grid.get("coordinates") == "lonlat" else None)
    if epsg is None and shapes.crs.is_geographic:
        raise LabelError("areas: these are in degrees. Fit with `epsg`, to say what x and y are.")
    return shapes if epsg is None else shapes.to_crs(epsg=epsg)
