"""What is clearly wrong in a history: said to the user, and left out."""

from collections.abc import Iterator

import numpy as np

from maxlin.compute.fitting.odd_stations import OddStations, lone_stations, odd_stations
from maxlin.compute.fitting.screening import impossible_readings
from maxlin.compute.fitting.wild_surges import tamed
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.gap_codes import FILL_VALUES, surely_codes
from maxlin.errors import MOST_NAMED, quoted
from maxlin.operations.doubts import swapped_axes
from maxlin.operations.fitting.inputs import FitInput
from maxlin.operations.warnings import Warnings
from maxlin.schemas.fitting import FitRequest


def screened(given: FitInput, warnings: Warnings) -> FitInput:
    """The input without the readings and the stations that are clearly wrong."""
    if given.known_margins:
        return given
    request = given.request
    impossible = impossible_readings(given.points, request.history, _long_tails(given))
    odd = odd_stations(given.points, given.covariates, _weather(given, impossible))
    if impossible.any():
        warnings.add("suspect_readings", _of_impossible_readings(request, impossible))
    sentences = [*_of_odd_stations(request, odd), *_of_far_stations(given)]
    if len(sentences) > MOST_NAMED:
        sentences[MOST_NAMED:] = [f"{len(sentences) - MOST_NAMED} more stations are suspect."]
    if sentences:
        warnings.add("suspect_station", " ".join(sentences))
    for message in _of_coded_covariates(request):
        warnings.add("covariate_out_of_range", message)
    wrong = impossible | odd.other_unit
    if not request.screen or not wrong.any():
        return given
    return given.with_history(np.where(wrong, np.nan, request.history))


def _weather(given: FitInput, impossible: Bools) -> Floats:
    """What the stations are compared by. Tides differ widely between neighbours, and surges do not."""
    readings = np.where(impossible, np.nan, given.request.history)
    return readings if given.tide is None else tamed(given.without_tide(readings))


def _long_tails(given: FitInput) -> list[float]:
    """The extremes of blocks have their long tail on the side that is fitted. Other readings may have theirs
    above even in a fit of minima, as a river has its floods."""
    of_blocks = not given.raw and given.family != "gpd"
    return [given.request.sign] if of_blocks else list({1.0, given.request.sign})


def _of_impossible_readings(request: FitRequest, impossible: Bools) -> str:
    values = request.history[impossible]
    times = request.times or [f"row {row}" for row in range(len(request.history))]
    examples = ", ".join(
        f"{request.history[row, station]:g} at {quoted(request.grid.name(station))} in {quoted(times[row])}"
        for row, station in np.argwhere(impossible)[:MOST_NAMED].tolist()
    )
    if len(values) > MOST_NAMED:
        examples += " and more"
    coded = len(np.unique(values)) < len(values) or np.abs(values).max() >= FILL_VALUES
    cause = "codes for a gap" if coded else "codes for a gap, another unit, or slips of the decimal point"
    if request.screen:
        fact = f"{len(values)} readings cannot be real, and were left out: {examples}."
        return f"{fact} They look like {cause}. If they are real, set `screen` to false."
    return f"{len(values)} readings cannot be real: {examples}. They look like {cause}. They were kept."


def _of_odd_stations(request: FitRequest, odd: OddStations) -> Iterator[str]:
    for station in np.flatnonzero((odd.factors != 1) | (odd.offsets != 0)).tolist():
        name = quoted(request.grid.name(station))
        factor = odd.factors[station]
        if factor == 1:
            fact = f"The station {name} lies {odd.offsets[station]:+.3g} from its neighbours' level."
            yield f"{fact} It may have another datum, or differ by a covariate such as its height."
            continue
        fact = (
            f"The readings of the station {name} are about {factor:.2g} times its neighbours': another unit?"
        )
        if request.screen and odd.other_unit[station]:
            fact += " It was left out, and takes their margins. Convert it, or set `screen` to false."
        yield fact


def _of_far_stations(given: FitInput) -> Iterator[str]:
    """A station is named only if it would lie among the others with its axes swapped."""
    grid = given.request.grid
    if grid.dimension != 2:
        return
    lone = lone_stations(given.points)
    for station in np.flatnonzero(lone).tolist():
        location = grid.locations[station]
        if cause := swapped_axes(given.space, given.points[~lone], location, grid.coordinates == "lonlat"):
            yield f"The station {quoted(grid.name(station))} lies far from all others. {cause}"


def _of_coded_covariates(request: FitRequest) -> Iterator[str]:
    for name, values in (request.covariates or {}).items():
        if (coded := surely_codes(values)).any():
            fact = f"{quoted(name)} is {values[coded][0]:g} at the stations {request.grid.names(coded)}."
            yield f"{fact} That looks like a code for a gap. Fill it in."
