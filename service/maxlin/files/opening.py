"""From whatever was sent to tables: archives unpacked, and each file given to the reader of its kind."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from maxlin.errors import listed
from maxlin.extras import need
from maxlin.files import agencies, archives, frames, headers, netcdf, workbooks
from maxlin.files.agencies.noaa_land import daily_columns
from maxlin.files.binary.netcdf import is_netcdf
from maxlin.files.binary.parquet import PARQUET, ParquetTable
from maxlin.files.binary.process import ReadingProcess
from maxlin.files.columns import Sheet
from maxlin.files.markup import refuse_markup
from maxlin.files.sheet import read_sheet
from maxlin.files.source import Source

_DEEPEST = 4
"""Enough for a workbook in a gzipped tar among several files."""
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/|~\$|Thumbs\.db|desktop\.ini)")
_NO_DATA = re.compile(
    r"\.(pdf|html?|xml|md|docx?|png|jpe?g|json|py|r|cd[23]|pt|log)$"
    r"|(^|/)(read_?me|licen[cs]e|sources\.|elements\.|metadaten_(?!geographie.*txt))",
    re.IGNORECASE,
)
"""What comes along in a folder or an archive. The last three are ECA&D's and the DWD's."""


def open_files(source: Source) -> tuple[list[Source], list[Source]]:
    """The single files within a source: those of readings, and the lists of stations among them."""
    with ReadingProcess() as process:
        files = list(_unpacked(source, process, 0))
    lists = [file for file in files if len(files) > 1 and headers.names_station_list(file.filename)]
    if source.name == "stations":
        return lists or files, []
    files = [file for file in files if file not in lists]
    if not files:
        raise source.error("empty_table", "No file here holds a table. Check the folder or the archive.")
    return files, lists


def _unpacked(source: Source, process: ReadingProcess, depth: int) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise source.unparsable("not_a_table", "Archives are nested too deep here. Unpack them first.")
    members = _members(source, process)
    if members is None:
        yield _opened(source, process)
        return
    members = [member for member in members if not _HIDDEN.search(member[0]) or len(members) == 1]
    if len(members) > 1 and (idle := [name for name, _ in members if _NO_DATA.search(name)]):
        source.warn("files_skipped", f"{listed(idle)} are no tables of readings, and were passed over.")
        members = [member for member in members if not _NO_DATA.search(member[0])]
        if not members and not source.among_others:
            fact = f"No file here holds a table: documents, XML and JSON are not read ({listed(idle)})."
            raise source.error("empty_table", f"{fact} Send the data as CSV.")
    for name, content in members:
        yield from _unpacked(source.part(name, content, len(members) > 1), process, depth + 1)


def _members(source: Source, process: ReadingProcess) -> Sequence[tuple[str, object]] | None:
    """The names and contents of what an archive, a workbook or a list holds; None for a single table."""
    content = source.content
    if not isinstance(content, bytes):
        return content if isinstance(content, list) else None
    members = archives.members(source)
    if members is None and workbooks.is_workbook(content):
        return workbooks.members(source, process)
    return members


def _opened(source: Source, process: ReadingProcess) -> Source:
    """A binary file with its content in memory, as a table or a dataset. Any other is left as it is."""
    if not isinstance(source.content, bytes):
        return source
    if source.content.startswith(b"PAR1"):
        need("pyarrow.parquet", "Reading Parquet")
        return replace(source, content=process.read(source, PARQUET))
    if is_netcdf(source.content):
        return replace(source, content=netcdf.open_netcdf(source, process))
    return source


def read_file(source: Source) -> Sheet:
    """The table of one of the files that `open_files` gives."""
    return daily_columns(_table(source))


def _table(source: Source) -> Sheet:
    content = source.content
    if isinstance(content, ParquetTable):
        return frames.read_parquet(source, content.table)
    if not isinstance(content, bytes):
        return netcdf.read_dataset(source, content) if hasattr(content, "dims") else frames.read_frame(source)
    text = source.text()
    refuse_markup(source, text)
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return agencies.read(source, text) or read_sheet(source, text)
