"""Text as a table: the delimiter, the header, and the cells under it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from maxlin.files import bulk, headers
from maxlin.files.columns import Column, Sheet, stacked
from maxlin.files.source import Source

_SAMPLE_ROWS = 200
_MOST_COLUMNS = 110_000
_CHUNK_CELLS = 200_000
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_FORMULA_TEXT = re.compile(r'="(.*)"')
_UNCLEAN = re.compile(r"[^ -~\n]|\n[ =']| \n|\n\n\n")

Row = tuple[int, list[str]]


def clean(cell: str) -> str:
    """A cell without padding, invisible characters and a spreadsheet's marks for text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\u2060]", "", cell)).replace(
            "\xa0", " "
        )
    cell = cell.strip()
    if cell[:1] in ("=", "'"):
        if marked := _FORMULA_TEXT.fullmatch(cell):
            return marked[1]
        if len(cell) > 1 and cell[0] == cell[-1] == "'":
            return cell[1:-1]
        if cell[0] == "'" and cell[1:2] in tuple("0123456789=+-@"):
            return cell[1:]
    return cell


def read_sheet(source: Source, text: str, delimiter: str = "", header: list[str] | None = None) -> Sheet:
    """The table in a text. A reader that knows the delimiter, or a header that the text lacks, gives them."""
    declared = re.match(r'\s*"?sep=([^\r\n"])', text[:100], re.IGNORECASE)
    line, above = None if header else source.options.header_line, []
    if line is not None:
        *above, text = re.split(r"\r\n|\r|\n", text, maxsplit=line - 1) if line > 1 else [text]
        text = "\n" * len(above) + text
    delimiter = delimiter or (declared[1] if declared else _sniff(text[:500_000]))
    head, middle, tail = bulk.split(text, delimiter)
    rows = _rows(source, head, delimiter)
    start = list(islice(rows, _SAMPLE_ROWS))[1 if declared and not above else 0 :]
    if header is not None:
        first = 0
    elif line is None:
        header, first = _find_header(source, start)
        above = head[:500_000].splitlines()[: start[first - 1][0] - 1]
    elif start and start[0][0] == line:
        header, first = [clean(start[0][1][0].lstrip("#")), *map(clean, start[0][1][1:])], 1
    else:
        raise source.error("no_header", f"`header_line` is {line}, and that line is empty. Count from 1.")
    if len(header) > _MOST_COLUMNS:
        detail = f"There are {len(header):,} columns. Use a long table, with a row for each reading."
        raise source.error("too_many_columns", detail)
    columns = _columns(source, header, delimiter, chain(start[first:], rows), head.count("\n"), middle, tail)
    return Sheet(
        source, delimiter, [column for column in columns if column.header or any(column.texts)], above
    )


def _sniff(text: str) -> str:
    """The delimiter that cuts the most lines into equally many cells.

    `csv.Sniffer` is not used because titles, comments and decimal commas mislead it.
    """
    lines = (line for line in io.StringIO(text, newline=None) if line.strip() and not line.startswith("#"))
    sample = [line.strip(" \n") for line in islice(lines, _SAMPLE_ROWS)]
    shares = {}
    for delimiter in _DELIMITERS:
        try:
            widths = Counter(
                len(row) for row in csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
            )
        except csv.Error:
            continue
        even = max((count for width, count in widths.items() if width > 1), default=0)
        shares[delimiter] = (even + widths.total() - widths[1]) / (2 * len(sample) or 1)
    blanks = shares.pop(" ", 0)
    best = max(
        shares, key=lambda delimiter: shares[delimiter] - 0.1 * _DELIMITERS.index(delimiter), default=","
    )
    return best if shares.get(best, 0) > 0.3 else " " if blanks > 0.8 else ","


