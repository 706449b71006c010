"""Readings that cover another period than the rest, such as a total of four days among daily ones."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError, listed
from maxlin.files import headers
from maxlin.files.columns import Column, Sheet, filtered_by
from maxlin.files.companions import companions
from maxlin.files.dates import DAY
from maxlin.files.numbers import GAPS
from maxlin.files.roles import is_constant_within
from maxlin.files.time_columns import holds_clocks, holds_dates
from maxlin.files.times import Times, read_times

_OTHER_LENGTH = 1.5
"""Periods differ from this factor on. Months, and days on which the clocks change, stay within it."""
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY, "mo": 30 * DAY, "y": 365 * DAY}
_LENGTH = re.compile(r"(?:PT?)?(\d{1,9}(?:[.,]\d+)?) ?(mo|[smhdwy])?[a-z]*", re.IGNORECASE)
_ADVERBS = {"hourly": "1h", "daily": "1d", "weekly": "1w", "monthly": "1mo"}


class _Periods(NamedTuple):
    columns: list[Column]
    """Those that state the periods."""
    lengths: Floats
    """Of each reading's period, in any one unit; NaN where it is not stated."""
    certain: bool = False
    """Whether the header leaves no doubt that the readings were gathered over these periods."""


def drop_longer_periods(
    sheet: Sheet, readings: Mapping[Column, Floats], times: Times, stations: Column
) -> None:
    """Make gaps of the readings whose period is longer than the usual one, and point out shorter ones.

    A column such as `duration` may as well hold how long a storm lasted. Unless its header is clear, it
    only counts if the usual period is the step from one row to the next.
    """
    stated = companions(sheet, list(readings), lambda column: headers.may_name_periods(column.header))
    spans = None if len(stated) == len(readings) else _from_start_to_end(sheet, stations)
    chosen = [sheet.get(header) for header in filtered_by(sheet.source.options.where)]
    for column, values in readings.items():
        if column in stated:
            lengths = _lengths(sheet.beside(stated[column], column))
            periods = _Periods([stated[column]], lengths, headers.names_periods(stated[column].header))
        elif spans is not None:
            periods = spans._replace(lengths=spans.lengths[column.own_rows])
        else:
            continue
        if not set(periods.columns) & set(chosen):
            _judge(sheet, periods, column, values, _usual_step(times, stations, column))


def _lengths(column: Column) -> Floats:
    """In seconds where a cell or the header has the unit."""
    named = re.search(r"day|hour|minute", column.header, re.IGNORECASE)
    unit = named[0][0] if named else "s"

    def length(text: str) -> float:
        if found := _LENGTH.fullmatch(_ADVERBS.get(text.casefold(), text)):
            return float(found[1].replace(",", ".")) * _SECONDS[(found[2] or unit).casefold()]
        return np.nan

    return np.array([length(text) for text in column.texts])[column.codes]


def _from_start_to_end(sheet: Sheet, stations: Column) -> _Periods | None:
    """The seconds between a column of starts, or else of dates, and a column of ends."""

    def first(test: Callable[[str], bool]) -> Column | None:
        found = [column for column in sheet.columns if column.rows is None and test(column.header)]
        return next(filter(holds_dates, found), None) or next(filter(holds_clocks, found), None)

    start = first(headers.names_a_start)
    end = first(headers.names_an_end)
    dates = first(lambda header: headers.role(header)[0] in ("date", "time"))
    if not (start or end) or not (start := start or dates) or not (end := end or dates):
        return None
    is_whole_record = is_constant_within(start, stations) or is_constant_within(end, stations)
    if is_whole_record or holds_clocks(start) != holds_clocks(end):
        return None
    lengths = _seconds(sheet, end) - _seconds(sheet, start)
    if holds_clocks(start):
        lengths = np.where(lengths > 0, lengths, lengths + DAY)
    elif (lengths == 0).any() and not (lengths[np.isfinite(lengths)] % DAY).any():
        lengths += DAY  # the last day counts too
    return _Periods([start, end], lengths)


def _seconds(sheet: Sheet, column: Column) -> Floats:
    """NaN for empty cells, and for all if some are no times: a column that is not needed may be wrong."""
    seconds = np.full(len(column.codes), np.nan)
    filled = column.rows_with(lambda text: text.casefold() not in GAPS)
    given = column.take(filled)
    if holds_clocks(given):
        given.rewrite(lambda clock: f"1970-01-01 {clock}")
    quiet = replace(sheet.source, notes=[], options=replace(sheet.source.options, round_minutes=None))
    with suppress(InvalidError):
        times = read_times(quiet, given)
        seconds[filled] = np.nan if times.seconds is None else times.seconds[times.codes]
    return seconds


def _usual_step(times: Times, stations: Column, column: Column) -> float:
    """The seconds from one of a station's rows to its next; NaN without dates."""
    if times.seconds is None:
        return np.nan
    seconds = times.seconds[times.codes[column.own_rows]]
    own = stations.codes[column.own_rows]
    order = np.lexsort((seconds, own))
    steps = np.diff(seconds[order])[np.diff(own[order]) == 0]
    return _commonest(steps[steps > 0]) if steps.any() else np.nan


def _commonest(lengths: Floats) -> float:
    distinct, counts = np.unique(lengths, return_counts=True)
    return float(distinct[counts.argmax()])


def _usual_length(periods: _Periods, lengths: Floats, step: float) -> float:
    """The commonest length. But where dry days state none, most of those stated may be long ones."""
    stated = lengths[lengths > 0]
    is_about_a_step = stated.min() < step * _OTHER_LENGTH or len(stated) < len(lengths)
    if periods.certain and stated.min() > step / _OTHER_LENGTH and is_about_a_step:
        return step
    return _commonest(stated)


def _judge(sheet: Sheet, periods: _Periods, column: Column, values: Floats, step: float) -> None:
    """Make the gaps in one column's `values`, and say so."""
    source = sheet.source
    known = np.isfinite(values) & (periods.lengths > 0)
    if not known.any():
        return
    usual = _usual_length(periods, periods.lengths[np.isfinite(values)], step)
    longer = known & (periods.lengths > _OTHER_LENGTH * usual)
    other = longer | (known & (periods.lengths < usual / _OTHER_LENGTH))
    names = listed([part.header for part in periods.columns])
    in_step = any(step / _OTHER_LENGTH < usual * unit < step * _OTHER_LENGTH for unit in (1, 60, 3600, DAY))
    if longer.any() and (periods.certain or in_step):
        fact = f"{longer.sum()} readings cover a longer period than the rest, going by {names}"
        first = f"and were left out, the first on line {source.line(column.lines[longer][0])}."
        remedy = f"To keep them, set `where` to {periods.columns[-1].header}!=none"
        source.warn("longer_periods", f"{fact}, {first} {remedy}", wide=True)
        values[longer] = np.nan
        other &= ~longer
    if other.any():
        fact = f"{other.sum()} readings cover another period than the rest, going by {names}"
        first = f"the first on line {source.line(column.lines[other][0])}."
        source.warn(
            "periods_differ", f"{fact}, {first} They count, unless `where` leaves them out.", wide=True
        )
