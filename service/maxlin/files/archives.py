"""The members of gzip, tar and zip archives. They are unpacked in memory, and counted as they come."""

import bz2
import copy
import gzip
import io
import lzma
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

from maxlin.errors import RefusalError, listed, quoted
from maxlin.files.source import Source

Members = list[tuple[str, bytes]]

_PIECE = 2**20
"""So much is unpacked between two looks at the allowance."""
_LEAST_PIECE = 1024
"""A tiny file counts as this much, for the work that each file makes."""
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_LZMA_HEAD = struct.Struct("<4x5s")
"""In a zip, LZMA data begins with a version and a length, and then the coder's five bytes of settings."""
_UNKNOWN_SIZE = b"\xff" * 8
"""What follows those settings in an .lzma file."""


def members(source: Source) -> Members | None:
    """The names and contents of an archive's files; None for anything else, such as a zipped workbook."""
    try:
        return _members(source)
    except (RefusalError, MemoryError):
        raise
    except Exception as error:  # damage shows as almost any error, from ValueError to struct.error
        cause = quoted(str(error) or "it ends too soon", 99)
        detail = f"This archive cannot be unpacked: {cause}. Download or pack it again."
        raise source.unparsable("not_compressed", detail) from None


def is_zip(content: bytes) -> bool:
    return content.startswith(_ZIP)


def _members(source: Source) -> Members | None:
    content = source.content
    if content.startswith(b"\x1f\x8b"):
        file = gzip.GzipFile(fileobj=io.BytesIO(content))
        return [(source.filename.removesuffix(".gz"), _counted(source, _pieces(file)))]
    if content.startswith(b"ustar", 257):
        return _tar_members(source)
    return _zip_members(source) if is_zip(content) else None


def _pieces(file: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(file.read, _PIECE), b"")


def _counted(source: Source, pieces: Iterable[bytes]) -> bytes:
    """An archive may lie about its sizes, so the bytes are counted as they come."""
    kept = []
    for piece in pieces:
        source.allowance.take(max(len(piece), _LEAST_PIECE), source.name)
        kept.append(piece)
    return b"".join(kept)


def _pass_over_links(source: Source, names: list[str]) -> None:
    if names:
        message = f"{listed(names)} are links, and were passed over. Pack the files themselves."
        source.warn("files_skipped", message)


def _tar_members(source: Source) -> Members:
    with tarfile.open(fileobj=io.BytesIO(source.content), mode="r:") as archive:
        _pass_over_links(source, [member.name for member in archive if member.issym() or member.islnk()])
        files = ((member.name, archive.extractfile(member)) for member in archive if member.isfile())
        return sorted((name, _counted(source, _pieces(file))) for name, file in files if file)


def _zip_members(source: Source) -> Members | None:
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        if _WORKBOOK_PARTS & set(names):
            return None
        links = {name for name in names if _is_link(archive.getinfo(name))}
        _pass_over_links(source, sorted(links))
        files = (archive.getinfo(name) for name in names if name not in links)
        return [(file.filename, _counted(source, _zip_pieces(archive, file))) for file in files]


def _is_link(member: zipfile.ZipInfo) -> bool:
    """The upper half of a member's attributes is its Unix mode."""
    return stat.S_ISLNK(member.external_attr >> 16)


def _zip_pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """zipfile bounds what one read unpacks only for deflate, so the other methods are unpacked here."""
    if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return _pieces(archive.open(member))
    packed = _still_packed(archive, member)
    if member.compress_type == zipfile.ZIP_BZIP2:
        return _decompressed(bz2.BZ2Decompressor(), packed, member)
    if member.compress_type == zipfile.ZIP_LZMA:
        (settings,) = _LZMA_HEAD.unpack_from(packed)
        stream = settings + _UNKNOWN_SIZE + packed[_LZMA_HEAD.size :]
        return _decompressed(lzma.LZMADecompressor(lzma.FORMAT_ALONE), stream, member)
    raise zipfile.BadZipFile(f"compression method {member.compress_type} is not read; use deflate")


def _still_packed(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's bytes as they lie in the archive."""
    stored = copy.copy(member)
    stored.compress_type = zipfile.ZIP_STORED
    stored.file_size = member.compress_size
    del stored.CRC  # it is that of the unpacked bytes
    return archive.read(stored)


def _decompressed(
    decompressor: bz2.BZ2Decompressor | lzma.LZMADecompressor, packed: bytes, member: zipfile.ZipInfo
) -> Iterator[bytes]:
    """The pieces of a member, up to the size that it declares, since LZMA data need not mark its end."""
    checksum = 0
    left = member.file_size
    while left and not decompressor.eof and (piece := decompressor.decompress(packed, min(left, _PIECE))):
        packed = b""
        left -= len(piece)
        checksum = zlib.crc32(piece, checksum)
        yield piece
    if checksum != member.CRC:
        raise zipfile.BadZipFile(f"the checksum of {member.filename} is wrong")
