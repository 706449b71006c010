"""Stations and places: where they are, and what else is known of them."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError, listed, quoted
from maxlin.files import headers
from maxlin.files.roles import Roles, is_constant_within
from maxlin.files.sheet import Column, read_sheet
from maxlin.files.source import Source


@dataclass
class Sites:
    ids: list[str] | None
    locations: Floats
    """[site][axis]."""
    axes: list[str]
    lonlat: bool
    covariates: dict[str, Floats]

    def chosen(self, ids: list[str], source: Source) -> "Sites":
        """Those of the stations file `source` that a history names, in its order."""
        index = {name: i for i, name in enumerate(self.ids or ())}
        if unknown := [name for name in ids if name not in index]:
            hint = "Add them, or check `station_column`; a spreadsheet may have dropped leading zeros."
            detail = f"The stations file lacks {listed(unknown)}, which the history has. {hint}"
            raise source.error("unknown_station", detail)
        rows = [index.pop(name) for name in ids]
        if index:
            source.warn("stations_unused", f"{listed(list(index))} are not in the history and were left out.")
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return Sites(ids, self.locations[rows], self.axes, self.lonlat, covariates)


def no_coordinates(roles: Roles, or_else: str = "") -> Exception:
    fact = f"None of the columns {roles.sheet.headers} is known as a coordinate."
    detail = f"{fact} Call them lon and lat, x and y, or position; or set `coordinate_columns`{or_else}."
    return roles.sheet.source.error("column_missing", detail)


def read_stations(source: Source) -> Sites:
    roles = Roles.of(read_sheet(source))
    coordinates, stations = roles.coordinates(), roles.station()
    if not coordinates[0]:
        raise no_coordinates(roles)
    if stations is None:
        detail = f"None of the columns {roles.sheet.headers} names the stations. Set `station_column`."
        raise source.error("column_missing", detail)
    roles.drop_bookkeeping()
    return sites_of(roles, stations, *coordinates)


def read_places(source: Source) -> Sites:
    """A place for each row, named or not."""
    roles = Roles.of(read_sheet(source))
    coordinates, names = roles.coordinates(), roles.station(by_option=False)
    if not coordinates[0]:
        raise no_coordinates(roles)
    roles.drop_bookkeeping()
    lines = roles.sheet.columns[0].lines
    numbered = Column("place", [str(n + 1) for n in range(len(lines))], np.arange(len(lines)), lines)
    sites = sites_of(roles, numbered, *coordinates)
    sites.ids = None if names is None else [names.texts[code] for code in names.codes.tolist()]
    return sites


def require_ids(source: Source, stations: Column) -> None:
    if "" in stations.texts:
        line = stations.line_of(stations.texts.index(""))
        fact = f"Line {line} has no station in column {quoted(stations.header)}."
        raise source.error("station_missing", f"{fact} Fill it in, or remove the row.")


def sites_of(roles: Roles, stations: Column, coordinates: list[Column], lonlat: bool) -> Sites:
    """One site for each station of a sheet, which may give it on many rows."""
    source, count = roles.sheet.source, len(stations.texts)
    require_ids(source, stations)
    points = np.stack([roles.numbers.read(column) for column in coordinates], axis=1)
    coded = np.isin(points, (-999, -9999, -99999)).all(axis=1) & (len(coordinates) > 1)
    known = np.flatnonzero(np.isfinite(points).all(axis=1) & ~coded)
    row, order = np.full(count, -1), known if source.options.moved == "last" else known[::-1]
    row[stations.codes[order]] = order  # the last assignment stays
    if (row < 0).any():
        station = int(row.argmin())
        detail = (
            f"Line {stations.line_of(station)}: {stations.header} {quoted(stations.texts[station])} has no "
            "coordinates. Fill them in."
        )
        raise source.error("coordinates_missing", detail)
    moved = known[(points[known] != points[row[stations.codes[known]]]).any(axis=1)]
    if len(moved):
        station = stations.codes[moved[0]]
        lines = sorted(stations.lines[[row[station], moved[0]]].tolist())
        fact = (
            f"Station {quoted(stations.texts[station])} is at two places, on lines {lines[0]} and {lines[1]}."
        )
        if source.options.moved == "error":
            raise source.error("station_moved", f"{fact} Correct one, or set `moved` to first or last.")
        source.warn(
            "station_moved", f"{fact} Stations that moved stand at their {source.options.moved} place."
        )
    covariates = {}
    for column in roles.rest:
        if roles.numbers.is_numeric(column) and is_constant_within(column, stations):
            values, own = _attribute(roles, column), np.full(count, np.nan)
            own[stations.codes[np.isfinite(values)]] = values[np.isfinite(values)]
            covariates[column.header] = own
    return Sites(
        stations.texts, points[row], [headers.key(c.header) for c in coordinates], lonlat, covariates
    )


def _attribute(roles: Roles, column: Column) -> Floats:
    """A column that nobody may need must not stop the rest from being read."""
    try:
        return roles.numbers.without_codes(roles.numbers.read(column), f"values of {quoted(column.header)}")
    except InvalidError as error:
        roles.sheet.source.warn("column_unread", f"{error} The column counts as empty.")
        return np.full(len(column.codes), np.nan)
