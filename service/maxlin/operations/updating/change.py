"""What an update asks for, checked against the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.sites import site_margins
from maxlin.compute.margins.uncertainty import SiteMargins
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.geometry import Places, first_repeat
from maxlin.compute.numerics.neighbours import nearest
from maxlin.errors import InvalidError, listed, quoted
from maxlin.operations import costs
from maxlin.operations.context import Context
from maxlin.schemas.base import validated
from maxlin.schemas.grid import Grid, as_points
from maxlin.schemas.requests import PlacesRequest
from maxlin.schemas.updating import NewStations, UpdateRequest

_FEWEST_KEPT = 2
_LENDERS = 4
"""A new station takes the mean of so many neighbours for each figure that has no rule of its own."""


@dataclass(frozen=True, eq=False)
class Change:
    """The kept stations keep their order, and the new ones follow them."""

    context: Context
    """Of the model before the change."""
    kept: Ints
    new: Places
    grid: Grid
    """After the change."""
    datums: Floats
    """Those of the new stations."""

    @classmethod
    def of(cls, request: UpdateRequest, context: Context) -> "Change":
        old = request.model.grid
        kept = _kept(request)
        ids = [(request.rename or {}).get(old.name(station), old.name(station)) for station in kept]
        _refuse_repeated(ids, "/rename")
        locations = as_points(old.locations)[kept]
        new = context.network.stations.take(kept[:0])
        if request.add is not None:
            ids += request.add.ids
            _refuse_repeated(ids, "/add/ids")
            context.budget.admit("stations", len(ids), "/add/ids")
            new = _places(request.add, context)
            locations = np.vstack([locations, as_points(request.add.locations)])
        shaped = locations.reshape(-1, *old.locations.shape[1:])
        grid = old.model_copy(update={"ids": ids, "locations": shaped})
        change = cls(context, kept, new, grid, _datums(request))
        if (repeat := first_repeat(change.points)) is not None:
            both = " and ".join(quoted(ids[station]) for station in sorted(repeat))
            detail = f"The stations {both} would stand at the same place. Rename the old one, or remove it."
            raise InvalidError("duplicate_location", "/add/locations", detail)
        return change

    @property
    def only_renames(self) -> bool:
        return len(self.points) == len(self.kept) == len(self.context.network.points)

    @cached_property
    def points(self) -> Floats:
        return np.vstack([self.context.network.points[self.kept], self.new.points])

    @cached_property
    def sites(self) -> SiteMargins:
        """The margins at the new stations, from all the old ones."""
        network = self.context.network
        places = self.new if len(self.new.points) else network.stations.take(self.kept[:1])
        found = site_margins(network.margins, self.context.model.uncertainty, network.points, places)
        return found.take(np.arange(len(self.new.points)))

    @cached_property
    def level_errors(self) -> Floats:
        """The standard errors with which the new stations' usual levels were carried to them."""
        uncertainty = self.context.model.uncertainty
        for_forecasts = self.sites.carried_error(0 if uncertainty is None else uncertainty.neighbour_share)
        return np.maximum(for_forecasts, self.sites.carried_error(0))

    @property
    def level_errors_in_spreads(self) -> Floats:
        return self.level_errors / self.context.network.margins.spreads(self.sites.parameters)

    def rows(self, old: Floats, new: Floats | None = None) -> Floats:
        """An array with a row for each station, after the change. New rows are their neighbours' unless
        given."""
        kept = old[self.kept]
        if new is None:
            new = kept[nearest(self.points[: len(kept)], self.new.points, _LENDERS)].mean(axis=1)
        return np.concatenate([kept, new])


def _kept(request: UpdateRequest) -> Ints:
    ids = request.model.grid.all_names
    removed = request.remove or []
    for field, names in (("/remove", removed), ("/rename", request.rename or {})):
        if unknown := sorted(set(names) - set(ids)):
            detail = f"The model has no station {listed(unknown)}. Its ids are {listed(ids)}."
            raise InvalidError("unknown_station", field, detail)
    if both := sorted(set(removed) & set(request.rename or {})):
        raise InvalidError("unused_field", "/rename", f"{listed(both)} would be removed too. Choose one.")
    kept = np.flatnonzero(~np.isin(ids, removed))
    if removed and len(kept) < _FEWEST_KEPT:
        detail = f"At least {_FEWEST_KEPT} of the model's stations must stay. Fit the new network instead."
        raise InvalidError("too_little_data", "/remove", detail)
    return kept


def _datums(request: UpdateRequest) -> Floats:
    added = request.add
    if added is None or added.datums is None:
        return np.zeros(0 if added is None else len(added.ids))
    if request.model.tide is None:
        raise InvalidError(
            "unused_field", "/add/datums", "Only a model with a tide takes datums. Remove them."
        )
    if len(added.datums) != len(added.ids):
        raise InvalidError("wrong_length", "/add/datums", f"Give one for each of the {len(added.ids)} ids.")
    return added.datums


def _refuse_repeated(ids: list[str], pointer: str) -> None:
    names, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        fact = f"The ids {listed(names[counts > 1].tolist())} would stand twice."
        raise InvalidError("duplicate_id", pointer, f"{fact} Choose others, or remove the old stations.")


def _places(added: NewStations, context: Context) -> Places:
    if len(added.ids) != len(added.locations):
        detail = f"There are {len(added.ids)} ids. Give one for each of the {len(added.locations)} locations."
        raise InvalidError("wrong_length", "/add/ids", detail)
    fields = {"model": context.model, "at": added.locations, "covariates": added.covariates}
    try:
        found = context.places(validated(PlacesRequest, fields), numbers_each=1)
    except InvalidError as error:
        pointer = error.faults[0].pointer.replace("/at", "/locations", 1)
        raise InvalidError(error.code, f"/add{pointer}", str(error)) from None
    context.budget.spend(costs.margin_errors(context.network, len(added.ids)), "/add", "Add fewer at a time.")
    return found.embedded
