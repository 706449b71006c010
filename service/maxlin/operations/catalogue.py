"""The operations by name, and how any of them is run and written out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import orjson
from scipy.spatial import QhullError

from maxlin.errors import InvalidError, NotAcceptableError, TooLargeError
from maxlin.files import writing
from maxlin.operations import fitting, forecasts, interpolation, norms, simulation, validation
from maxlin.operations.budget import Budget
from maxlin.schemas import replies, requests
from maxlin.schemas.base import Schema
from maxlin.schemas.fitting import FitReply, FitRequest

JSON, CSV, GEOJSON = "application/json", "text/csv", "application/geo+json"


class Operation(NamedTuple):
    request: type[Schema]
    reply: type[replies.Reply]
    run: Callable[[Any, Budget], replies.Reply]
    summary: str

    @property
    def media_types(self) -> tuple[str, ...]:
        return (JSON, CSV, GEOJSON) if issubclass(self.reply, replies.PlacesReply) else (JSON,)


OPERATIONS = {
    "fit": Operation(FitRequest, FitReply, fitting.fit, "Fit a model to a station history"),
    "predict": Operation(
        requests.PredictRequest,
        replies.PredictReply,
        forecasts.predict,
        "Quantiles and exceedance probabilities, given readings",
    ),
    "interpolate": Operation(
        requests.InterpolateRequest,
        replies.InterpolateReply,
        interpolation.interpolate,
        "The max-linear value between the stations",
    ),
    "return-levels": Operation(
        requests.ReturnLevelsRequest,
        replies.ReturnLevelsReply,
        forecasts.return_levels,
        "The levels that are exceeded once in a period",
    ),
    "simulate": Operation(
        requests.SimulateRequest,
        replies.SimulateReply,
        simulation.simulate,
        "Draw whole fields, free or through readings",
    ),
    "validate": Operation(
        requests.ValidateRequest,
        replies.ValidateReply,
        validation.validate,
        "Score a model, leaving out one station at a time",
    ),
    "mse": Operation(
        requests.MseRequest,
        replies.MseReply,
        interpolation.mse,
        "The mean squared error of the max-linear value",
    ),
    "generator": Operation(
        requests.GeneratorRequest,
        replies.GeneratorReply,
        interpolation.generator,
        "Paths of the interpolant's generator",
    ),
    "dnorm": Operation(requests.DNormRequest, replies.DNormReply, norms.dnorm, "Evaluate a D-norm"),
}


@contextmanager
def guarded() -> Iterator[None]:
    """Around any operation. The mathematics uses ±∞ and NaN on purpose, and replies account for them."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, QhullError, OverflowError):
        detail = (
            "The arithmetic broke down. Look for stations that almost coincide, and for parameters of "
            "extreme size."
        )
        raise InvalidError("numerically_degenerate", "", detail) from None
    except MemoryError:
        raise out_of_memory() from None


def out_of_memory() -> TooLargeError:
    detail = "This needs more memory than a process has (in the service, MAXLIN_MAX_PROCESS_BYTES)."
    return TooLargeError("out_of_memory", "", f"{detail} Send less at a time.")


def require_media_type(request: Schema, media_type: str) -> None:
    if media_type != JSON and {"weights", "extrema"} & set(getattr(request, "include", ())):
        detail = "Weights and extrema do not fit a table of places. Ask for JSON, or leave them out."
        raise NotAcceptableError("not_tabular", "/include", detail)
    if (
        media_type == GEOJSON
        and isinstance(request, requests.PlacesRequest)
        and request.model.grid.coordinates != "lonlat"
    ):
        raise NotAcceptableError(
            "not_lonlat", "/model/grid/coordinates", "GeoJSON needs lonlat coordinates. Ask for CSV or JSON."
        )


def to_json(document: Any, options: int = 0) -> bytes:
    return orjson.dumps(document, _contiguous, orjson.OPT_SERIALIZE_NUMPY | options)


def _contiguous(value: Any) -> Any:
    """orjson writes only arrays that lie in one piece and have an axis."""
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value) if value.ndim else value.item()
    raise TypeError(type(value))


def render(reply: replies.Reply, media_type: str, labels: Mapping[str, Sequence[str]] | None = None) -> bytes:
    if media_type == JSON or not isinstance(reply, replies.PlacesReply):
        return to_json(reply.document())
    layout = reply.layout
    records = writing.Records(layout.locations, layout.lonlat, layout.axes, layout.columns, labels or {})
    return (
        writing.to_csv(records)
        if media_type == CSV
        else writing.to_geojson(records, [n.document() for n in reply.warnings])
    )
