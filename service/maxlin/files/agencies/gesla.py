"""The Global Extreme Sea Level Analysis: a file for each tide gauge, described in its comments."""

from pathlib import PurePosixPath

from maxlin.files.agencies.common import column, data_lines, found, in_utc
from maxlin.files.columns import Sheet
from maxlin.files.source import Source


def record(source: Source, text: str) -> Sheet:
    """The last column says whether a reading is fit for analysis. Times are carried to UTC."""
    extra = max(len(found(r"( *\d{4}/.*)", text).split()) - 4, 1)
    names = "date", "time", "sea level (m)", *(f"flag {n}" for n in range(extra)), "use"
    sheet = data_lines(source, text, r" *\d{4}/", names, " ")
    levels = column(sheet, "sea level (m)")
    null = found(r"# NULL VALUE +(\S+)", text)
    levels.blank(lambda cell: cell == null or cell.startswith("-99.9"))
    levels.rejected = column(sheet, "use").rows_with("0".__eq__)
    if hours := float(found(r"# TIME ZONE HOURS +([-+]?\d\d?(?:\.\d+)?)", text) or 0):
        zone = f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"
        column(sheet, "time").rewrite(lambda time: time + zone)
    in_utc(sheet)
    sheet.drop(lambda header: header.startswith(("flag", "use")))
    name = found(r"# SITE CODE(.*)", text) or found(r"# SITE NAME(.*)", text)
    sheet.add("station", name or PurePosixPath(source.filename).name)
    sheet.add("lon", found(r"# LONGITUDE(.*)", text))
    sheet.add("lat", found(r"# LATITUDE(.*)", text))
    return sheet


SIGNATURES = {r"\A# FORMAT VERSION[^\n]*\n(#.*\n)*?# (SITE|NULL VALUE)": record}
