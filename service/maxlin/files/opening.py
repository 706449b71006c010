"""From whatever was sent to tables: archives unpacked, and each file given to the reader of its kind."""

import gzip
import io
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from maxlin.errors import listed, quoted
from maxlin.files import agencies, frames, headers, netcdf
from maxlin.files.agencies.noaa_land import daily_columns
from maxlin.files.columns import Sheet
from maxlin.files.sheet import read_sheet
from maxlin.files.source import Source

_DEEPEST = 4
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/|~\$|Thumbs\.db|desktop\.ini)")
_NO_DATA = re.compile(
    r"\.(pdf|html?|xml|md|docx?|png|jpe?g|json|py|r|cd[23]|pt|log)$"
    r"|(^|/)(read_?me|licen[cs]e|sources\.|elements\.|metadaten_(?!geographie.*txt))",
    re.IGNORECASE,
)
"""What comes along in a folder or an archive. The last three are ECA&D's and the DWD's."""


def open_files(source: Source) -> tuple[list[Source], list[Source]]:
    """The single files within a source: those of readings, and the lists of stations among them."""
    files = list(_unpacked(source, 0))
    lists = [file for file in files if len(files) > 1 and headers.names_station_list(file.filename)]
    if source.name == "stations":
        return lists or files, []
    files = [file for file in files if file not in lists]
    if not files:
        raise source.error("empty_table", "No file here holds a table. Check the folder or the archive.")
    return files, lists


def _unpacked(source: Source, depth: int) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise source.unparsable("not_a_table", "Archives are nested too deep here. Unpack them first.")
    try:
        members = _members(source)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, RuntimeError) as error:
        detail = f"This archive cannot be unpacked: {quoted(error, 99)}. Download or pack it again."
        raise source.unparsable("not_compressed", detail) from None
    if members is None:
        yield source
        return
    members = [member for member in members if not _HIDDEN.search(member[0]) or len(members) == 1]
    if len(members) > 1 and (idle := [name for name, _ in members if _NO_DATA.search(name)]):
        source.warn("files_skipped", f"{listed(idle)} are no tables of readings, and were passed over.")
        members = [member for member in members if not _NO_DATA.search(member[0])]
    for name, content in members:
        yield from _unpacked(source.part(name, content, len(members) > 1), depth + 1)


def _members(source: Source) -> list[tuple[str, object]] | None:
    """The names and contents of what an archive, a workbook or a list holds; None for a single table."""
    content = source.content
    if not isinstance(content, bytes):
        return content if isinstance(content, list) else None
    if content.startswith(b"\x1f\x8b"):
        return [
            (source.filename.removesuffix(".gz"), _read(source, gzip.GzipFile(fileobj=io.BytesIO(content))))
        ]
    if content[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            files = ((member.name, tar.extractfile(member)) for member in tar if member.isfile())
            return sorted((name, _read(source, file)) for name, file in files if file)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
                return [(name, _read(source, archive.open(name))) for name in names]
    elif not content.startswith(b"\xd0\xcf\x11\xe0"):
        return None
    sheets = list(frames.workbook_sheets(source))
    return [(name if len(sheets) > 1 else source.filename, text) for name, text in sheets]


def _read(source: Source, file: IO[bytes] | gzip.GzipFile) -> bytes:
    """An archive may lie about its sizes, so the bytes are counted as they come."""
    parts = []
    while part := file.read(2**20):
        source.allowance.take(max(len(part), 1024), source.name)
        parts.append(part)
    return b"".join(parts)


def read_file(source: Source) -> Sheet:
    """The table of one file."""
    return daily_columns(_table(source))


def _table(source: Source) -> Sheet:
    content = source.content
    if not isinstance(content, bytes):
        return netcdf.read_dataset(source, content) if hasattr(content, "dims") else frames.read_frame(source)
    if content.startswith(b"PAR1"):
        return frames.read_parquet(source)
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return netcdf.read_netcdf(source)
    text = source.text()
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return agencies.read(source, text) or read_sheet(source, text)
