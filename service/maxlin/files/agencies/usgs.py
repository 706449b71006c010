"""The USGS's tab-separated RDB files: daily and instantaneous values, annual peaks, and lists of sites."""

import re

import numpy as np

from maxlin.files.agencies.common import annual_peaks, column, data_lines
from maxlin.files.columns import Column, Sheet, stacked
from maxlin.files.source import Source

_GAPS = {"Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Pr", "Pmp", "Tst", "***", "-999999"}
_NO_FLOW = {"Dry", "Zfl", "ZFl"}
_DISCHARGES = "00060", "00061", "30208", "30209", "72137"
"""The parameters that are 0 where nothing flows. A level or a temperature is then not known."""
_ZONES = {"AST": "-04", "ADT": "-03", "CST": "-06", "CDT": "-05", "PST": "-08", "HDT": "-09", "GST": "+10"}
"""What the USGS means by abbreviations that stand for other zones elsewhere."""
_KEPT_OF_PEAKS = "site_no", "peak_dt", "peak_va", "gage_ht"


def rdb(source: Source, text: str) -> Sheet:
    """Each site has a header of its own, whose columns of readings begin with the number of its series."""
    starts = [match.start() for match in re.finditer(r"^agency_cd\t", text, re.MULTILINE)]
    sections = []
    line = text.count("\n", 0, starts[0])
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
            values.blank(_GAPS.__contains__)
            _read_no_flow(sheet, values)
    if (zones := sheet.get("tz_cd")) is not None:
        zones.rewrite(lambda zone: _ZONES.get(zone, zone))
        zones.header = "timezone"


def _read_no_flow(sheet: Sheet, values: Column) -> None:
    if set(values.header.split("_")) & set(_DISCHARGES):
        values.rewrite(lambda text: "0" if text in _NO_FLOW else text)
    elif count := values.rows_with(_NO_FLOW.__contains__).sum():
        values.blank(_NO_FLOW.__contains__)
        if sheet.get(sheet.source.options.value_column) in (None, values):
            fact = f"{count} readings of {values.header} say that the site was dry or had no flow."
            sheet.source.warn("dry_readings", f"{fact} They are gaps, since that is 0 only for a discharge.")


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
