"""Files of readings and of places, matched to a model."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError, ignored_stations, listed, quoted, unknown_stations
from maxlin.files.history import read_table
from maxlin.files.joining import open_table
from maxlin.files.sites import Sites, read_places
from maxlin.files.source import Source
from maxlin.operations.tables import datums_among, matching_covariate, notes_of, source
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.options import TableOptions
from maxlin.schemas.replies import Note


class ReadingsFile(NamedTuple):
    values: Floats
    """In the model's order of stations; one row without its axis if the file has no times."""
    times: list[str] | None
    notes: list[Note]


class PlacesFile(NamedTuple):
    fields: dict[str, Any]
    """`at` and `covariates` of a request."""
    ids: list[str] | None
    notes: list[Note]


def readings_for(
    model: ModelDocument,
    content: Any,
    options: TableOptions,
    name: str = "readings",
    unknown: str | None = None,
) -> ReadingsFile:
    """`unknown` is the request's `unknown_stations`."""
    options = options.model_copy(update={"extremes": model.extremes or "maxima"})
    file = source(name, content, options)
    ids = model.grid.all_names
    table = read_table(file, None, ids, needs_times=name == "history")
    series = table.series
    position = {station: i for i, station in enumerate(ids)}
    known = np.isin(series.ids, ids)
    if others := [station for station in series.ids if station not in position]:
        if unknown != "ignore":
            raise file.error("unknown_station", unknown_stations(others, ids))
        file.warn("unknown_stations", ignored_stations(others))
    values = np.full((len(series.times.labels), len(ids)), np.nan)
    values[:, [position[station] for station in series.ids if station in position]] = series.table()[:, known]
    if absent := sorted(set(ids) - set(series.ids)):
        file.warn("stations_absent", f"{listed(absent)} are not in the file, and count as silent.")
    labels = [f"{label}Z" if series.times.zoned and "T" in label else label for label in series.times.labels]
    if "time" in table.roles.given or len(values) > 1:
        return ReadingsFile(values, labels, notes_of(file))
    return ReadingsFile(values[0], None, notes_of(file))


def places_for(
    model: ModelDocument, content: Any, options: TableOptions, wanted: Iterable[str]
) -> PlacesFile:
    """The places, with the `wanted` covariates. Without a file, they are the stations."""
    if content is None:
        return PlacesFile({"at": model.grid.locations}, model.grid.ids, [])
    file = source("places", content, options)
    return _matched(model, file, read_places(open_table(file)), wanted)


def _matched(model: ModelDocument, file: Source, sites: Sites, wanted: Iterable[str]) -> PlacesFile:
    """A file's sites, if they have the model's kind of coordinates and the `wanted` covariates."""
    lonlat = model.grid.coordinates == "lonlat"
    if sites.lonlat != lonlat or len(sites.axes) != model.grid.dimension:
        plain = f"{model.grid.dimension} plain coordinates, such as x and y"
        needed = "the columns lon and lat" if lonlat else plain
        detail = f"The places have {listed(sites.axes)}. Like the model's stations, they need {needed}."
        raise file.error("wrong_dimension", detail)
    covariates = {}
    for name in wanted:
        covariates[name] = sites.covariates[matching_covariate(name, list(sites.covariates), "/places")]
        if (gaps := np.isnan(covariates[name])).any():
            detail = f"Place number {gaps.argmax() + 1} has no {quoted(name)}. Fill it in."
            raise file.error("covariates_missing", detail)
    return PlacesFile({"at": sites.locations, "covariates": covariates or None}, sites.ids, notes_of(file))


def stations_for(
    model: ModelDocument, content: Any, options: TableOptions
) -> tuple[dict[str, Any], list[Note]]:
    """The stations in a file, as an update adds them."""
    file = source("places", content, options)
    sites = read_places(open_table(file))
    fields, ids, notes = _matched(model, file, sites, model.margins.covariate_values)
    if ids is None:
        raise InvalidError("ids_missing", "/add", "The new stations have no ids. Add a column `station`.")
    added = {"ids": ids, "locations": fields["at"], "covariates": fields["covariates"]}
    if model.tide is not None:
        added["datums"] = datums_among(sites.covariates)
    return added, notes
