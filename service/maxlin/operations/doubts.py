"""Warnings that name nonsense in a request, with its likely cause."""

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.margins.laws import RAREST, Standardised
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Space, far_from, reach
from maxlin.compute.validation.plausibility import doubts
from maxlin.errors import quoted, rounded
from maxlin.operations.warnings import Warnings
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.times import as_label


def of_readings(
    warnings: Warnings, model: ModelDocument, readings: Floats, times: Floats, given: Standardised
) -> None:
    """Warn of wild readings, of rows unlike the history, and of records. Minima are negated."""
    records = np.zeros(readings.shape, bool) if given.outlying is None else given.outlying
    doubted = False
    if model.margins.family not in ("standard", "unit_frechet"):
        wild, unlike = doubts(model.network, readings, times, given.values)
        doubted = bool(wild.any() or unlike.any())

        def when(row: int) -> str:
            if len(readings) == 1 or np.isnan(times[row]):
                return f" in row {row}" * (len(readings) > 1)
            return f" in {as_label(times[row]).removesuffix('T00:00')[: 4 if model.step == 'P1Y' else None]}"

        if wild.any():
            cells = np.argwhere(wild)[:5].tolist()
            names = [
                f"{model.orientation.outward(readings[r])[s]:g} at {quoted(model.grid.name(s))}{when(r)}"
                for r, s in cells
            ]
            fact = f"{wild.sum()} readings fit neither their station nor its neighbours: {', '.join(names)}."
            remedy = "They may be codes for a gap, or in another unit. If so, send null in their place."
            warnings.add("suspect_readings", f"{fact} {remedy}")
        if unlike.any():
            row = int(np.flatnonzero(unlike)[0])
            side = "above" if unlike[row] * model.sign > 0 else "below"
            more = int(np.count_nonzero(unlike)) - 1
            others = f", as are those of {more} more rows" * (more > 0)
            fact = f"The readings{when(row)} are far {side} anything in the history{others}."
            warnings.add("unlike_history", f"{fact} {_likely_cause(model, unlike[row] > 0)}")
    if records.any():
        fact = (
            "Readings at or beyond an end point of their margins, at the stations "
            f"{model.grid.names(records.any(axis=0))}."
        )
        effect = f"A record counts as a 1 in {1 / RAREST:,.0f} event, and the station keeps its reading."
        remedy = "" if doubted else " If it is real, refit with it in the history."
        warnings.add("beyond_end_point", f"{fact} {effect}{remedy}")


def _likely_cause(model: ModelDocument, too_extreme: bool) -> str:
    if too_extreme:
        return "Check their unit: they may be in tenths, or in cm for m."
    if model.recurrence is not None:
        return "Check their unit, and that `times` gives their season."
    kind = model.extremes or "maxima"
    fact = (
        f"This model describes {'annual ' * (model.step == 'P1Y')}{kind}, and these look like ordinary "
        "readings."
    )
    return f"{fact} For those, fit a model to the raw series. Otherwise check their unit."


def of_places(warnings: Warnings, model: ModelDocument, locations: Floats, points: Floats) -> None:
    """Warn of places far beyond the network's spacing."""
    network = model.network
    if len(network.points) < 3 or not (far := far_from(network.points, points, reach(network.points))).any():
        return
    first = int(far.argmax())
    apart = KDTree(network.points).query(points[first])[0]
    unit = " km" * (model.grid.coordinates == "lonlat")
    fact = (
        f"{far.sum()} of the places lie far from every station: number {first} is "
        f"{rounded(float(apart))}{unit} from "
        "one."
    )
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
        # What spans orders of magnitude, such as an area, is never negative.
        least = low / 20 if 0 < 30 * low < high else 2 * low - high
        if (wrong := (values < least) | (values > 2 * high - low)).any():
            fact = f"{quoted(name)} is {values[wrong][0]:g} at place number {wrong.argmax()}"
            faults.append(f"{fact}, and the stations have {low:g} to {high:g}.")
    if faults:
        remedy = "Answers there are extrapolated. Look for a code for a gap, or another unit."
        warnings.add("covariate_out_of_range", " ".join([*faults[:3], remedy]))
