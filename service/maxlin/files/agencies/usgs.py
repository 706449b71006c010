"""The USGS's tab-separated RDB files: daily and instantaneous values, annual peaks, and lists of sites."""

import re

import numpy as np

from maxlin.files.agencies.common import annual_peaks, column, data_lines
from maxlin.files.columns import Column, Sheet, stacked
from maxlin.files.source import Source

_GAPS = {"Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Pr", "Pmp", "Tst", "***", "-999999"}
_NO_FLOW = {"Dry", "Zfl", "ZFl"}
_ZONES = {"UTC": 0, "GMT": 0, "AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
_KEPT_OF_PEAKS = "site_no", "peak_dt", "peak_va", "gage_ht"


def rdb(source: Source, text: str) -> Sheet:
    """Each site has a header of its own, whose columns of readings begin with the number of its series."""
    starts = [match.start() for match in re.finditer(r"^agency_cd\t", text, re.MULTILINE)]
    sections, line = [], text.count("\n", 0, starts[0])
    for start, stop in zip(starts, [*starts[1:], len(text)], strict=True):
        part = text[start:stop]
        if re.search(r"^[A-Z]\w* *\t", part, re.MULTILINE):
            names = [re.sub(r"^\d+_(?=\d{5})", "", name) for name in part.partition("\n")[0].split("\t")]
            sections.append(data_lines(source, part, r"[A-Z]\w* *\t", names, "\t"))
            sections[-1].lines[:] += line
        line += part.count("\n")
    if not sections:
        raise source.error("empty_table", "There is a header but no rows. Download it for other dates.")
    sheet = Sheet(source, "\t", _joined(sections))
    wanted = re.fullmatch(r"\d+_(\d{5}.*)", source.options.value_column or "")
    if wanted and sheet.get(wanted[0]) is None:
        column(sheet, wanted[1]).header = wanted[0]
    if sheet.get("peak_dt") is not None:
        _peaks(sheet)
    elif sheet.get("datetime") is not None:
        _series(sheet)
    else:
        for name, header in (("dec_long_va", "lon"), ("dec_lat_va", "lat"), ("alt_va", "elevation")):
            if source.options.coordinate_columns is None and (found := sheet.get(name)):
                found.header = header
    sheet.drop(lambda header: header.endswith("_cd"))
    return sheet


def _joined(sections: list[Sheet]) -> list[Column]:
    """Where a site has two series of one parameter, the first is taken."""
    lines = np.concatenate([section.lines for section in sections])
    columns = []
    for header in dict.fromkeys(one.header for section in sections for one in section.columns):
        parts = []
        for section in sections:
            if len(own := [one for one in section.columns if one.header == header]) > 1:
                message = f"a site has {len(own)} series of {header}, and the first was taken."
                section.source.warn("columns_ignored", message)
            parts.append(own[0] if own else Column.constant("", "", section.lines))
        columns.append(stacked(header, parts, lines))
    return columns


def _series(sheet: Sheet) -> None:
    for values in sheet.columns:
        if values.header[:1].isdigit():
            values.rewrite(lambda text: "" if text in _GAPS else "0" if text in _NO_FLOW else text)
    if (zones := sheet.get("tz_cd")) is not None:
        offsets = {
            zone: _ZONES.get(zone.replace("DT", "ST"), 0) + zone.endswith("DT") for zone in zones.texts
        }
        column(sheet, "datetime").rewrite_with(zones, lambda time, zone: f"{time}{offsets[zone]:+03}:00")


def _peaks(sheet: Sheet) -> None:
    """An unknown day or month is 00, and the year is then the water year. Code 3 marks a dam failure."""
    dates = column(sheet, "peak_dt")
    dates.rewrite(
        lambda date: (date + "-00-00"[len(date) - 4 :]).replace("-00-00", "-03-15").replace("-00", "-15")
    )
    if (codes := sheet.get("peak_cd")) is not None:
        column(sheet, "peak_va").rejected = codes.rows_with(lambda text: "3" in text)
    sheet.drop(lambda header: header not in _KEPT_OF_PEAKS)
    sheet.source.suggest(time_column="peak_dt", value_column="peak_va")
    annual_peaks(sheet.source)


SIGNATURES = {r"^agency_cd\tsite_no\t": rdb}
