"""The times of a decoded NetCDF variable as real dates, to the second."""

from datetime import datetime
from typing import Any

import numpy as np

from maxlin.errors import InvalidError, quoted
from maxlin.extras import need
from maxlin.files.source import Source

_SECOND = np.timedelta64(1, "s")
_ROUND_SECONDS = (3600, 600, 300, 60)
"""The steps at which readings are taken, the coarsest first."""


def real_values(source: Source, name: str, variable: Any) -> Any:
    """A variable's values. Times become real dates, without the error of having been stored as floats."""
    values = variable.values
    if values.dtype == object and values.size and hasattr(values.flat[0], "calendar"):
        values = _real_dates(source, name, values)
    stored = np.dtype(variable.encoding.get("dtype", float))
    if values.dtype.kind != "M" or stored.kind != "f":
        return values
    if stored.itemsize == np.dtype(np.float32).itemsize and "units" in variable.encoding:
        error = _single_precision(values, variable.encoding["units"])
        for seconds in _ROUND_SECONDS:
            rounded = _rounded(values, seconds)
            if not (np.abs(rounded - values) / _SECOND > error).any():
                return rounded
    return _rounded(values, 1)


def _rounded(times: Any, seconds: int) -> Any:
    """Each time at the nearest multiple of so many seconds."""
    half = np.timedelta64(500 * seconds, "ms")
    return (times.astype("datetime64[ms]") + half).astype(f"datetime64[{seconds}s]").astype("datetime64[s]")


def _single_precision(times: Any, units: str) -> float:
    """By how many seconds a time may be off when single precision holds it in these units."""
    cftime = need("cftime", "Reading NetCDF")
    known = times[~np.isnat(times)].astype("datetime64[s]")
    if not known.size:
        return 0
    try:
        origin, next_step = cftime.num2date([0, 1], units, "proleptic_gregorian")
    except ValueError:  # xarray knows more units, but they are all finer than a second
        return 0
    span = np.abs(known - np.datetime64(origin.isoformat())).max() / _SECOND
    unit = (next_step - origin).total_seconds()
    return float(np.spacing(np.float32(span / unit)) * unit / 2)


def _real_dates(source: Source, name: str, times: Any) -> Any:
    """The dates of a climate model's calendar as they are written, if the real one has them all."""
    calendar = times.flat[0].calendar
    distinct, codes = np.unique(times, return_inverse=True)
    try:
        dates = [datetime.fromisoformat(time.isoformat()) for time in distinct]
    except ValueError:
        raise _unreal_calendar(source, name, calendar) from None
    if calendar == "360_day":
        months = {(date.year, date.month) for date in dates}
        if len(months) < len(dates):
            raise _unreal_calendar(source, name, calendar)
        message = f"{quoted(name)} has a 360-day calendar. Its years and months were taken as real ones."
        source.warn("calendar_assumed", message)
    return np.array(dates, "datetime64[us]")[codes].reshape(times.shape)


def _unreal_calendar(source: Source, name: str, calendar: str) -> InvalidError:
    kind = "a 360-day calendar (360_day)" if calendar == "360_day" else f"the calendar {quoted(calendar)}"
    fact = f"{quoted(name)} has {kind}, whose days are not all real dates."
    remedy = 'Convert it first, as with xarray\'s `convert_calendar("standard", align_on="year")`.'
    return source.error("unknown_calendar", f"{fact} {remedy}")
