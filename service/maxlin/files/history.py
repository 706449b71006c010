"""A history, or today's readings, from a table in any of the usual layouts."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from maxlin.errors import listed
from maxlin.files import headers
from maxlin.files.columns import Column, Sheet, joined_sheets
from maxlin.files.known_ids import KnownIds
from maxlin.files.lone_station import name_its_station
from maxlin.files.opening import open_files, read_file
from maxlin.files.roles import Roles
from maxlin.files.rows import apply_where, drop_totals
from maxlin.files.series import Series, block_extremes, by_year_if_annual, without_repeats
from maxlin.files.sites import Sites, StationList, no_coordinates, require_ids, sites_of
from maxlin.files.source import Options, Source
from maxlin.files.times import Times, joined, read_times

Layout = Literal["long", "wide", "row_per_station"]


@dataclass
class ParsedTable:
    series: Series
    sites: Sites | None
    """If the file itself gives coordinates."""
    layout: Layout
    roles: Roles


def open_table(source: Source, files: list[Source] | None = None, known: KnownIds | None = None) -> Sheet:
    """All of a source's files as one table. With `known` ids, they are files of readings."""
    sheets, lone = [], []
    for file in open_files(source)[0] if files is None else files:
        sheet = read_file(file)
        if known is not None and len(sheet.lines):
            apply_where(sheet)
            drop_totals(sheet, known)
            if name_its_station(sheet, known):
                lone.append([column for column in sheet.columns if not _describes(column.header)])
        sheets += [sheet] * bool(len(sheet.lines))
    if not sheets:
        raise source.error("empty_table", "No file has any such readings. Check `value_column`.")
    if lone and all(len(columns) == 1 for columns in lone) and not source.options.value_column:
        _head_alike(source, [column for (column,) in lone], known)
    return joined_sheets(source, sheets)


def _head_alike(source: Source, readings: list[Column], known: KnownIds | None) -> None:
    """Each file may head its readings in a way of its own, as with its station's id, but not in its own
    unit."""
    named = {headers.key(c.header): c.header for c in readings if not (known and known.find(c.header))}
    units = {
        unit.casefold(): c.header for c in readings for unit in re.findall(r"[(\[] *(\D.*?) *[)\]]", c.header)
    }
    if len(units) > 1:
        detail = f"The files' readings are headed {listed(list(units.values()))}. Bring them to one unit."
        raise source.error("mixed_units", detail)
    if len(named) > 1:
        source.warn(
            "columns_joined", f"the files' columns {listed(list(named.values()))} were taken as one quantity."
        )
    for column in readings[1:]:
        column.header = readings[0].header


def _describes(header: str) -> bool:
    return bool(headers.role(header)[0]) or headers.describes_station(header)


def read_history(history: Source, stations: Source | None) -> tuple[ParsedTable, Sites]:
    """A history with its stations: from a stations file, from one among its files, or from its own
    columns."""
    (files, lists), listing = open_files(history), None
    if stations is not None:
        listing = StationList(open_table(stations))
    elif lists:
        lists = [replace(file, name="stations", options=for_stations(history.options)) for file in lists]
        listing = StationList(open_table(replace(lists[0], among_others=False), lists))
    table = read_table(
        history, files, listing.ids if listing else [], needs_times=True, own_sites=not listing
    )
    sites = listing.chosen(table.series.ids) if listing else table.sites
    assert sites is not None
    return table, sites


def for_stations(options: Options) -> Options:
    """The options without those that describe the file of readings alone."""
    return replace(options, header_line=None, where=None, sheet=None, value_column=None)


def read_table(
    source: Source,
    files: list[Source] | None,
    known_ids: list[str],
    needs_times: bool,
    own_sites: bool = False,
) -> ParsedTable:
    """A header among `known_ids` is a station's column, whatever else it could mean."""
    known = KnownIds(known_ids)
    roles = Roles.of(open_table(source, files, known))
    spellings = known.respelt([column.header for column in roles.rest])
    for column in roles.rest:
        column.header = spellings.get(column.header, column.header)
    named = [column for column in roles.rest if column.header in known]
    wide = bool(named) and (len(named) > 1 or len(known) == 1)
    roles.rest = [column for column in roles.rest if not (wide and column.header in known)]
    time = roles.time()
    if time and not wide:
        roles.drop_row_numbers()
    stations = None if wide else roles.station()
    if stations is None and own_sites:
        detail = (
            f"None of the columns {roles.sheet.headers} names the stations. For a wide table, send a "
            "stations file with the coordinates; for a long one, set `station_column`."
        )
        raise source.error("stations_missing", detail)
    if stations is None:
        table = _wide(roles, named if wide else [], time, needs_times)
    else:
        require_ids(source, stations)
        spellings = known.respelt(stations.texts)
        stations.rewrite(lambda name: spellings.get(name, name))
        coordinates = roles.coordinates() if own_sites else ([], False)
        if own_sites and not coordinates[0]:
            raise no_coordinates(roles, "; or send a stations file")
        table = _by_station(roles, stations, time, needs_times)
        if own_sites:
            table.sites = sites_of(roles, stations, *coordinates)
    series = replace(table.series, values=roles.numbers.without_codes(table.series.values))
    if needs_times and not np.isfinite(series.values).any():
        raise source.error("empty_table", "Every reading is a gap. Check `value_column` and `missing`.")
    if respelt := [
        f"{name} as {spelt}" for name, spelt in spellings.items() if name.casefold() != spelt.casefold()
    ]:
        source.warn("ids_matched", f"ids were matched across their spellings: {listed(respelt, 3)}.")
    others = [column for column in roles.rest if table.layout == "long"]
    table.series = (block_extremes if source.options.block else without_repeats)(source, series, others)
    if needs_times and not source.options.block:
        table.series = by_year_if_annual(source, table.series)
    return table


