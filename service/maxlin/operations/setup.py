"""The steps that the routes share: from a request to a network, places, readings and weights."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maxlin.compute.dnorms.base import Reach
from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.margins.between_stations import Kriged
from maxlin.compute.margins.laws import RAREST, RATE, Standardised
from maxlin.compute.maxlinear.bandwidth import least_mse_bandwidth
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, has_any
from maxlin.compute.numerics.geometry import Places, station_at
from maxlin.errors import InvalidError, listed, quoted
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.schemas.arrays import first
from maxlin.schemas.base import Under, mistake
from maxlin.schemas.grid import Raster, Readings, as_points, check_locations
from maxlin.schemas.methods import (
    CustomMethod,
    GeneralMethod,
    KernelMethod,
    Method,
    SegmentMethod,
    default_method,
)
from maxlin.schemas.model import Model
from maxlin.schemas.replies import Layout, Note
from maxlin.schemas.requests import PlacesRequest

FEWER = "Ask for fewer places or rows at a time."


@dataclass
class Setup:
    """A model at work on one request."""

    model: Model
    budget: Budget
    network: Network = field(init=False)
    notes: list[Note] = field(default_factory=list)
    locations: Floats = field(init=False)
    """Of the places, [place][axis]."""

    def __post_init__(self) -> None:
        self.budget.admit_stations(len(self.model.grid.locations), "/model/grid/locations")
        with Under("model"):
            self.network = self.model.network

    def warn(self, code: str, message: str) -> None:
        self.notes.append(Note(code=code, message=message))

    def layout(self, columns: dict[str, Any], *axes: str) -> Layout:
        return Layout(self.locations, self.model.grid.coordinates == "lonlat", axes, columns)

    def places(self, request: PlacesRequest, numbers_each: float, with_margins: bool = True) -> Places:
        """The request's places, each of which puts that many numbers into the reply."""
        grid, at = self.model.grid, request.at
        with Under("at"):
            count = at.size(grid.dimension) if isinstance(at, Raster) else len(at)
            self.budget.hold(min(count, 10**18) * max(numbers_each, grid.dimension / 3), "/at")
            self.locations = at.locations(grid.dimension) if isinstance(at, Raster) else as_points(at)
            if self.locations.shape[1] != grid.dimension:
                form = "a number" if grid.dimension == 1 else f"a list of {grid.dimension} coordinates"
                raise mistake("wrong_dimension", f"Give each place as {form}, like the stations.")
            check_locations(self.locations, grid.coordinates)
        points, spread = self.network.space.embed(self.locations), self.network.margins.spread
        if not with_margins:
            return Places(points)
        if isinstance(spread, Kriged):
            self.budget.admit_joint(len(spread.stations), "/model/margins/between")
        self.budget.spend(costs.margins(self.network, count), "/at", FEWER)
        return Places(points, self._covariates(request.covariates or {}, points))

    def _covariates(self, given: dict[str, Floats], points: Floats) -> Floats | None:
        known = self.model.margins.covariate_values
        if not known and not given:
            return None
        with Under("covariates"):
            for name, values in given.items():
                if name not in known:
                    raise mistake(
                        "unknown_covariate", f"The model has no covariate {quoted(name)}. Remove it.", name
                    )
                if len(values) != len(points):
                    raise mistake(
                        "wrong_length", f"Give one value for each of the {len(points)} places.", name
                    )
            own, lacking = (
                station_at(self.network.points, points),
                [name for name in known if name not in given],
            )
            if lacking and (own < 0).any():
                detail = (
                    f"The margins depend on {listed(lacking)}. Give a value for each place in `covariates`."
                )
                raise mistake("covariates_missing", detail)
        return np.column_stack([given.get(name, values[own]) for name, values in known.items()])

    def rows(self, readings: Readings, name: str) -> Floats:
        """[row][station] from the request's field of that name."""
        self.budget.hold(len(readings) * len(self.network.points), f"/{name}")
        with Under(name):
            table = readings.table(self.model.grid)
        if has_any(silent := np.isnan(table)) and has_any(empty := silent.min(axis=1)):
            which = (
                f"{empty.sum()} of the rows, first in row {empty.argmax()}" if readings.many else "this row"
            )
            self.warn("no_readings", f"Every station is silent in {which}, so the answers there are null.")
        return table

    def readings(self, readings: Readings, name: str = "values") -> Floats:
        table = self.rows(readings, name)
        wrong, remedy = self.model.margins.impossible(table)
        if has_any(wrong):
            with Under(name):
                row, station = first(wrong)
                raise mistake("outside_margins", remedy, *readings.path(row, station, self.model.grid))
        return table

    def warn_of_records(self, given: Standardised) -> None:
        if given.outlying is not None:
            self.warn(
                "beyond_end_point",
                "Readings at or beyond an end point of their margins, at the stations "
                f"{self.model.grid.names(given.outlying.any(axis=0))}. "
                f"A record counts as a 1 in {1 / RAREST:,.0f} event, and the station keeps its reading. "
                "Refit with it in the history.",
            )

    def warn_if_blind_to_distance(self, what: str) -> None:
        if any(family.reach is Reach.ANY for family in self.network.dependence.families):
            self.warn(
                "distance_ignored",
                f"This family ignores distance, so {what} does not improve near a station. For one that "
                "does, "
                "use brown_resnick, smith or extremal_t.",
            )

    def warn_if_not_finite(self, values: Floats, explained: Bools | bool = False) -> None:
        """Nulls, and a warning, for what overflowed. `explained` marks nulls that have their warning."""
        if has_any(lost := ~np.isfinite(values)) and has_any(lost := lost & np.logical_not(explained)):
            values[lost] = np.nan
            self.warn(
                "undefined",
                f"{lost.sum()} figures are null: they lie beyond what the margins or the arithmetic can "
                "express.",
            )

    def mse_threshold(self, given: float | None) -> float | None:
        margins = self.network.margins
        if not margins.pareto and given is not None:
            detail = (
                "Only a Pareto process has a conditional MSE. Remove this, or set model.process to "
                "generalized_pareto."
            )
            raise InvalidError("unused_field", "/threshold", detail)
        if margins.pareto and given is None:
            if not margins.censors:
                detail = (
                    "A Pareto process's MSE is conditional. Give a threshold c < 0 on the standard scale, "
                    "such as -0.05."
                )
                raise InvalidError("threshold_missing", "/threshold", detail)
            return -float(margins.parameters[RATE].min())
        return given

    def scheme(self, asked: Method | None, places: int) -> tuple[Method, Scheme]:
        """The method as the reply states it, and its scheme."""
        method = asked or default_method(self.model.grid.dimension)
        if isinstance(method, KernelMethod) and method.bandwidth is None:
            method = self._with_bandwidth(method)
        with Under("method"):
            scheme = method.build(self.network)
            if isinstance(method, CustomMethod):
                if method.weights is not None and len(method.weights) != places:
                    raise mistake("wrong_length", f"Give one row for each of the {places} places.", "weights")
                method = method.model_copy(update={"weights": None})
        return method, scheme

    def _with_bandwidth(self, method: KernelMethod) -> KernelMethod:
        family = self.network.dependence.process("Choosing the bandwidth by its MSE")

        def given(bandwidth: float) -> KernelMethod:
            return method.model_copy(update={"bandwidth": bandwidth})

        def scheme_for(bandwidth: float) -> Scheme:
            scheme = given(bandwidth).build(self.network)
            seconds = costs.bandwidth_trial(scheme, self.network, family)
            self.budget.spend(seconds, "/method", "Give a bandwidth, or a few neighbours.")
            return scheme

        return given(least_mse_bandwidth(family, self.network.points, scheme_for))

    def divisor(self, method: Method) -> Dependence | None:
        """The norms by which the method divides its raw weights."""
        if isinstance(method, SegmentMethod) and method.norm is not None:
            with Under("method", "norm"):
                return self.model.bind(method.norm, self.network.points)
        return None if isinstance(method, GeneralMethod) and not method.normalise else self.network.dependence
