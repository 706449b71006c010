"""The UK National River Flow Archive: annual maxima (.AM), and gauged daily flows."""

import calendar
import re
from contextlib import suppress
from datetime import time, timedelta

from dateutil import parser

from maxlin.files.agencies.common import annual_peaks, column, data_lines, found, from_rows, numbered
from maxlin.files.columns import Sheet
from maxlin.files.source import Source


def annual_maxima(source: Source, text: str) -> Sheet:
    """Sections in brackets. Rejected water years come as ranges, and are named by the year of their start."""
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    rows: list[tuple[int, list[str]]] = []
    for number, line in numbered(text):
        if line.startswith("["):
            rows = sections.setdefault(line.strip().upper(), [])
        else:
            rows.append((number, [cell.strip() for cell in line.split(",")]))
    month = found(r"Year Type,Water Year, *(\w{3})", text).title()
    start = list(calendar.month_abbr).index(month) if month and month in list(calendar.month_abbr) else 10
    peaks = [(number, [*cells, "", ""][:3]) for number, cells in sections.get("[AM VALUES]", [])]
    sheet = from_rows(source, ("date", "flow (m3/s)", "stage (m)"), peaks)
    column(sheet, "date").rewrite(lambda date: _in_its_water_year(date, start))
    bounds = [int(cell) for _, cells in sections.get("[AM REJECTED]", []) for cell in cells if cell.isdigit()]

    def is_rejected(date: str) -> bool:
        with suppress(ValueError, OverflowError):  # the general reader names a wrong date
            moment = parser.parse(date)
            year = moment.year - (moment.month < start)
            return any(first <= year <= last for first, last in zip(bounds[::2], bounds[1::2], strict=False))
        return False

    for values in sheet.columns[1:]:
        values.blank(re.compile(r"-9+(\.\d*)?").fullmatch)
        values.rejected = column(sheet, "date").rows_with(is_rejected)
    sheet.add("station", found(r"\[STATION NUMBER\]\s*(\w+)", text))
    source.suggest(value_column="flow")
    annual_peaks(source, start)
    return sheet


def _in_its_water_year(date: str, start: int) -> str:
    """A water year begins at 09:00, so a peak earlier on its first day is moved to the day before."""
    with suppress(ValueError, OverflowError):
        moment = parser.parse(date)
        if (moment.month, moment.day) == (start, 1) and time(0) < moment.time() < time(9):
            return (moment - timedelta(hours=9)).isoformat()
    return date


def daily_flows(source: Source, text: str) -> Sheet:
    """Lines of facts about the station, and then a date, a flow and perhaps a flag on each."""
    plain = re.sub(r"^(\d{4}-[^,\n]*,[^,\n]*).*", r"\1", text, flags=re.MULTILINE)
    sheet = data_lines(source, plain, r"\d{4}-", ("date", found(r"dataType,name,(.*)", text) or "value"), ",")
    sheet.add("station", found(r"station,id,(\w+)", text))
    for header in ("easting", "northing"):
        if value := found(rf"station,{header},(\d+)", text):
            sheet.add(header, value)
    return sheet


SIGNATURES = {r"\A\s*\[STATION NUMBER\]": annual_maxima, r"\Afile,timestamp,(.*\n)+?station,id,": daily_flows}
