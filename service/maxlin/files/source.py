"""A file on its way in: its options, its warnings, and its bytes as text."""

import codecs
from dataclasses import dataclass, field

from maxlin.errors import InvalidError, UnparsableError, quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
}


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return beyond_ascii >= 2 * text.count("\ufffd")


@dataclass(frozen=True)
class Options:
    """See `schemas.fitting.TableOptions`."""

    station_column: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    coordinate_columns: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: str | None = None
    duplicates: str = "error"
    moved: str = "error"
    block: str | None = None
    min_coverage: float = 0.8
    year_start: int | None = None
    extremes: str = "maxima"


@dataclass
class Source:
    name: str
    """What the file is for: history, stations, readings or places."""
    content: bytes
    options: Options
    notes: list[tuple[str, str]] = field(default_factory=list)
    encoding: str = ""

    def error(self, code: str, detail: str) -> InvalidError:
        return InvalidError(code, f"/{self.name}", detail)

    def warn(self, code: str, message: str) -> None:
        self.notes.append((code, f"{self.name.capitalize()}: {message}"))

    def text(self) -> str:
        for start, kind in _NOT_TEXT.items():
            if self.content.startswith(start):
                detail = f"This file is {kind}. Save the table as CSV."
                raise UnparsableError("not_text", f"/{self.name}", detail)
        self.encoding = self._encoding()
        try:
            text = self.content.decode(self.encoding)
        except (LookupError, ValueError) as error:
            place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
            fact = f"This cannot be read as {quoted(self.encoding)}{place}."
            detail = f"{fact} Save it as UTF-8, or set `encoding` to its code page, such as cp1250."
            raise UnparsableError("wrong_encoding", f"/{self.name}", detail) from None
        text = text.rstrip("\x00\x1a").replace("\ufeff", "")
        if "\x00" in text:
            detail = "This file is not text. Save the table as CSV."
            raise UnparsableError("not_text", f"/{self.name}", detail)
        return text

    def _encoding(self) -> str:
        for mark, encoding in _MARKS:
            if self.content.startswith(mark):
                return encoding
        if self.options.encoding:
            return self.options.encoding
        start = self.content[:400]
        if start.count(0) > len(start) / 4:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        try:
            self.content.decode()
        except UnicodeDecodeError as error:
            line = self.content.count(b"\n", 0, error.start) + 1
            if _is_mostly_utf8(self.content):
                detail = f"The file is UTF-8 except on line {line}. Retype that line, or set `encoding`."
                raise UnparsableError("wrong_encoding", f"/{self.name}", detail) from None
            self.warn(
                "encoding_assumed",
                f"line {line} is not UTF-8, so the file was read as Windows-1252. If names look wrong, set "
                "`encoding`.",
            )
            return "cp1252"
        return "utf-8"
