"""Cells as times: years, numbers, dates in their usual spellings, or plain labels."""

import re
import unicodedata
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from dateutil import parser

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.files import headers
from maxlin.files.columns import Column
from maxlin.files.numbers import GAPS
from maxlin.files.source import Source

_NUMBER = re.compile(r"[-+]?\d{1,15}([.,]\d+)?")
_SEASON = re.compile(r"(\d{4})[/-](\d\d|\d{4})")
_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d./-]),?(.*)")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_ALL_ISO = re.compile(r"(?:[12]\d{3}[-/]\d\d[-/]\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\n)++", re.ASCII)
_ZONE = re.compile(r":\d\d ?(Z|UTC|GMT|[-+]\d\d:?(\d\d)?)$")
_SERIAL_1970 = 25569
"""The number by which spreadsheets know 1 January 1970."""
_EPOCH = datetime(1970, 1, 1)
_LAST_SHORT_YEAR = 49


class Times(NamedTuple):
    """The distinct times in order, and each row's among them."""

    labels: list[str]
    codes: Ints
    seconds: Floats | None = None
    """Since 1970, if the times are dates."""
    zoned: bool = False
    """Whether the file gave zones, so that the labels are in UTC."""


def joined(columns: list[Column]) -> Column:
    """One column from a date and a time of day, or from year, month, day and so on."""
    if len(columns) == 1:
        return columns[0]
    sizes = [len(column.texts) for column in columns]
    keys, codes = np.unique(
        np.ravel_multi_index([column.codes for column in columns], sizes), return_inverse=True
    )
    combinations = np.array(np.unravel_index(keys, sizes))
    marks = {"month": "-", "day": "-", "time": " ", "hour": " ", "minute": ":"}
    roles = [headers.role(column.header)[0] for column in columns]
    ending = ":00" if roles[-1] == "hour" else ""
    parts = [
        [marks.get(role, "") + c.texts[i].zfill(2) for i in own]
        for c, role, own in zip(columns, roles, combinations.tolist(), strict=True)
    ]
    texts = ["".join(pieces) + ending for pieces in zip(*parts, strict=True)]
    return Column(
        " + ".join(column.header for column in columns),
        texts,
        codes,
        columns[0].lines,
        files=columns[0].files,
    )


def read_times(source: Source, column: Column) -> Times:
    if _ALL_ISO.fullmatch(joined_texts := "\n".join([*column.texts, ""])):
        with suppress(ValueError):
            moments = np.array(joined_texts.replace("/", "-").split("\n")[:-1], "datetime64[s]")
            return _dated(source, moments.astype(float), column)
    texts = [text if text.isascii() else unicodedata.normalize("NFKC", text) for text in column.texts]
    for index, text in enumerate(texts):
        if text.casefold() in GAPS:
            detail = f"{column.where(index)} is no time. Fill it in, or remove the row."
            raise source.error("time_missing", detail)
    if all(_NUMBER.fullmatch(text) for text in texts) and not all(map(_compact_date, texts)):
        numbers, order = np.unique([float(text.replace(",", ".")) for text in texts], return_inverse=True)
        # Under other headers numbers may count anything, so only those of 1970 to 2064 pass for days.
        low, high = (3000, 80_000) if headers.role(column.header)[0] == "date" else (_SERIAL_1970, 60_000)
        if low < numbers[0] <= numbers[-1] < high:
            seconds = np.round((numbers[order] - _SERIAL_1970) * 86400)
            first = np.datetime64(int(seconds[0]), "s").astype("datetime64[D]")
            source.warn(
                "serial_dates", f"the dates are a spreadsheet's day numbers: {texts[0]} was read as {first}."
            )
            return _dated(source, seconds, column)
        if not 1e8 < numbers[0] <= numbers[-1] < 1e10:
            return Times([f"{number:.15g}" for number in numbers], order[column.codes])
        return _dated(source, numbers[order], column)  # Unix time
    if all(map(_is_season, texts)):
        seasons, order = np.unique(texts, return_inverse=True)
        return Times(seasons.tolist(), order[column.codes])
    if sum(text[0].isdigit() or _has_month(text) for text in texts) * 2 < len(texts):
        return Times(texts, column.codes)  # the names of events, in the file's order
    day_first = _day_first(source, column, texts)
    seconds = np.empty(len(texts))
    for index, text in enumerate(texts):
        try:
            seconds[index] = (_moment(text, day_first) - _EPOCH).total_seconds()
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            fact = f"{column.where(index)} is not a date like the others."
            detail = f"{fact} Write it as 2024-01-31, or check `time_column` and `date_order`."
            raise source.error("not_a_time", detail) from None
    return _dated(source, seconds, column)._replace(zoned=bool(_ZONE.search(texts[0])))


