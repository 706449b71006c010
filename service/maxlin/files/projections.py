"""Whether coordinates can be those of the coordinate system that they are said to have."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.extras import need

_MARGIN = 3.0
"""In degrees. A system is often used a little beyond its own area, as one UTM zone is for a whole country."""
_METRES_IN_A_KM = 1000


def misplacement(epsg: int | None, locations: Floats) -> str | None:
    """Sentences that say so, if the system puts locations [place][axis] where it is not meant for.

    Without pyproj, which the rasters' extras bring, nothing is checked.
    """
    if epsg is None or locations.shape[1] != 2 or find_spec("pyproj") is None:
        return None
    pyproj = need("pyproj", "Checking a coordinate system")
    try:
        system = pyproj.CRS.from_epsg(epsg)
        to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        return f"EPSG:{epsg} is no known coordinate system of a map. Correct `epsg`, or leave it out."
    if (area := system.area_of_use) is None:
        return None
    middle = np.median(locations, axis=0)
    lon, lat = to_degrees.transform(*middle)
    where = f"at longitude {lon:.1f}, latitude {lat:.1f}" if np.isfinite(lon) else "nowhere on Earth"
    fact = f"In EPSG:{epsg} ({system.name}), these coordinates lie {where}."
    lon_if_km, lat_if_km = to_degrees.transform(*middle * _METRES_IN_A_KM)
    if system.is_projected and _within(area, lon_if_km, lat_if_km, margin=0):
        unit = system.axis_info[0].unit_name
        return f"{fact} They look like km, and its unit is the {unit}. Convert them, or leave out `epsg`."
    if not _within(area, lon, lat, _MARGIN):
        return f"{fact} That is outside the area that it is meant for. Check `epsg`, and the axes' order."
    return None


def _within(area: Any, lon: float, lat: float, margin: float) -> bool:
    """An area may cross the date line."""
    width = (area.east - area.west) % 360 or 360
    in_longitude = np.isfinite(lon) and (lon - area.west + margin) % 360 <= width + 2 * margin
    return bool(in_longitude and area.south - margin <= lat <= area.north + margin)