def _rows(source: Source, text: str, delimiter: str, before: int = 0) -> Iterator[Row]:
    """Rows with any content, and the lines on which they start, with so many lines `before` the text."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # A comment may hold a lone quotation mark, which must not swallow the lines after it.
    lines = (line.replace('"', "") if line[0] == "#" and line.count('"') % 2 else line for line in lines)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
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


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_number(row: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) for cell in row)


def _find_header(source: Source, rows: list[Row]) -> tuple[list[str], int]:
    """The header, and the index of the row after it. Titles and comments come before it."""
    data = [row for _, row in rows if _has_number(row) and not row[0].startswith("#")]
    if not data and len(rows) < 2:
        raise source.error("empty_table", "There is no table here. Give a header line, and rows under it.")
    counts = sorted(_filled(row) for row in data or [row for _, row in rows])
    width = counts[len(counts) // 2]
    candidates: list[tuple[int, int, int, list[str]]] = []
    for index, (_, row) in enumerate(rows):
        cells = [clean(row[0].lstrip("#")), *map(clean, row[1:])]
        named = sum(headers.role(cell)[0] not in ("", "index") for cell in cells[:50])
        if _filled(cells) >= max(width - 1, min(width, 2)) and (named or not row[0].startswith("#")):
            is_fact = _filled(cells) == 2 and headers.describes_station(cells[0])
            if candidates and _has_number(row) and not named and not is_fact:
                break
            # Above a table of two columns, "Station,007" has the look of a header too.
            timed = any(headers.role(cell)[0] in headers.TIME_ROLES for cell in cells[:50])
            named += timed and not any(cell[:1].isdigit() for cell in cells[:50])
            candidates.append((named, _filled(cells), -index, cells))
    if not candidates:
        raise source.error(
            "no_header", "No line looks like a header. Add one that names the columns, or set `header_line`."
        )
    named, _, index, header = max(candidates)
    if (
        not named
        and all(_NUMBER.fullmatch(cell) for cell in header if cell)
        and header[0]
        and source.name != "readings"
    ):
        detail = f"Line {rows[-index][0]} holds numbers. Add a header line that names the columns."
        raise source.error("no_header", detail)
    below = [row for _, row in rows[1 - index :] if _has_number(row)]
    if (
        below
        and all(len(row) == len(header) + 1 for row in below)
        and any(row[-1].strip() for row in below)
        and _counts_up(below)
    ):
        header = ["", *header]  # R writes no header over its row names
    return header, 1 - index


def _counts_up(rows: list[list[str]]) -> bool:
    return [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]


def _body(source: Source, header: list[str], rows: Iterator[Row], started: bool) -> Iterator[Row]:
    """Rows as wide as the header, without comments, a line of units, repeated headers and footnotes."""
    width, skipped, short = len(header), [], []
    last = max((i for i, cell in enumerate(header) if cell), default=0)
    for line, row in rows:
        if (
            not started
            or len(row) != width
            or not row[last]
            or row[0].lstrip()[:1] == "#"
            or row[last].strip() == header[last]
        ):
            if row[0].lstrip().startswith("#") and (len(row) != width or not _has_number(row[1:])):
                continue
            words = not _has_number(row) and not any(re.match(r"\s*\d", cell) for cell in row)
            silent_station = len(row) == width == 2 and " " not in row[0].strip()
            lone = _filled(row) < min(3, width) and _filled(row) <= width / 2 and not silent_station
            if (words and (lone or (not started and source.name != "readings"))) or list(
                map(clean, row)
            ) == header:
                skipped.append(line)
                continue
            if _filled(row[width:]):
                fact = f"Line {line} has {len(row)} cells and the header has {width}."
                detail = f"{fact} Quote cells that hold the delimiter, such as decimal commas."
                raise source.error("ragged_rows", detail)
            if len(row) <= last:
                short.append(line)
            row, started = (row + [""] * width)[:width], True
        yield line, row
    if skipped:
        message = f"{len(skipped)} lines without data were passed over, the first being line {skipped[0]}."
        source.warn("lines_skipped", message)
    if short:
        fact = f"{len(short)} lines end early, the first being line {short[0]}."
        source.warn("short_lines", f"{fact} Their last cells count as empty.")


def _columns(
    source: Source, header: list[str], delimiter: str, rows: Iterator[Row], line: int, middle: str, tail: str
) -> list[Column]:
    """The columns of the first `rows`, which end on that line, and of the two texts that follow them."""
    parts = list(_chunks(header, _body(source, header, rows, False)))
    if middle and parts and (regular := bulk.read(middle, delimiter, len(header), line)) is not None:
        parts.append(regular)
        middle, line = "", line + middle.count("\n")
    parts += _chunks(
        header, _body(source, header, _rows(source, middle + tail, delimiter, line), bool(parts))
    )
    if not parts:
        raise source.error("empty_table", "There is a header but no rows. Add the data under it.")
    lines = np.concatenate([part[0].lines for part in parts])
    columns = [stacked(name, pieces, lines) for name, *pieces in zip(header, *parts, strict=True)]
    for column in columns:
        if _UNCLEAN.search("\n".join(["", *column.texts, ""])):
            column.rewrite(clean)
    return columns


def _chunks(header: list[str], rows: Iterator[Row]) -> Iterator[list[Column]]:
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // len(header)))):
        lines, cells = zip(*chunk, strict=True)
        numbers = np.array(lines)
        yield [Column.of("", column, numbers) for column in zip(*cells, strict=True)]
