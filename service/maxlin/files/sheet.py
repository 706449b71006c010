"""Text as a table: the rows under its header, as columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from maxlin.errors import listed
from maxlin.files import bulk, cells, delimiters
from maxlin.files.cells import Row
from maxlin.files.columns import Column, Heading, Sheet, stacked
from maxlin.files.header_row import Header, find_header, line_of_units
from maxlin.files.source import Source

_SAMPLE_ROWS = 200
"""The rows among which the header is looked for, apart from comments."""
_SAMPLE_COMMENTS = 2000
_SAMPLE_CHARACTERS = 500_000
_MOST_COLUMNS = 110_000
_CHUNK_CELLS = 200_000
_UNCLEAN = re.compile(r"[^ -~\n]|\n[ =']| \n|\n\n\n")
_REMARK = re.compile(r"provisional|preliminary|estimated", re.IGNORECASE)
"""What may follow a row's last cell without a header of its own."""


def read_sheet(source: Source, text: str, delimiter: str = "", header: list[str] | None = None) -> Sheet:
    """The table in a text. A reader that knows the delimiter, or a header that the text lacks, gives them."""
    declared = re.match(r'\s*"?sep=([^\r\n"])', text[:100], re.IGNORECASE)
    line = None if header else source.options.header_line
    top = text[:_SAMPLE_CHARACTERS]
    if line and line > 1:
        *above, text = text.split("\n", line - 1)
        text = "\n" * len(above) + text
    delimiter = delimiter or (declared[1] if declared else delimiters.sniff(text[:_SAMPLE_CHARACTERS]))
    head, middle, tail = bulk.split(text, delimiter)
    rows = _rows(source, head, delimiter)
    start = _sample(rows)
    if declared and (line or 1) == 1:
        start = start[1:]
    found = Header(header, 0, 1) if header else _header(source, start, delimiter)
    units_row, units = line_of_units(source, found, start, delimiter)
    body = (row for index, row in enumerate(start) if index >= found.first_row and index != units_row)
    columns = _columns(source, found.names, delimiter, chain(body, rows), head.count("\n"), middle, tail)
    for column, unit in zip(columns, units, strict=True):
        column.headings = {0: Heading(column.header, unit)} if unit else {}
    preamble = top.split("\n", found.line - 1)[: found.line - 1]
    return Sheet(source, delimiter, [c for c in columns if c.header or any(c.texts)], preamble)


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample = []
    plain = 0
    for line, row in islice(rows, _SAMPLE_ROWS + _SAMPLE_COMMENTS):
        sample.append((line, row))
        plain += not cells.is_comment(row)
        if plain == _SAMPLE_ROWS:
            break
    return sample


def _header(source: Source, rows: list[Row], delimiter: str) -> Header:
    line = source.options.header_line
    if not line:
        header = find_header(source, rows, delimiter)
    elif rows and rows[0][0] == line:
        header = Header(cells.as_header(rows[0][1]), 1, line)
    else:
        raise source.error("no_header", f"`header_line` is {line}, and that line is empty. Count from 1.")
    if len(header.names) > _MOST_COLUMNS:
        detail = f"There are {len(header.names):,} columns. Use a long table, with a row for each reading."
        raise source.error("too_many_columns", detail)
    return header


def _rows(source: Source, text: str, delimiter: str, before: int = 0) -> Iterator[Row]:
    """Rows with any content, and the lines on which they start, with so many lines `before` the text."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # A comment may hold a lone quotation mark, which must not swallow the lines after it.
    lines = (line.replace('"', "") if line[0] == "#" and line.count('"') % 2 else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(cell.count(delimiter) > 1 and "\n" in cell for cell in row):
                raise csv.Error
            if any(row) and not "".join(row).isspace():
                yield before + line + 1, row
            line = reader.line_num
    except (csv.Error, TypeError, ValueError):
        detail = f"Line {before + line + 1} is not CSV. Close its quotation mark, or shorten its cell."
        raise source.unparsable("not_csv", detail) from None


def _is_no_data(source: Source, header: list[str], row: list[str], started: bool) -> bool:
    """Whether a row is the header again, a further line of it, or a footnote."""
    if list(map(cells.clean, row)) == header:
        return True
    if not cells.has_only_words(row):
        return False
    width = len(header)
    filled = cells.filled(row)
    silent_station = len(row) == width == 2 and " " not in row[0].strip()
    footnote = filled < min(3, width) and filled <= width / 2 and not silent_station
    return footnote or (not started and source.name != "readings")


def _ragged(source: Source, header: list[str], line: int, row: list[str]) -> Exception:
    fact = f"Line {line} has {len(row)} cells and the header, {listed(header, 3)}, has {len(header)}."
    remedy = "Quote cells that hold the delimiter, such as decimal commas."
    return source.error("ragged_rows", f"{fact} {remedy}{source.header_hint}")


def _body(source: Source, header: list[str], rows: Iterator[Row], started: bool) -> Iterator[Row]:
    """Rows as wide as the header, without comments, repeated headers and footnotes."""
    width = len(header)
    last = max((i for i, cell in enumerate(header) if cell), default=0)
    skipped: list[int] = []
    short: list[int] = []
    remarked: list[int] = []
    for line, row in rows:
        is_full = started and len(row) == width and row[last]
        if is_full and row[0].lstrip()[:1] != "#" and row[last].strip() != header[last]:
            yield line, row
            continue
        if cells.is_comment(row) and (len(row) != width or not cells.has_number(row[1:])):
            continue
        if _is_no_data(source, header, row, started):
            skipped.append(line)
            continue
        if beyond := "".join(row[width:]).strip():
            if not _REMARK.fullmatch(beyond):
                raise _ragged(source, header, line, row)
            remarked.append(line)
        if len(row) <= last:
            short.append(line)
        started = True
        yield line, (row + [""] * width)[:width]
    for code, lines, fact in (
        ("lines_skipped", skipped, "lines without data were passed over"),
        ("short_lines", short, "lines end early, and their last cells count as empty"),
        ("flags_ignored", remarked, "lines end in a remark such as Provisional, and count like the others"),
    ):
        if lines:
            source.warn(code, f"{len(lines)} {fact}, the first being line {lines[0]}.")


def _columns(
    source: Source, header: list[str], delimiter: str, rows: Iterator[Row], line: int, middle: str, tail: str
) -> list[Column]:
    """The columns of the first `rows`, which end on that line, and of the two texts that follow them."""
    parts = list(_chunks(header, _body(source, header, rows, False)))
    if middle and parts and (regular := bulk.read(middle, delimiter, len(header), line)) is not None:
        parts.append(regular)
        line += middle.count("\n")
        middle = ""
    rest = _rows(source, middle + tail, delimiter, line)
    parts += _chunks(header, _body(source, header, rest, bool(parts)))
    if not parts:
        detail = f"There is a header but no rows. Add the data under it.{source.header_hint}"
        raise source.error("empty_table", detail)
    lines = np.concatenate([part[0].lines for part in parts])
    columns = [stacked(name, pieces, lines) for name, *pieces in zip(header, *parts, strict=True)]
    for column in columns:
        if _UNCLEAN.search("\n".join(["", *column.texts, ""])):
            column.rewrite(cells.clean)
    return columns


def _chunks(header: list[str], rows: Iterator[Row]) -> Iterator[list[Column]]:
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // len(header)))):
        lines, texts = zip(*chunk, strict=True)
        numbers = np.array(lines)
        yield [Column.of("", column, numbers) for column in zip(*texts, strict=True)]
