"""From a request's bytes to what an operation takes. Size is checked before memory is spent."""

import re
import zlib
from typing import Any

import numpy as np
import orjson
from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from maxlin.compute.numerics.arrays import blocks
from maxlin.errors import InvalidError, MediaTypeError, TooLargeError, UnparsableError, quoted
from maxlin.settings import Settings

MULTIPART = "multipart/form-data"
TABLE_TYPES = (
    "text/csv",
    "text/plain",
    "text/tab-separated-values",
    "application/csv",
    "application/vnd.ms-excel",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "application/vnd.apache.parquet",
    "application/netcdf",
    "application/x-netcdf",
    "application/zip",
    "application/gzip",
    "application/octet-stream",
    MULTIPART,
)

_WINDOW_BITS = {"gzip": 16 + zlib.MAX_WBITS, "x-gzip": 16 + zlib.MAX_WBITS, "deflate": zlib.MAX_WBITS}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}":'))
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")] = 1
_NESTING[list(b"]}")] = -1


def too_long(settings: Settings) -> TooLargeError:
    fact = f"The body is over {settings.max_body_bytes:,} bytes (MAXLIN_MAX_BODY_BYTES)."
    detail = f"{fact} Split the request, or give `at` as a raster."
    return TooLargeError("body_too_large", "", detail)


def decompressed(body: bytes, coding: str, settings: Settings) -> bytes:
    if coding in ("", "identity"):
        return body
    if coding not in _WINDOW_BITS:
        detail = f"The Content-Encoding {quoted(coding)} is not read. Use gzip, deflate or none."
        raise MediaTypeError("unsupported_encoding", "", detail)
    stream = zlib.decompressobj(_WINDOW_BITS[coding])
    try:
        plain = stream.decompress(body, settings.max_body_bytes + 1)
    except zlib.error:
        plain = b""
    if len(plain) > settings.max_body_bytes:
        raise too_long(settings)
    if not stream.eof or stream.unused_data:
        detail = f"The body is not one whole {coding} stream. Compress it again, or drop Content-Encoding."
        raise UnparsableError("not_compressed", "", detail)
    return plain


def json_document(body: bytes, settings: Settings) -> Any:
    _check_structure(body, settings)
    try:
        return orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        if (
            re.search("NaN|Infinity", error.doc[max(error.pos - 1, 0) : error.pos + 9])
            or "infinity" in error.msg
        ):
            fact = f"JSON has no NaN or Infinity ({where})."
            detail = f"{fact} Write null for a silent station, and finite numbers elsewhere."
            raise UnparsableError("not_finite", "", detail) from None
        if "memory" in error.msg:
            raise MemoryError from None
        detail = f"The body is not JSON: {error.msg} ({where}). Correct it there."
        raise UnparsableError("not_json", "", detail) from None


def _check_structure(body: bytes, settings: Settings) -> None:
    """Parsing turns two bytes into an object of fifty, so the objects are counted first."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks, commas = _marks(body)
    containers = marks.count(b"[") + marks.count(b"{")
    weight = commas + 2 * containers + marks.count(b'"') + 4 * marks.count(b":")
    if weight > settings.max_body_numbers or len(marks) > 2 * settings.max_body_numbers:
        detail = (
            f"The body holds more than {settings.max_body_numbers:,} numbers' worth "
            "(MAXLIN_MAX_BODY_NUMBERS). Split the request, or give `at` as a raster."
        )
        raise TooLargeError("too_many_numbers", "", detail)
    # orjson crashes when it is refused memory, so what it will need is asked for first, and given back.
    np.empty(12 * len(body) + 40 * weight, np.uint8)
    if containers > settings.max_depth:
        codes = np.frombuffer(marks, np.uint8)
        in_text = np.logical_xor.accumulate(codes == ord('"'))
        if np.cumsum(_NESTING[codes[~in_text]], dtype=np.int32).max(initial=0) > settings.max_depth:
            fact = f"The body is nested over {settings.max_depth} deep (MAXLIN_MAX_DEPTH)."
            detail = f"{fact} No field needs that; see /docs."
            raise TooLargeError("nested_too_deep", "", detail)


def _marks(body: bytes) -> tuple[bytes, int]:
    """The brackets, quotation marks and colons, and the number of commas."""
    if len(body) < 2**16:
        return body.translate(None, _NOT_STRUCTURE), body.count(b",")
    codes = np.frombuffer(body, np.uint8)
    marks = []
    commas = 0
    for part in blocks(len(body), 1, 2**18):  # NumPy passes over the digits four times as fast
        own = codes[part]
        marks.append(own[(own > ord("9")) | (own == ord('"'))].tobytes().translate(None, _NOT_STRUCTURE))
        commas += int(np.count_nonzero(own == ord(",")))
    return b"".join(marks), commas


def files(body: bytes, content_type: str, needed: str, *optional: str) -> dict[str, Any]:
    """The files of each part, with their names. A body that is not multipart is the `needed` part."""
    kind, parameters = parse_options_header(content_type)
    if kind.decode().lower() != MULTIPART:
        return {needed: body}
    parts: dict[str, list[tuple[str, bytes]]] = {}

    def keep(name: bytes | None, filename: bytes | None, content: bytes) -> None:
        text = (name or b"").decode(errors="replace")
        if text not in (needed, *optional):
            others = "".join(f" and perhaps `{name}`" for name in optional)
            remedy = f"Send `{needed}`{others}, with the options in the query."
            raise InvalidError("unknown_part", "", f"The part {quoted(text)} is unknown. {remedy}")
        parts.setdefault(text, []).append(((filename or b"").decode(errors="replace")[:300], content))

    def keep_file(file: Any) -> None:
        keep(file.field_name, file.file_name, file.file_object.getvalue())

    def keep_field(field: Any) -> None:
        keep(field.field_name, None, field.value or b"")

    try:
        boundary = parameters.get(b"boundary")
        in_memory = {"MAX_MEMORY_FILE_SIZE": len(body) + 1}
        parser = FormParser(MULTIPART, keep_field, keep_file, boundary=boundary, config=in_memory)
        parser.write(body)
        parser.finalize()
        whole = parameters[b"boundary"] + b"--" in body
    except (FormParserError, ValueError):
        whole = False
    if not whole:
        detail = f"The body is not whole multipart form data. With curl, use -F {needed}=@{needed}.csv."
        raise UnparsableError("not_multipart", "", detail)
    if needed not in parts:
        detail = f"There is no part called `{needed}`. With curl, add -F {needed}=@{needed}.csv."
        raise InvalidError("part_missing", f"/{needed}", detail)
    return parts