def _no_times(roles: Roles) -> Exception:
    detail = f"None of the columns {roles.sheet.headers} is known as the time. Set `time_column`."
    return roles.sheet.source.error("column_missing", detail)


def _by_station(roles: Roles, stations: Column, time: list[Column], needs_times: bool) -> ParsedTable:
    source, lines = roles.sheet.source, stations.lines
    roles.drop_bookkeeping()
    dated = [column for column in roles.rest if re.match(r"\d{4}|\d\d?[./-]\d", column.header)]
    if not time and len(dated) > 1:
        titles = [column.header for column in roles.take("value", dated)]
        names = Column("header", titles, np.arange(len(dated)), np.ones(len(dated), int))
        times = read_times(source, names)
        values = np.concatenate([roles.numbers.read(column) for column in dated])
        times = times._replace(codes=np.repeat(times.codes, len(lines)))
        series = Series(
            stations.texts, np.tile(stations.codes, len(dated)), times, values, np.tile(lines, len(dated))
        )
        return ParsedTable(series, None, "row_per_station", roles)
    if not time and needs_times:
        raise _no_times(roles)
    times = read_times(source, joined(time)) if time else Times([""], np.zeros(len(lines), int))
    times = _by_year_if_annual(roles, stations, times)
    values = roles.numbers.read(roles.value(stations))
    return ParsedTable(Series(stations.texts, stations.codes, times, values, lines), None, "long", roles)


def _by_year_if_annual(roles: Roles, stations: Column, times: Times) -> Times:
    """Annual maxima often come with the date on which each fell. It is the year that lines them up."""
    source = roles.sheet.source
    years = [column for column in roles.sheet.columns if headers.role(column.header)[0] == "year"]
    if (
        source.options.time_column
        or len(times.labels) > 100_000
        or len(years) != 1
        or not 1 < len(years[0].texts) < len(times.labels)
    ):
        return times
    if len(np.unique(years[0].codes.astype(np.int64) * len(stations.texts) + stations.codes)) < len(
        times.codes
    ):
        return times
    message = "each station has one reading a year, so the year is its time. `time_column` changes that."
    source.warn("times_by_year", message)
    roles.given["time"] = [years[0].header]
    return read_times(source, years[0])


def _wide(roles: Roles, named: list[Column], time: list[Column], needs_times: bool) -> ParsedTable:
    source, first = roles.sheet.source, roles.sheet.columns[0]
    if not time and first in roles.rest and (not first.header or (needs_times and named)):
        time = roles.take("time", [first])
    if not time and needs_times:
        raise _no_times(roles)
    roles.drop_bookkeeping()
    if words := [c.header for c in roles.rest if named and not roles.numbers.is_numeric(c)]:
        message = f"the columns {listed(words)} are neither stations nor numbers, and were left out."
        source.warn("columns_ignored", message)
    chosen = {*named, *(column for column in roles.rest if column.header not in words)}
    columns = roles.take("value", [column for column in roles.sheet.columns if column in chosen])
    ids = [column.header for column in columns]
    if len(set(ids)) < len(ids) or not ids:
        twice = [name for name, count in Counter(ids).items() if count > 1]
        fact = f"{listed(twice)} heads two columns" if twice else "No column holds a station's readings"
        raise source.error("wrong_header", f"{fact}. Give each station one column.")
    count = len(first.lines)
    numbered = Times([str(row) for row in range(count)], np.arange(count))
    times = read_times(source, joined(time)) if time else numbered
    values = np.concatenate([roles.numbers.read(column) for column in columns])
    times = times._replace(codes=np.tile(times.codes, len(ids)))
    series = Series(ids, np.repeat(np.arange(len(ids)), count), times, values, np.tile(first.lines, len(ids)))
    return ParsedTable(series, None, "wide", roles)
