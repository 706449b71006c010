"""A line of a feed as a reading. It is JSON, or CSV with the time, the station and the value."""

import csv
import math
from typing import Any, NamedTuple

import orjson

from maxlin.errors import quoted
from maxlin.files import headers
from maxlin.schemas.base import LARGEST
from maxlin.schemas.times import is_year, to_days

LONGEST_LINE = 10_000
"""In bytes."""
_FIELDS = "time", "station", "value"
_LONGEST_NAME = 200
_NO_VALUE = "", "na", "n/a", "null", "none"
_FORMS = 'Write time,station,value, or {"time": "2024-07-01T12:00:00Z", "station": "S09", "value": 3.2}.'


class Reading(NamedTuple):
    label: str
    """The time as it was written."""
    day: float
    station: str
    value: float
    """NaN if the station says that it has none."""


class MalformedError(ValueError):
    """A line that is no reading."""


class LineReader:
    """A CSV header may give the columns another order."""

    def __init__(self) -> None:
        self._columns = [0, 1, 2]
        self._width = len(_FIELDS)

    def read(self, line: bytes) -> Reading | None:
        """None for a blank line, a comment or a header."""
        if len(line) > LONGEST_LINE:
            raise MalformedError(f"The line has over {LONGEST_LINE:,} bytes. Send one reading on each.")
        try:
            text = line.decode("utf-8-sig").strip()
            if not text or text.startswith("#"):
                return None
            fields = _from_json(text) if text.startswith(("{", "[")) else self._from_csv(text)
        except (UnicodeError, csv.Error, orjson.JSONDecodeError, LookupError, TypeError):
            raise MalformedError(f"This is no reading. {_FORMS}") from None
        return None if fields is None else _reading(*fields)

    def _from_csv(self, text: str) -> list[str] | None:
        delimiter = next((mark for mark in "\t;" if mark in text), ",")
        cells = [
            cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
        if not any(mark.isdigit() for mark in text[:4]) and self._took_header(cells):
            return None
        if len(cells) != self._width:
            raise LookupError
        return [cells[column] for column in self._columns]

    def _took_header(self, cells: list[str]) -> bool:
        roles = [headers.role(cell)[0] for cell in cells]
        times = [column for column, role in enumerate(roles) if role in headers.TIME_ROLES]
        others = [column for column, role in enumerate(roles) if role in ("", "value")]
        if len(times) != 1 or "station" not in roles or len(others) != 1:
            return False
        self._columns = [times[0], roles.index("station"), others[0]]
        self._width = len(cells)
        return True


def _from_json(text: str) -> list[Any]:
    document = orjson.loads(text)
    return [document[name] for name in _FIELDS]


def _reading(time: Any, station: Any, value: Any) -> Reading:
    if type(station) not in (str, int) or not 0 < len(str(station)) <= _LONGEST_NAME:
        raise MalformedError(f"The station {quoted(station)} is no id. Write it as text.")
    return Reading(time, _day(time), str(station), _number(value))


def _day(time: Any) -> float:
    try:
        if not isinstance(time, str) or is_year(time):
            raise ValueError
        return float(to_days([time])[0])
    except ValueError:
        raise MalformedError(
            f"{quoted(time)} is not a time. Write one such as 2024-07-01T12:00:00Z."
        ) from None


def _number(value: Any) -> float:
    if value is None or (isinstance(value, str) and value.lower() in _NO_VALUE):
        return math.nan
    try:
        if isinstance(value, bool) or abs(float(value)) > LARGEST:
            raise ValueError
        return float(value)
    except (ValueError, TypeError):
        raise MalformedError(f"The value {quoted(value)} is no finite number. Write one, or null.") from None
