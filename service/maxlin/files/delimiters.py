"""What parts the cells of a text."""

import csv
import io
from collections import Counter
from itertools import islice

from maxlin.files import cells

_DELIMITERS = "\t;,| "
"""Where two cut the lines equally well, the earlier is the less likely to stand within a cell."""
_HANDICAP = 0.1
"""What each step down that list costs a delimiter, as a share of the lines."""
_LEAST_SHARE = 0.3
"""Of the lines, for a delimiter other than blanks. Titles may outnumber a short table's rows."""
_LEAST_SHARE_FOR_BLANKS = 0.8
"""Prose has blanks too, so they must cut nearly all lines alike."""
_LEAST_PLAIN = 0.5
"""Most cells of a table of readings are numbers and times."""
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 20
"""The cells at the start of each line that tell whether it was cut at the right places."""
_START = 500
"""A line's date stands within so many characters."""


def sniff(text: str) -> str:
    """The delimiter that cuts the most lines into equally many cells.

    Where prose above the table misleads, the lines with dates decide. `csv.Sniffer` is not used because
    titles, comments and decimal commas mislead it.
    """
    lines = (line for line in io.StringIO(text, newline=None) if line.strip() and not line.startswith("#"))
    sample = [line.strip(" \n") for line in islice(lines, _SAMPLE_LINES)]
    overall = _most_even(sample)
    dated = [line for line in sample if cells.DATE.search(line[:_START])]
    digits = [line for line in sample if line[:1].isdigit()]
    rows = max(dated, digits, key=len)
    theirs = _most_even(rows)
    if len(rows) < 2 or theirs == overall or not _even_share(rows, theirs):
        return overall
    to_beat = max(_plain_share(rows, overall), _LEAST_PLAIN)
    return theirs if _plain_share(rows, theirs) > to_beat else overall


def _cut(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _even_share(lines: list[str], delimiter: str) -> float:
    """The mean of two shares: of the lines that are cut at all, and of those with the usual width."""
    widths = Counter(len(row) for row in _cut(lines, delimiter) if len(row) > 1)
    return (max(widths.values(), default=0) + widths.total()) / (2 * len(lines) or 1)


def _most_even(lines: list[str]) -> str:
    shares = {delimiter: _even_share(lines, delimiter) for delimiter in _DELIMITERS}
    blanks = shares.pop(" ")
    best = max(shares, key=lambda delimiter: shares[delimiter] - _HANDICAP * _DELIMITERS.index(delimiter))
    if shares[best] > _LEAST_SHARE:
        return best
    return " " if blanks > _LEAST_SHARE_FOR_BLANKS else ","


def _plain_share(lines: list[str], delimiter: str) -> float:
    """The share of the cells that are a number, a date or a time of day."""
    found = [cell.strip() for row in _cut(lines, delimiter) for cell in row[:_SAMPLE_CELLS] if cell.strip()]
    return sum(map(_is_plain, found)) / (len(found) or 1)


def _is_plain(cell: str) -> bool:
    rest = cells.DATE.sub("", cell, count=1).lstrip("T ")
    return not rest or cells.is_number(cell) or cells.is_clock(rest)
