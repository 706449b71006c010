"""The Royal Netherlands Meteorological Institute's daily and hourly downloads."""

import re

import numpy as np

from maxlin.files.agencies.common import HEAD, column, data_lines, found
from maxlin.files.columns import Column, Sheet
from maxlin.files.source import Source

_STATION = re.compile(r"^# +(\d+):? +(-?[\d.]+) +(-?[\d.]+) +(-?[\d.]+)", re.MULTILINE)
_WITH_TRACES = "RH", "RHX", "SQ"
"""Rain and sunshine are −1 where there was less than half a unit."""


def download(source: Source, text: str) -> Sheet:
    """The stations' coordinates stand in the comments. Hours run from 1 to 24."""
    names = found(r"#? *(STN *, *YYYYMMDD.*)", text).split(",")
    sheet = data_lines(source, text, r" *\d+,", names, ",")
    dates = column(sheet, "YYYYMMDD")
    stations = column(sheet, "STN")
    if (hours := sheet.get("HH") or sheet.get("H")) is not None:
        dates.rewrite_with(hours, lambda date, hour: f"{date} {hour:0>2}:00")
        sheet.columns.remove(hours)
    for values in sheet.columns:
        if values.header in _WITH_TRACES:
            values.rewrite(lambda cell: "0" if cell == "-1" else cell)
    if sites := {match[1]: match.groups()[1:] for match in _STATION.finditer(text[:HEAD])}:
        for index, header in enumerate(("lon", "lat", "elevation")):
            own = Column.of(
                header, (sites.get(name, ("",) * 3)[index] for name in stations.texts), sheet.lines
            )
            sheet.columns.append(Column(header, own.texts, np.take(own.codes, stations.codes), sheet.lines))
    source.suggest(time_column="YYYYMMDD")
    return sheet


SIGNATURES = {r"^#? *STN *, *YYYYMMDD *,": download}