def _compact_date(text: str) -> bool:
    return bool(re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?", text))


def _is_season(text: str) -> bool:
    found = _SEASON.fullmatch(text)
    return found is not None and (int(found[1]) + 1 - int(found[2])) % 100 == 0


def _has_month(text: str) -> bool:
    return bool(_MONTH_NAME.match(text) and re.search(r"\d", text)) or bool(
        re.match(r"\w+,? .*\d\d:?\d\d", text) and _MONTH_NAME.search(text)
    )


def _day_first(source: Source, column: Column, texts: list[str]) -> bool:
    dates = [(index, found) for index, text in enumerate(texts) if (found := _YEAR_LAST.fullmatch(text))]
    if short := [index for index, text in enumerate(texts) if not re.search(r"\d{4}", text)]:
        message = f"years such as that on line {column.line_of(short[0])} were read as 1950 to 2049."
        source.warn("two_digit_years", message)
    if source.options.date_order:
        return source.options.date_order == "day_first"
    unsure = [(index, found) for index, found in dates if int(found[1]) != int(found[3])]
    days_first, months_first = (any(int(found[group]) > 12 for _, found in unsure) for group in (1, 3))
    if days_first != months_first or all(found[2] == "." for _, found in unsure):
        return not months_first  # dates with dots have the day first wherever they are used
    detail = "could have the day or the month first. Set `date_order` to day_first or month_first."
    raise source.error("ambiguous_date", f"{column.where(unsure[0][0])} {detail}")


def _full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)


class _Spellings(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """dateutil's own window moves with the clock, and the same file must always read alike."""
        return _full_year(year)


def _moment(text: str, day_first: bool) -> datetime:
    """In UTC if the text gives a zone."""
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        text = f"{_full_year(int(found[4])):04}-{month:0>2}-{day:0>2}{found[5]}"
    elif text[4:5] in ("/", "."):
        text = text.replace(text[4], "-", 2)
    elif len(text) > 8 and _compact_date(text):
        text = f"{text[:8]}T{text[8:]}"
    if "24:00" in text and (midnight := re.fullmatch(r"(.*[ T])24:00(:00)?", text)):
        return _moment(midnight[1] + "00:00", day_first) + timedelta(days=1)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        text = re.sub(r"(\d)[年月]", r"\1-", text[:100]).replace("日", "")
        text = re.sub(r"(GMT|UTC)(?=[-+])", "", text)  # dateutil would turn the sign round, as POSIX does
        if re.match(r"\d{4}-(1[3-9]|[2-9]\d)", text):  # dateutil would swap the day and the month
            raise
        with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
            moment = parser.parse(text, _Spellings(), default=datetime(4, 1, 1))
        if moment.year < 1000:
            raise
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _dated(source: Source, seconds: Floats, column: Column) -> Times:
    if minutes := source.options.round_minutes:
        seconds = np.floor(seconds / (60 * minutes) + 0.5) * 60 * minutes
    distinct, order = np.unique(seconds, return_inverse=True)
    unit = "D" if (distinct % 86400 == 0).all() else "s" if (distinct % 1 == 0).all() else "ms"
    moments = np.round(distinct * 1000).astype("datetime64[ms]").astype(f"datetime64[{unit}]")
    return Times(np.datetime_as_string(moments).tolist(), order[column.codes], distinct)
