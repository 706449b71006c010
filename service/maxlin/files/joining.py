"""Several files as one table."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from maxlin.errors import listed
from maxlin.files import headers, preamble, units
from maxlin.files.columns import Column, Sheet, stacked
from maxlin.files.known_ids import KnownIds
from maxlin.files.lone_station import name_its_station
from maxlin.files.opening import open_files, read_file
from maxlin.files.rows import apply_where, drop_totals
from maxlin.files.source import LINES_A_FILE, Source


def open_table(source: Source) -> Sheet:
    """All of a source's files of stations or places as one table."""
    return joined_files(source, open_files(source)[0])


def joined_files(source: Source, files: Sequence[Source]) -> Sheet:
    """Files of stations or places as one table."""
    return _joined(source, [read_file(file) for file in files], lambda header: False)


def joined_readings(source: Source, files: Sequence[Source], known: KnownIds) -> Sheet:
    """Files of readings as one table, with the rows that `where` keeps."""
    sheets = [sheet for sheet in map(read_file, files) if len(sheet.lines)]
    apply_where(sheets)
    sheets = [sheet for sheet in sheets if len(sheet.lines)]
    lone = []
    for sheet in sheets:
        drop_totals(sheet, known)
        if name_its_station(sheet, known):
            lone.append(sheet)
    if any(sheet.source.options.value_column for sheet in sheets):
        _head_named_readings_alike(source, sheets)
    else:
        _head_only_readings_alike(source, lone, known)
    return _joined(source, sheets, _kept_to_own_rows(sheets, known))


def _head_named_readings_alike(source: Source, sheets: Sequence[Sheet]) -> None:
    """Join the columns that `value_column` means in each file, whatever unit each has."""
    names = [sheet.source.options.value_column for sheet in sheets]
    found = [sheet.get(name) for sheet, name in zip(sheets, names, strict=True)]
    model = next(filter(None, found), None)
    if model is None:
        return
    lacking = []
    for sheet, name, column in zip(sheets, names, found, strict=True):
        if column := column or sheet.get(name and units.split(name).name):
            column.rename(model.header)
        else:
            lacking.append(sheet.source.filename)
    if lacking:
        fact = f"the files {listed(lacking)} have no column {listed([model.header])}, and give no readings."
        source.warn("column_absent", f"{fact} Check their headers and `value_column`.")


def _head_only_readings_alike(source: Source, lone: Sequence[Sheet], known: KnownIds) -> None:
    """Files of one station and one quantity may each head it in their own way, as with the station's id."""
    free = [[column for column in sheet.columns if _may_hold_readings(column)] for sheet in lone]
    if not free or any(len(columns) != 1 for columns in free):
        return
    readings = [column for (column,) in free]
    named = {headers.stem(c.header): c.header for c in readings if not known.find(c.header)}
    if len(named) > 1:
        message = f"the files' columns {listed(list(named.values()))} were taken as one quantity."
        source.warn("columns_joined", message)
    for column in readings:
        column.rename(readings[0].header)


def _may_hold_readings(column: Column) -> bool:
    header = column.header
    return not (headers.role(header)[0] or headers.describes_station(header))


def _kept_to_own_rows(sheets: Sequence[Sheet], known: KnownIds) -> Callable[[str], bool]:
    """The test of a header whose column is not padded to the rows of the files that lack it.

    With a column for each of many files, padding would take memory by the square of their number. Those
    are the stations' columns of a wide table, and flags.
    """
    names = list({column.header.casefold(): column.header for s in sheets for column in s.columns}.values())
    respelt = known.respelt(names)
    stations = {name.casefold() for name in names if name in known or name in respelt}
    chosen = {headers.key(name) for sheet in sheets[:1] for name in sheet.source.options.columns}

    def is_kept(header: str) -> bool:
        if headers.key(header) in chosen:
            return False
        is_station = len(stations) > 1 and header.casefold() in stations
        return is_station or headers.role(header)[0] == "remark"

    return is_kept


def _by_name(sheet: Sheet) -> dict[str, Column]:
    """A file's columns under the names by which they join those of other files."""
    for name_of in (headers.shared_name, str.casefold):
        columns = {name_of(column.header): column for column in sheet.columns}
        if len(columns) == len(sheet.columns):
            return columns
    raise sheet.source.error("wrong_header", "Two columns have the same header. Rename one.")


def _joined(source: Source, sheets: Sequence[Sheet], keeps_own_rows: Callable[[str], bool]) -> Sheet:
    """The rows of several files as one table. A column that a file lacks is empty there."""
    if not sheets:
        raise source.error("empty_table", "No file has any such readings. Check `value_column`.")
    source.options = sheets[0].source.options
    source.encoding = sheets[0].source.encoding
    stated = [preamble.stated(sheet.preamble) for sheet in sheets]
    if len(sheets) == 1:
        return replace(sheets[0], source=source, stated=stated)
    source.files = [sheet.source.filename for sheet in sheets]
    lines = np.concatenate([sheet.lines + file * LINES_A_FILE for file, sheet in enumerate(sheets)])
    starts = np.cumsum([0, *(len(sheet.lines) for sheet in sheets)])
    parts: dict[str, dict[int, Column]] = defaultdict(dict)
    for file, sheet in enumerate(sheets):
        for name, column in _by_name(sheet).items():
            parts[name][file] = column
    columns: list[Column] = []
    for by_file in parts.values():
        header = by_file[max(by_file)].header
        column = stacked(header, list(by_file.values()), lines)
        column.files = source.files
        column.headings = {file: part.heading for file, part in by_file.items()}
        if len(by_file) < len(sheets):
            column.rows = np.concatenate([np.arange(starts[file], starts[file + 1]) for file in by_file])
            column.lines = lines[column.rows]
        # The first column stands for the table's rows.
        columns.append(column if columns and keeps_own_rows(header) else column.padded(lines))
    return Sheet(source, sheets[0].delimiter, columns, stated=stated)
