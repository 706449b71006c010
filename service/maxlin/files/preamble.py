"""What the lines above a table say of the zone of its times and the unit of its readings."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from maxlin.files import headers, units, zones

MOST_LINES = 200
LONGEST_LINE = 500
"""So much of a preamble is looked at."""
_UNIT_LABEL = re.compile(r"(ts|value|parameter|data|measurement)?(units?(name|symbol)?|uom|unitofmeasure)")
_ZONE_IN_PROSE = re.compile(
    rf"\b(?:times?|timestamps?|zeiten|zeitangaben)(?: zone)?(?: (?:are|is|given|shown|reported|recorded|in))+"
    rf":? ({zones.NAME})|\btime ?zone +({zones.NAME})",
    re.IGNORECASE,
)
_LEAST_LABELS = 3
"""With so many cells, a line may be labels for the line under it. With two, it is a label and its value."""


class Stated(NamedTuple):
    zone: str = ""
    unit: str = ""


def stated(lines: Sequence[str]) -> Stated:
    lines = [line[:LONGEST_LINE] for line in lines[:MOST_LINES]]
    facts = list(_facts(lines))
    named = [zones.named_in(value) or value for label, value in facts if headers.names_zones(label)]
    named += [value for label, value in facts if _is_about_times(label) and zones.named_in(value) == value]
    named += [found[1] or found[2] for line in lines if (found := _ZONE_IN_PROSE.search(line))]
    spellings = {value for label, value in facts if _names_the_unit(label) and units.is_unit(value)}
    return Stated(
        zone=min(named, key=lambda name: zones.known(name) is None, default=""),
        unit=spellings.pop() if len(spellings) == 1 else "",
    )


def _is_about_times(label: str) -> bool:
    return headers.key(label).startswith(("time", "zeit"))


def _names_the_unit(label: str) -> bool:
    return bool(_UNIT_LABEL.fullmatch(headers.key(label))) or headers.key(label) in headers.UNIT_WORDS


def _cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split(r"[,;\t|]", line.lstrip("#/% ").rstrip(",;\t "))]


def _facts(lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Labels with their values, which stand after a colon, in the next cell or in the next line."""
    rows = [_cells(line) for line in lines]
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        only_labels = not any(re.search(r"[:=]|^[-+]?\d", cell) for cell in cells)
        if only_labels and len(cells) == len(below) >= _LEAST_LABELS:
            pairs = list(zip(cells, below, strict=True))
        else:
            pairs = [(cells[0].rstrip(":="), cells[1])] if len(cells) > 1 else []
            pairs = [(label, value) for label, value in pairs if not re.search("[:=]", label)]
        for cell in cells:
            for part in re.split(r"\s{2,}(?=[^\W\d][^:=]*[:=])|\s(?=\w+=)", cell):
                pairs += re.findall(r"^([^:=]+)[:=]\s*(.*)", part)
        yield from ((label, value) for label, value in pairs if value)
