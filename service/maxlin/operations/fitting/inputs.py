"""A fit's history made ready: its times understood, and what is clearly wrong in it left out."""

from contextlib import suppress

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.fitting.screening import Screening, screen
from maxlin.compute.fitting.trend import TrendPlan
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Space
from maxlin.compute.numerics.steps import Rows
from maxlin.errors import InvalidError, quoted
from maxlin.files.years import annual_blocks
from maxlin.operations.doubts import swapped_axes
from maxlin.operations.times import lined_up
from maxlin.operations.warnings import Warnings
from maxlin.schemas.base import in_request
from maxlin.schemas.fitting import FitRequest
from maxlin.schemas.margins import per_station
from maxlin.schemas.times import Label, to_days


def covariates_of(request: FitRequest) -> Floats:
    count = len(request.grid.locations)
    with in_request("covariates"):
        return per_station(request.covariates, count).T if request.covariates else np.empty((count, 0))


def _days_of(request: FitRequest) -> Floats | None:
    """The rows' times in days since 1970, unless they are missing or mere labels."""
    with suppress(ValueError):
        if request.times is not None and len(request.times) == len(request.history):
            return to_days(request.times)
    return None


def last_time(request: FitRequest, days: Floats | None) -> Label | None:
    return None if days is None or request.times is None else request.times[int(days.argmax())]


def trend_plan(request: FitRequest, days: Floats | None) -> TrendPlan | None:
    if days is None and request.trend == "linear":
        raise InvalidError(
            "times_missing", "/times", "A trend needs a year or a date for each row. Give them."
        )
    if request.trend == "none" or (request.trend == "auto" and _rules_out_trend(request)):
        return None
    return None if days is None else TrendPlan(days, request.trend == "linear")


def _rules_out_trend(request: FitRequest) -> bool:
    """Whether the options ask for a textbook fit or a threshold, which an unasked trend would move."""
    options = request.margins
    return (
        options.estimator != "pooled"
        or options.family == "gpd"
        or (request.process == "generalized_pareto" and options.family != "series")
    )


def by_year_if_annual(request: FitRequest, warnings: Warnings) -> tuple[FitRequest, Floats | None]:
    """The request and its rows' days. Annual maxima that each have a date and a row are lined up by year."""
    days = _days_of(request)
    rows, stations = np.nonzero(np.isfinite(request.history[:20_000]))
    if days is None or len(days) > 20_000 or (years := annual_blocks(days[rows], stations)) is None:
        return request, days
    history = np.full((len(years.labels), request.history.shape[1]), np.nan)
    extreme = np.fmin if request.extremes == "minima" else np.fmax
    extreme.at(history, (years.codes, stations), request.history[rows, stations])
    warnings.add("times_by_year", "Each " + years.explained(stations, request.grid.all_names))
    by_year = request.model_copy(update={"history": history, "times": years.labels})
    return by_year, _days_of(by_year)


def on_steps(request: FitRequest, days: Floats, step: float, warnings: Warnings) -> tuple[FitRequest, Floats]:
    """The request with a row for each step of so many days, and those rows' days."""
    labels = request.times or []
    rows = lined_up(Rows.as_given(request.history, days), labels, step, warnings)
    if not rows.joined:
        return request, days
    update = {"history": rows.readings, "times": [labels[row] for row in rows.origins]}
    return request.model_copy(update=update), days[rows.origins]


def screened(
    request: FitRequest, space: Space, points: Floats, of_blocks: bool, warnings: Warnings
) -> FitRequest:
    """The request without the readings and the stations that are clearly wrong.

    The extremes `of_blocks` have their long tail on the side that is fitted. Other readings may have theirs
    above even in a fit of minima, as a river has its floods.
    """
    long_tails = [request.sign] if of_blocks else list({1.0, request.sign})
    found = screen(points, covariates_of(request), request.history, long_tails)
    kept = "If they are real, set `screen` to false." if request.screen else "They were kept."
    if found.impossible.any():
        warnings.add("suspect_readings", f"{_impossible_readings(request, found)} {kept}")
    if sentences := [*_odd_stations(request, found), *_far_stations(request, space, points)]:
        more = [f"{len(sentences) - 5} more stations are suspect."] * (len(sentences) > 5)
        warnings.add("suspect_station", " ".join([*sentences[:5], *more]))
    for name, values in (request.covariates or {}).items():
        if (
            coded := np.isin(values, (-99, -999, -999.9, -9999, -99999, -32768)) | (np.abs(values) > 1e30)
        ).any():
            fact = f"{quoted(name)} is {values[coded][0]:g} at the stations {request.grid.names(coded)}."
            warnings.add("covariate_out_of_range", f"{fact} That looks like a code for a gap. Fill it in.")
    if not request.screen or not (wrong := found.impossible | found.other_unit).any():
        return request
    return request.model_copy(update={"history": np.where(wrong, np.nan, request.history)})


def _impossible_readings(request: FitRequest, found: Screening) -> str:
    cells = np.argwhere(found.impossible)
    values = request.history[found.impossible]
    times = request.times or [f"row {row}" for row in range(len(request.history))]
    examples = [
        f"{request.history[row, station]:g} at {quoted(request.grid.name(station))} in {quoted(times[row])}"
        for row, station in cells[:5].tolist()
    ]
    coded = len(np.unique(values)) < len(values) or np.abs(values).max() > 1e30
    cause = "codes for a gap" if coded else "codes for a gap, another unit, or slips of the decimal point"
    fact = f"{len(cells)} readings cannot be real{', and were left out' * request.screen}"
    return f"{fact}: {', '.join(examples)}{' and more' * (len(cells) > 5)}. They look like {cause}."


def _odd_stations(request: FitRequest, found: Screening) -> list[str]:
    sentences = []
    for station in np.flatnonzero((found.factors != 1) | (found.offsets != 0)).tolist():
        name = quoted(request.grid.name(station))
        factor = found.factors[station]
        if factor == 1:
            fact = f"The station {name} lies {found.offsets[station]:+.3g} from its neighbours' level."
            sentences.append(
                f"{fact} It may have another datum, or differ by a covariate such as its height."
            )
            continue
        fact = (
            f"The readings of the station {name} are about {factor:.2g} times its neighbours': another unit?"
        )
        remedy = " It was left out, and takes their margins. Convert it, or set `screen` to false."
        sentences.append(fact + remedy * bool(request.screen and found.other_unit[station]))
    return sentences


def _far_stations(request: FitRequest, space: Space, points: Floats) -> list[str]:
    """A station is named only if it would lie among the others with its axes swapped."""
    if len(points) < 5 or request.grid.dimension != 2:
        return []
    apart = np.asarray(KDTree(points).query(points, 2)[0])[:, 1]
    lone = apart > 20 * np.median(apart)
    lonlat = request.grid.coordinates == "lonlat"
    return [
        f"The station {quoted(request.grid.name(station))} lies far from all others. {cause}"
        for station in np.flatnonzero(lone).tolist()
        if (cause := swapped_axes(space, points[~lone], request.grid.locations[station], lonlat))
    ]
