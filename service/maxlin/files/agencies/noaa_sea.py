"""NOAA's tide gauges (CO-OPS) and buoys (NDBC). Both name the station in the file's name alone."""

import re
from pathlib import PurePosixPath

import numpy as np

from maxlin.files.agencies.common import data_lines, found
from maxlin.files.columns import Column, Sheet
from maxlin.files.numbers import GAPS
from maxlin.files.sheet import read_sheet
from maxlin.files.source import Source

_BUOY_TIMES = {"YY": "year", "YYYY": "year", "MM": "month", "DD": "day", "hh": "hour", "mm": "minute"}
_RENAMED = {"BAR": "PRES", "WD": "WDIR"}
"""The headers up to 2006, and since."""
_BUOY_GAPS = {"PRES": 9999, "BAR": 9999} | dict.fromkeys(
    ("WDIR", "WD", "MWD", "GDR", "ATMP", "WTMP", "DEWP"), 999
)
"""Every other column of a historical file has 99 for a gap."""


def _station_from_name(sheet: Sheet, pattern: str) -> None:
    if (match := re.search(pattern, PurePosixPath(sheet.source.filename).name)) and not sheet.has("station"):
        sheet.add("station", match[1].upper())


def tide_gauge(source: Source, text: str) -> Sheet:
    """The data service's water levels and monthly figures, and the web site's export.

    F, R and L mark a reading that broke the limit for flatness, for its rate of change, or for its height.
    The last two are also broken in real storms, so they count only until the reading has been verified.
    """
    sheet = read_sheet(source, text, ",")
    names = ("Water Level", "Verified", "Highest")
    values = next((column for name in names if (column := sheet.get(name))), None)
    if values is not None and not source.options.value_column:
        _fill_from_preliminary(sheet, values)
    if values is not None:
        source.suggest(value_column=values.header)
        flags = [flag.rows_with("1".__eq__) for name in "FRL" if (flag := sheet.get(name))]
        if flags and (quality := sheet.get("Quality")):
            values.rejected = np.any(flags, axis=0) & quality.rows_with("p".__eq__)
    sheet.drop(lambda header: re.fullmatch(r"Sigma|Quality|[OIFRL]|O or I.*", header))
    _station_from_name(sheet, r"(?<!\d)(\d{7})(?!\d)")
    return sheet


def _fill_from_preliminary(sheet: Sheet, verified: Column) -> None:
    """The latest weeks of an export have not been verified yet."""
    if (preliminary := sheet.get("Preliminary")) is None:
        return
    waiting = verified.rows_with(GAPS.__contains__) & ~preliminary.rows_with(GAPS.__contains__)
    sheet.drop(preliminary.header.__eq__)
    if GAPS.issuperset(verified.texts) and preliminary not in sheet.columns:
        verified.header = preliminary.header
    if waiting.any():
        verified.rewrite_with(preliminary, lambda own, other: other if own in GAPS else own)
        fact = f"{waiting.sum()} readings are preliminary, the first on line {sheet.lines[waiting][0]}."
        sheet.source.warn(
            "preliminary_readings", f"{fact} To leave them out, set `value_column` to Verified."
        )


def buoy(source: Source, text: str) -> Sheet:
    """Standard meteorological data, historical or real-time, in UTC."""
    names = found(r"(#?(?:STN .*)?YY.*)", text).replace("#", "").split()
    asked = (source.options.value_column or "").upper()
    renamed = {_RENAMED[asked]: asked} if asked in _RENAMED else _RENAMED
    sheet = data_lines(
        source, text, r"[ \t]*(\d|\w{5} \d)", [(_BUOY_TIMES | renamed).get(name, name) for name in names], " "
    )
    for column in sheet.columns:
        if column.header == "year":
            column.rewrite(lambda year: f"19{year}" if len(year) == 2 else year)
        elif column.header not in ("STN", *_BUOY_TIMES.values()):
            column.blank(re.compile(rf"MM|{_BUOY_GAPS.get(column.header, 99)}(\.0*)?").fullmatch)
    if sheet.get("minute") is None:  # older years have none, and must join the later ones
        sheet.add("minute", "00")
    _station_from_name(sheet, r"^(\w{5})(?:[a-z1-9]\d{4}|_\w+)?\.")
    return sheet


SIGNATURES = {
    r"\ADate Time, ?Water Level|\AYear, ?Month, ?Highest|\A.?Date.*Predicted \(.*Verified \(": tide_gauge,
    r"\A#?(STN .*)?YY(YY)? +MM +DD +hh ": buoy,
}
