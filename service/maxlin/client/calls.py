"""Each route as a function from arguments to a request. Further keywords are the route's other fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import orjson
from numpy.typing import ArrayLike

from maxlin.client import results
from maxlin.client.results import Result

Model: TypeAlias = Mapping[str, Any]
Places: TypeAlias = ArrayLike | Mapping[str, Any]
Values: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[str, float | None]
File: TypeAlias = str | PathLike[str] | bytes
"""A path, or a file's content."""

R = TypeVar("R", bound=Result, covariant=True)


@dataclass(frozen=True)
class Call(Generic[R]):
    path: str
    result: type[R]
    request: dict[str, Any]
    """Arguments for httpx."""


def _plain(value: Any) -> Any:
    """Whatever orjson does not write by itself: views, masked arrays, data frames, mappings."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, date):  # a subclass, such as pandas' Timestamp
        return value.isoformat()
    if not hasattr(value, "__array__") and not isinstance(value, range):
        raise TypeError
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "s").tolist()
    return np.ascontiguousarray(array, float) if array.ndim and array.dtype.kind == "f" else array.tolist()


def _json(route: str, result: type[R], **fields: Any) -> Call[R]:
    # orjson writes infinity as null, which would turn a broken reading into a silent station.
    for name in ("values", "history", "generator"):
        if _has_infinity(fields.get(name)):
            raise ValueError(f"{name} holds an infinity. Use NaN for a silent station.")
    body = orjson.dumps(
        {k: v for k, v in fields.items() if v is not None}, _plain, orjson.OPT_SERIALIZE_NUMPY
    )
    return Call(f"v1/{route}", result, {"content": body, "headers": {"Content-Type": "application/json"}})


def _has_infinity(readings: Any) -> bool:
    if isinstance(readings, Mapping):
        readings = list(readings.values())
    try:
        return bool(np.isinf(np.ma.asarray(readings, float)).any())
    except (TypeError, ValueError):  # rows by id, or something that the service will name
        return isinstance(readings, list) and any(_has_infinity(row) for row in readings)


def _upload(
    route: str, result: type[R], history: File, stations: File | None, options: dict[str, Any]
) -> Call[R]:
    given = {name: file for name, file in (("history", history), ("stations", stations)) if file is not None}
    parts = {
        name: (f"{name}.csv", file if isinstance(file, bytes) else Path(file).read_bytes())
        for name, file in given.items()
    }
    return Call(
        f"v1/{route}", result, {"files": parts, "params": {k: v for k, v in options.items() if v is not None}}
    )


def tables(history: File, stations: File | None = None, **options: Any) -> Call[results.Table]:
    """Read a station history from CSV files."""
    return _upload("tables", results.Table, history, stations, options)


def fit_csv(history: File, stations: File | None = None, **options: Any) -> Call[results.Fit]:
    """Fit a model to a history in CSV files."""
    return _upload("fit", results.Fit, history, stations, options)


def fit(grid: Mapping[str, Any], history: ArrayLike, **fields: Any) -> Call[results.Fit]:
    """Fit a model to readings [time][station]; NaN is a gap."""
    return _json("fit", results.Fit, grid=grid, history=history, **fields)


def interpolate(model: Model, values: Values, at: Places, **fields: Any) -> Call[results.Interpolation]:
    """The max-linear value at the places; NaN is a silent station."""
    return _json("interpolate", results.Interpolation, model=model, values=values, at=at, **fields)


def predict(model: Model, values: Values, at: Places, **fields: Any) -> Call[results.Prediction]:
    """Quantiles at `levels` and the exceedance of `thresholds`; NaN is a silent station."""
    return _json("predict", results.Prediction, model=model, values=values, at=at, **fields)


def fill(model: Model, values: Values, **fields: Any) -> Call[results.Filled]:
    """A law for each NaN in readings [time][station]. A series model also takes their `times`."""
    return _json("fill", results.Filled, model=model, values=values, **fields)


def check(model: Model, values: Values, **fields: Any) -> Call[results.Checked]:
    """Which readings are suspect, and how rare each is. A series model also takes their `times`."""
    return _json("check", results.Checked, model=model, values=values, **fields)


def simulate(model: Model, at: Places, count: int = 1, **fields: Any) -> Call[results.Simulation]:
    """Whole fields, which honour `values` if given."""
    return _json("simulate", results.Simulation, model=model, at=at, count=count, **fields)


def return_levels(
    model: Model, at: Places, periods: ArrayLike | None = None, **fields: Any
) -> Call[results.ReturnLevels]:
    """The levels that are exceeded once in each period: `periods` in steps of the history, or `years`."""
    return _json("return-levels", results.ReturnLevels, model=model, at=at, periods=periods, **fields)


def validate(model: Model, history: ArrayLike, **fields: Any) -> Call[results.Validation]:
    """Scores from leaving out one station at a time."""
    return _json("validate", results.Validation, model=model, history=history, **fields)


def mse(model: Model, at: Places, **fields: Any) -> Call[results.Mse]:
    """The interpolant's mean squared error on the standard scale."""
    return _json("mse", results.Mse, model=model, at=at, **fields)


def generator(model: Model, at: Places, **fields: Any) -> Call[results.Paths]:
    """Generator paths, through `generator` or for `count` draws."""
    return _json("generator", results.Paths, model=model, at=at, **fields)


def dnorm(dnorm: Mapping[str, Any], points: ArrayLike, **fields: Any) -> Call[results.Norms]:
    """A D-norm at the points."""
    return _json("dnorm", results.Norms, dnorm=dnorm, points=points, **fields)
