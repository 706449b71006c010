"""A table in memory, whatever kind of file it came from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Ints
from maxlin.errors import listed, quoted
from maxlin.files import headers
from maxlin.files.source import LINES_A_FILE, Source, line_name


@dataclass(eq=False)
class Column:
    """Each distinct text is kept, and later parsed, once."""

    header: str
    texts: list[str]
    codes: Ints
    """Each row's text."""
    lines: Ints
    rejected: Bools | None = None
    """The rows whose reading the agency has flagged as failed."""
    files: Sequence[str] = ()

    @classmethod
    def of(cls, header: str, cells: Iterable[str], lines: Ints) -> "Column":
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], np.int32)
        return cls(header, list(known), codes, lines)

    @classmethod
    def constant(cls, header: str, text: str, lines: Ints) -> "Column":
        return cls(header, [text], np.zeros(len(lines), np.int32), lines)

    def line_of(self, text: int) -> str:
        return line_name(self.lines[np.argmax(self.codes == text)], self.files)

    def where(self, text: int) -> str:
        return f"Line {self.line_of(text)}, column {quoted(self.header)}: {quoted(self.texts[text])}"

    def rows_with(self, test: Callable[[str], object]) -> Bools:
        return np.array([bool(test(text)) for text in self.texts])[self.codes]

    def rewrite(self, change: Callable[[str], str]) -> None:
        changed = Column.of("", map(change, self.texts), self.lines)
        self.texts, self.codes = changed.texts, changed.codes[self.codes]

    def rewrite_with(self, other: "Column", change: Callable[[str, str], str]) -> None:
        """Rewrite each cell from its own text and that of another column in its row."""
        cells = zip(self.codes.tolist(), other.codes.tolist(), strict=True)
        changed = Column.of("", (change(self.texts[own], other.texts[its]) for own, its in cells), self.lines)
        self.texts, self.codes = changed.texts, changed.codes

    def blank(self, test: Callable[[str], object]) -> None:
        """Make a gap of every text that passes the test."""
        self.rewrite(lambda text: "" if test(text) else text)

    def take(self, rows: Bools) -> "Column":
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, kept in zip(self.texts, used.tolist(), strict=True) if kept]
        rejected = None if self.rejected is None else self.rejected[rows]
        codes = (used.cumsum(dtype=np.int32) - 1)[codes]
        return replace(self, texts=texts, codes=codes, lines=self.lines[rows], rejected=rejected)


def stacked(header: str, parts: Sequence[Column], lines: Ints) -> Column:
    """Columns one under another."""
    known: dict[str, int] = {}
    codes = [
        np.array([known.setdefault(text, len(known)) for text in part.texts], np.int32)[part.codes]
        for part in parts
    ]
    column = Column(header, list(known), np.concatenate(codes), lines)
    if any(part.rejected is not None for part in parts):
        marks = [
            np.zeros(len(part.codes), bool) if part.rejected is None else part.rejected for part in parts
        ]
        column.rejected = np.concatenate(marks)
    return column


@dataclass
class Sheet:
    source: Source
    delimiter: str
    columns: list[Column]
    preamble: list[str] = field(default_factory=list)
    """The lines above the header."""

    def get(self, header: str) -> Column | None:
        """The one column with this header, whatever its case and units."""
        exact = [c for c in self.columns if c.header.casefold() == header.strip().casefold()]
        found = exact or [c for c in self.columns if headers.key(c.header) == headers.key(header)]
        return found[0] if len(found) == 1 else None

    def named(self, header: str, option: str) -> Column:
        """The column that an option names."""
        if (column := self.get(header)) is None:
            detail = f"`{option}` is {quoted(header)}, which should be one of the columns {self.headers}."
            raise self.source.error("unknown_column", detail)
        return column

    def has(self, *roles: str) -> bool:
        return any(headers.role(column.header)[0] in roles for column in self.columns)

    @property
    def headers(self) -> str:
        return listed([column.header for column in self.columns], 14)

    @property
    def lines(self) -> Ints:
        return self.columns[0].lines

    def add(self, header: str, text: str) -> None:
        """Add a column that is the same in every row."""
        self.columns.append(Column.constant(header, text, self.lines))

    def drop(self, test: Callable[[str], object]) -> None:
        """Leave out the columns whose header passes the test, unless an option names them."""
        options = self.source.options
        named = [self.get(name or "-") for name in (options.value_column, *filtered_by(options.where))]
        self.columns = [column for column in self.columns if column in named or not test(column.header)]

    def keep(self, rows: Bools) -> None:
        if not rows.all():
            self.columns = [column.take(rows) for column in self.columns]


def filtered_by(where: str | None) -> list[str]:
    """The headers in the option `where`."""
    return [
        condition.partition("=")[0].removesuffix("!") for condition in (where or "").split(";") if condition
    ]


def joined_sheets(source: Source, sheets: Sequence[Sheet]) -> Sheet:
    """The rows of several files as one table. A column that a file lacks is empty there."""
    source.options, source.encoding = sheets[0].source.options, sheets[0].source.encoding
    if len(sheets) == 1:
        return replace(sheets[0], source=source)
    source.files = [sheet.source.filename for sheet in sheets]
    lines = np.concatenate([sheet.lines + index * LINES_A_FILE for index, sheet in enumerate(sheets)])
    by_header = [{column.header.casefold(): column for column in sheet.columns} for sheet in sheets]
    for sheet, own in zip(sheets, by_header, strict=True):
        if len(own) < len(sheet.columns):
            raise sheet.source.error("wrong_header", "Two columns have the same header. Rename one.")
    columns = []
    for key, first in {key: own[key] for own in by_header for key in own}.items():
        parts = [
            own.get(key) or Column.constant("", "", sheet.lines)
            for sheet, own in zip(sheets, by_header, strict=True)
        ]
        columns.append(replace(stacked(first.header, parts, lines), files=source.files))
    return Sheet(source, sheets[0].delimiter, columns)
