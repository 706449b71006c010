"""Warnings that name nonsense in a request, with its likely cause."""

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.margins.laws import RAREST, Standardised
from maxlin.compute.numerics.arrays import Bools, Floats, Ints
from maxlin.compute.numerics.geometry import Space, far_from, reach
from maxlin.compute.numerics.steps import Rows
from maxlin.compute.validation.plausibility import doubts
from maxlin.errors import MOST_NAMED, quoted
from maxlin.operations.clocks import Clock
from maxlin.operations.warnings import Warnings
from maxlin.schemas.margins import KNOWN_MARGINS
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.times import short_label

_ORDERS_OF_MAGNITUDE = 30
_LEAST_SHARE = 1 / 20
"""A covariate whose values span the first factor, such as an area, may go down to this share of the least."""


def of_readings(clock: Clock, rows: Rows, given: Standardised) -> None:
    """Warn of wild readings, of rows unlike the history, and of records. Minima are negated."""
    model = clock.model
    doubted = False
    if model.margins.family not in KNOWN_MARGINS:
        wild, unlike = doubts(model.network, rows.readings, rows.times, given.values)
        doubted = bool(wild.any() or unlike.any())
        if wild.any():
            clock.warnings.add("suspect_readings", _of_wild_readings(clock, rows, wild))
        if unlike.any():
            clock.warnings.add("unlike_history", _of_unlike_rows(clock, rows, unlike))
    if given.outlying is not None and given.outlying.any():
        stations = model.grid.names(given.outlying.any(axis=0))
        fact = f"Readings at or beyond an end point of their margins, at the stations {stations}."
        effect = f"A record counts as a 1 in {1 / RAREST:,.0f} event, and the station keeps its reading."
        remedy = "" if doubted else " If it is real, refit with it in the history."
        clock.warnings.add("beyond_end_point", f"{fact} {effect}{remedy}")


def _when(model: ModelDocument, rows: Rows, row: int) -> str:
    """Which of several rows is meant, to follow a noun."""
    if len(rows.times) == 1:
        return ""
    if np.isnan(rows.times[row]):
        return f" in row {row}"
    label = short_label(rows.times[row])
    return f" in {label.partition('-')[0] if model.step == 'P1Y' else label}"


def _of_wild_readings(clock: Clock, rows: Rows, wild: Bools) -> str:
    model = clock.model
    names = []
    for row, station in np.argwhere(wild)[:MOST_NAMED].tolist():
        value = model.network.orientation.outward(rows.readings[row])[station]
        names.append(f"{value:g} at {quoted(model.grid.name(station))}{_when(model, rows, row)}")
    fact = f"{wild.sum()} readings fit neither their station nor its neighbours: {', '.join(names)}."
    return f"{fact} {clock.why_wild}"


def _of_unlike_rows(clock: Clock, rows: Rows, unlike: Ints) -> str:
    first, *more = np.flatnonzero(unlike).tolist()
    side = "above" if unlike[first] * clock.model.sign > 0 else "below"
    others = f", as are those of {len(more)} more rows" if more else ""
    fact = f"The readings{_when(clock.model, rows, first)} are far {side} anything in the history{others}."
    too_extreme = "Check their unit: they may be in tenths, or in cm for m."
    return f"{fact} {too_extreme if unlike[first] > 0 else clock.why_too_ordinary}"


def of_places(warnings: Warnings, model: ModelDocument, locations: Floats, points: Floats) -> None:
    """Warn of places far beyond the network's spacing."""
    network = model.network
    if len(network.points) < 3 or not (far := far_from(network.points, points, reach(network.points))).any():
        return
    first = int(far.argmax())
    apart = KDTree(network.points).query(points[first])[0]
    distance = model.grid.distance_text(float(apart))
    fact = f"{far.sum()} of the places lie far from every station: number {first} is {distance} from one."
    cause = swapped_axes(network.space, network.points, locations[first], model.grid.coordinates == "lonlat")
    warnings.add("far_from_stations", f"{fact} {cause or 'Answers there say little.'}")


def swapped_axes(space: Space, points: Floats, location: Floats, lonlat: bool) -> str:
    """A sentence that says so, if a far location would be near with its two axes in the other order."""
    if len(location) != 2 or far_from(points, space.embed(location[None, ::-1]), reach(points))[0]:
        return ""
    return f"Its axes seem swapped: write {'[longitude, latitude]' if lonlat else '[x, y]'}."


def of_covariates(warnings: Warnings, known: dict[str, Floats], given: Floats) -> None:
    """Warn of covariates [place][covariate] further outside the stations' range than that range is wide."""
    faults = []
    for (name, stations), values in zip(known.items(), given.T, strict=True):
        low = stations.min()
        high = stations.max()
        least = _LEAST_SHARE * low if 0 < _ORDERS_OF_MAGNITUDE * low < high else 2 * low - high
        if (wrong := (values < least) | (values > 2 * high - low)).any():
            fact = f"{quoted(name)} is {values[wrong][0]:g} at place number {wrong.argmax()}"
            faults.append(f"{fact}, and the stations have {low:g} to {high:g}.")
    if faults:
        remedy = "Answers there are extrapolated. Look for a code for a gap, or another unit."
        warnings.add("covariate_out_of_range", " ".join([*faults[:MOST_NAMED], remedy]))
