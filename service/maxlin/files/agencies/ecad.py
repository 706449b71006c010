"""The European Climate Assessment & Dataset: daily series, and the list of stations."""

import re

from maxlin.files.agencies.common import column, data_lines, found, from_rows, numbered
from maxlin.files.columns import Sheet
from maxlin.files.source import Source


def series(source: Source, text: str) -> Sheet:
    """The quality code is 0 for a valid reading, 1 for a suspect one and 9 for a gap."""
    names = found(r" *((?:STAID|SOUID), .*Q_.*)", text).split(",")
    sheet = data_lines(source, text, r" *\d+, *\d+,", names, ",")
    values, quality = sheet.columns[-2:]
    values.blank(lambda cell: cell == "-9999")
    values.rejected = quality.rows_with(lambda code: code != "0")
    # A blended series draws on several sources, and may name its station in the preamble alone.
    station = re.search(r"STAID:? *0*(\d+)", f"{text[:5000]}\n{source.filename}")
    if sheet.get("STAID") is None and station:
        sheet.add("STAID", station[1])
    if sheet.get("STAID") is not None:
        sheet.drop(lambda header: header == "SOUID")
    source.suggest(station_column="STAID" if sheet.get("STAID") else "SOUID")
    sheet.drop(lambda header: header.startswith("Q_"))
    return sheet


def stations(source: Source, text: str) -> Sheet:
    """Names may hold commas, so the cells are counted from both ends."""
    lines = [(number, line.split(",")) for number, line in numbered(text)]
    rows = [
        (n, (cells[0], *cells[-3:])) for n, cells in lines if len(cells) > 5 and cells[0].strip().isdigit()
    ]
    sheet = from_rows(source, ("STAID", "LAT", "LON", "elevation"), rows)
    column(sheet, "elevation").blank(lambda cell: cell in ("-999", "-9999"))
    source.suggest(station_column="STAID")
    return sheet


SIGNATURES = {r"^ *(STAID|SOUID), .*DATE, *\w+, *Q_\w+ *$": series, r"^ *STAID, *STANAME *, *CN,": stations}
