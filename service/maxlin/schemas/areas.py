"""The request and the reply of /v1/areas."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.simulation.aggregates import OverSpace, OverTime
from maxlin.schemas.arrays import Figures, Numbers, Results
from maxlin.schemas.base import Name, Schema, described
from maxlin.schemas.grid import At, Readings
from maxlin.schemas.margins import MOST_COVARIATES
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.replies import LawUsed, TableReply
from maxlin.schemas.requests import QuantileOptions, Request, Timed

ByArea = Annotated[Floats, Results((2, 3))]


class Samples(Schema):
    """A covariate as a raster, or at scattered places. Each place of an area takes the nearest value."""

    at: At = described("Where it is known.", {"start": [10, 50], "stop": [11, 51], "count": 2})
    values: Annotated[Floats, Numbers((1,), nulls=True)] = described(
        "One for each of those places. In a raster the last axis runs fastest.", [520, 980, 610, 740]
    )


Covariate = Annotated[
    Annotated[Annotated[Floats, Numbers((0, 1), nulls=True)], Tag("<list>")]
    | Annotated[Samples, Tag("<samples>")],
    Discriminator(lambda value: "<samples>" if isinstance(value, dict | Samples) else "<list>"),
]


class AreasRequest(Request, QuantileOptions, Timed):
    model: ModelDocument
    values: Readings = described(
        "A reading for each station, with null for a silent one; or an object by station id; or a list of "
        "such rows.",
        [-0.3, None, -0.7],
    )
    areas: dict[str, Any] = described(
        "A GeoJSON geometry, feature or collection of polygons, lines or points, in the stations' "
        "coordinates. Each feature is one area.",
        {"type": "LineString", "coordinates": [[0.2], [0.8]]},
    )
    over_space: OverSpace = described(
        "A total is the mean times the area's size. A max is that of the places' means or totals over time.",
        "mean",
        default="mean",
    )
    over_time: OverTime | None = described(
        "Answer for all the rows together, whose axis then goes. Otherwise each row is answered alone.",
        "total",
        default=None,
    )
    covariates: Annotated[dict[Name, Covariate], Field(max_length=MOST_COVARIATES)] | None = described(
        "For each covariate that the margins use: one number; or a list with a value for each polygon, each "
        "line and each single point, in their order; or values on a raster.",
        {"elevation": [520]},
        default=None,
    )


class AreasReply(TableReply):
    names: list[str] = Field(description="Each area's property `name`, or else its id or its position.")
    sizes: Figures = Field(
        description="A polygon's area, a line's length, or the number of points. With lonlat, in km² and km."
    )
    levels: Figures
    quantiles: ByArea = Field(description="[area][level], after an axis of rows if each is answered alone.")
    thresholds: Figures | None = None
    exceedance: ByArea | None = Field(None, description="[area][threshold].")
    shortfall: ByArea | None = Field(None, description="For minima: 1 − exceedance.")
    method: LawUsed = Field(description="The law of each single place.")
