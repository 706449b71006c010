"""Which sheets of a workbook count as files."""

from maxlin.errors import listed, quoted
from maxlin.files import archives, headers
from maxlin.files.binary.process import ReadingProcess
from maxlin.files.binary.workbooks import WORKBOOK, Worksheet
from maxlin.files.source import Source

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file that is no archive begins as a workbook does."""
    return content.startswith(_COMPOUND_FILE) or archives.is_zip(content)


def members(source: Source, process: ReadingProcess) -> archives.Members:
    """The name and the text of each sheet that holds a table."""
    wanted = source.options.sheet
    sheets: list[Worksheet] = process.read(source, WORKBOOK, wanted)
    names = [sheet.name for sheet in sheets]
    if wanted is not None and wanted not in names:
        detail = f"`sheet` is {quoted(wanted)}, which should be one of {listed(names, 14)}."
        raise source.error("unknown_sheet", detail)
    tables = _tables(source, sheets)
    if hidden := [sheet.name for sheet in sheets if _was_left_for_hidden(sheet, wanted)]:
        remedy = "Unhide a sheet to have it read, or name it with `sheet`."
        if not tables:
            raise source.error(
                "empty_table", f"No visible sheet holds a table, but {listed(hidden)} may. {remedy}"
            )
        source.warn("files_skipped", f"the hidden sheets {listed(hidden)} were passed over. {remedy}")
    if len(tables) == 1:
        return [(source.filename, tables[0].text)]
    return [(sheet.name, sheet.text) for sheet in tables]


def _was_left_for_hidden(sheet: Worksheet, wanted: str | None) -> bool:
    """Whether a sheet would have been read if it were visible."""
    return (
        sheet.hidden and sheet.name != wanted and (wanted is None or headers.names_station_list(sheet.name))
    )


def _tables(source: Source, sheets: list[Worksheet]) -> list[Worksheet]:
    """A sheet needs numbers, unless it is the only one or `sheet` names it."""
    tables = []
    for sheet in sheets:
        chosen = sheet.name == source.options.sheet or (len(sheets) == 1 and not sheet.hidden)
        if chosen or sheet.has_numbers:
            tables.append(sheet)
        elif sheet.text:
            source.warn(
                "files_skipped", f"the sheet {quoted(sheet.name)} has no numbers, and was passed over."
            )
    return tables
