"""Cells as times: years, numbers, dates, or plain labels."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.files import dates, headers
from maxlin.files.clocks import Clocks
from maxlin.files.columns import Column
from maxlin.files.dates import DAY, Moments
from maxlin.files.numbers import GAPS
from maxlin.files.source import Source

_NUMBER = re.compile(r"[-+]?\d{1,19}([.,]\d+)?")
_SEASON = re.compile(r"(\d{4})[/-](\d\d|\d{4})")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_SERIAL_1970 = 25569
"""The number by which spreadsheets know 1 January 1970."""
_SERIALS_UNDER_DATE = 3000, 80_000
"""The day numbers of 1908 to 2119."""
_SERIALS_ELSEWHERE = _SERIAL_1970, 60_000
"""Under other headers numbers may count anything, so only those of 1970 to 2064 pass for days."""
_UNIX_SECONDS = 1e8, 1e10
"""From 1973 to 2286. The ranges of the finer units lie far apart, so the size tells the unit."""
_UNIX_TICKS = 1, 1e3, 1e6, 1e9
"""Seconds, milliseconds, microseconds and nanoseconds."""


class Times(NamedTuple):
    """The distinct times in order, and each row's among them."""

    labels: list[str]
    codes: Ints
    seconds: Floats | None = None
    """Since 1970, if the times are dates."""
    zoned: bool = False
    """Whether the zones are known, so that the labels are in UTC."""


def read_times(source: Source, column: Column, clocks: Clocks | None = None) -> Times:
    """With `clocks`, dates are carried to UTC where their zone is known."""
    found = dates.read_iso(column.texts) or _other_times(source, column)
    if isinstance(found, Times):
        return found
    if clocks is None:
        return _dated(source, found.seconds, column.codes)
    seconds, codes, zoned = clocks.in_utc(column, found)
    return _dated(source, seconds, codes)._replace(zoned=zoned)


def _other_times(source: Source, column: Column) -> Times | Moments:
    """Finished times where no zone could change them."""
    texts = [text if text.isascii() else unicodedata.normalize("NFKC", text) for text in column.texts]
    for index, text in enumerate(texts):
        if text.casefold() in GAPS:
            detail = f"{column.where(index)} is no time. Fill it in, or remove the row."
            raise source.error("time_missing", detail)
    if all(map(_NUMBER.fullmatch, texts)) and not all(map(dates.is_compact, texts)):
        return _from_numbers(source, column, texts)
    if all(map(_is_season, texts)):
        seasons, order = np.unique(texts, return_inverse=True)
        return Times(seasons.tolist(), order[column.codes])
    if sum(text[0].isdigit() or _has_month(text) for text in texts) * 2 < len(texts):
        return Times(texts, column.codes)  # the names of events, in the file's order
    return dates.read_dates(source, column, texts)


def _from_numbers(source: Source, column: Column, texts: list[str]) -> Times | Moments:
    """A spreadsheet's day numbers, Unix time, or else years and other plain numbers."""
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    low, high = _SERIALS_UNDER_DATE if headers.role(column.header)[0] == "date" else _SERIALS_ELSEWHERE
    if low < numbers.min() and numbers.max() < high:
        seconds = np.round((numbers - _SERIAL_1970) * DAY)
        first = np.datetime64(int(seconds[0] // DAY), "D")
        source.warn(
            "serial_dates", f"the dates are a spreadsheet's day numbers: {texts[0]} was read as {first}."
        )
        return Moments(seconds)
    if ticks := _unix_ticks(numbers):
        if ticks > 1 and 2 * sum(map(dates.is_compact, texts)) > len(texts):
            return dates.read_dates(source, column, texts)  # dates such as 202401311200, with a slip
        return _dated(source, numbers / ticks, column.codes)
    distinct, order = np.unique(numbers, return_inverse=True)
    return Times([f"{number:.15g}" for number in distinct], order[column.codes])


def _unix_ticks(numbers: Floats) -> float | None:
    """How many of the numbers' units make a second, if they are Unix times."""
    low, high = _UNIX_SECONDS
    for ticks in _UNIX_TICKS:
        # Seconds that begin near zero may count from the start of an experiment.
        is_calendar = ticks > 1 or abs(numbers.min()) > low
        if is_calendar and low < np.abs(numbers).max() / ticks < high:
            return ticks
    return None


def _is_season(text: str) -> bool:
    found = _SEASON.fullmatch(text)
    return found is not None and (int(found[1]) + 1 - int(found[2])) % 100 == 0


def _has_month(text: str) -> bool:
    if _MONTH_NAME.match(text) and re.search(r"\d", text):
        return True
    return bool(re.match(r"\w+,? .*\d\d:?\d\d", text) and _MONTH_NAME.search(text))


def _dated(source: Source, seconds: Floats, codes: Ints) -> Times:
    if minutes := source.options.round_minutes:
        seconds = np.floor(seconds / (60 * minutes) + 0.5) * 60 * minutes
    milliseconds, order = np.unique(np.round(seconds * 1000), return_inverse=True)
    distinct = milliseconds / 1000
    unit = "D" if (distinct % DAY == 0).all() else "s" if (distinct % 1 == 0).all() else "ms"
    moments = milliseconds.astype("datetime64[ms]").astype(f"datetime64[{unit}]")
    return Times(np.datetime_as_string(moments).tolist(), order[codes], distinct)
