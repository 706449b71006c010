"""Columns that say something of another column's readings, such as their unit."""

import re
from collections.abc import Callable, Sequence

from maxlin.files import units
from maxlin.files.columns import Column, Sheet

_GENERAL_WORDS = re.compile(
    r"units?|uom|einheit|enhet|eenheid|unit[ée]|unidad|code|name|symbol|measure\w*|value|result|ts"
    r"|period|duration|interval|length|accum\w*|aggreg\w*|cover\w*|n?days?|hours?|minutes?|time"
    r"|number|num|no|n|count|cnt|obs?|of|over|which|was|the|in"
)
_STEM_LETTERS = 4
"""So many letters tell that rain and rainfall are one word."""


def _subject(column: Column) -> frozenset[str]:
    """The words of a header that say which quantity or station it is about."""
    words = re.findall(r"[^\W_]+", units.split(column.header).name.casefold())
    return frozenset(word for word in words if not _GENERAL_WORDS.fullmatch(word))


def _shared_words(one: Column, other: Column) -> int:
    stems = [{word[:_STEM_LETTERS] for word in _subject(column)} for column in (one, other)]
    return len(stems[0] & stems[1])


def companions(
    sheet: Sheet, readings: Sequence[Column], test: Callable[[Column], bool]
) -> dict[Column, Column]:
    """For each column of readings, the one among those that pass the test that is about it.

    That is one which names its quantity or station, or else one which names none, or else the next column.
    """
    taken = set(readings)
    candidates = [column for column in sheet.columns if column not in taken and test(column)]
    if not candidates:
        return {}
    by_subject = {_subject(column): column for column in reversed(candidates)}
    following = dict(zip(sheet.columns, sheet.columns[1:], strict=False))
    found = {}
    for column in readings:
        own = by_subject.get(_subject(column))
        if own is None and len(readings) == 1:
            nearest = max(candidates, key=lambda candidate: _shared_words(candidate, readings[0]))
            own = nearest if _shared_words(nearest, column) else None
        own = own or by_subject.get(frozenset())
        if own is None and column in following and following[column] not in taken:
            own = following[column] if test(following[column]) else None
        if own is not None:
            found[column] = own
    return found
