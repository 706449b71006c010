"""NOAA's GHCN-Daily and Global Summary of the Day (GSOD), after the readme of each."""

import calendar
import re
from functools import partial

from maxlin.errors import listed
from maxlin.files import headers
from maxlin.files.agencies.common import column, data_lines, from_rows, numbered
from maxlin.files.columns import Sheet
from maxlin.files.source import Source

_ELEMENT_ROWS = "ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"
_GSOD_GAPS = {"PRCP": "99.99"} | dict.fromkeys(("VISIB", "WDSP", "MXSPD", "GUST", "SNDP", "STP"), "999.9")
"""All other gaps are 9999.9. The station's pressure, STP, is written without its thousands."""


def _chosen_element(source: Source, elements: list[str]) -> str:
    wanted = (source.options.value_column or "").upper()
    if len(elements) == 1 and wanted in ("", "DATA_VALUE"):
        return elements[0]
    if wanted not in elements and not (source.among_others and wanted):
        detail = f"The file has the elements {listed(elements, 14)}. Set `value_column` to one."
        raise source.error("ambiguous_column", detail)
    return wanted


def _one_element(sheet: Sheet) -> Sheet:
    """Keep one element's rows, and head the readings with its name. Any quality flag is a failed check."""
    source = sheet.source
    elements = column(sheet, "ELEMENT")
    values = column(sheet, "DATA_VALUE")
    element = _chosen_element(source, elements.texts)
    values.blank(lambda text: text == "-9999")
    values.rejected = column(sheet, "Q_FLAG").rows_with(bool)
    values.header = source.options.value_column or element
    sheet.keep(elements.rows_with(element.__eq__))
    sheet.drop(lambda header: header in ("ELEMENT", *_ELEMENT_ROWS[4:]))
    return sheet


def ghcn_rows(source: Source, text: str) -> Sheet:
    """The files by year and by station: a row for each element, with or without a header."""
    return _one_element(data_lines(source, text.replace('"', ""), r"\w{11},\d{8},", _ELEMENT_ROWS, ","))


def ghcn_months(source: Source, text: str) -> Sheet:
    """A .dly file: a line for each month and element, with 8 characters for each day."""
    lines = numbered(text)
    element = _chosen_element(source, list(dict.fromkeys(line[17:21] for _, line in lines)))
    rows = []
    for number, line in lines:
        if line[17:21] == element and re.match(r"\w{11}[12]\d{3}(0[1-9]|1[0-2])", line):
            for day in range(calendar.monthrange(int(line[11:15]), int(line[15:17]))[1]):
                cell = line[21 + 8 * day : 29 + 8 * day]
                rows.append(
                    (number, (line[:11], f"{line[11:17]}{day + 1:02}", element, cell[:5], "", cell[6:7]))
                )
    return _one_element(from_rows(source, _ELEMENT_ROWS[:6], rows))


def ghcn_stations(source: Source, text: str) -> Sheet:
    rows = [(n, (line[:11], line[12:20], line[21:30], line[31:37])) for n, line in numbered(text)]
    sheet = from_rows(source, ("ID", "LATITUDE", "LONGITUDE", "ELEVATION"), rows)
    column(sheet, "ELEVATION").blank(lambda text: text == "-999.9")
    return sheet


def _is_gsod_gap(element: str, text: str) -> bool:
    return text.replace(",", ".").rstrip("0") in ("9999.9", _GSOD_GAPS.get(element))


def daily_columns(sheet: Sheet) -> Sheet:
    """A column for each element, beside its attributes. In GHCN-Daily the second is the quality flag.

    Users save these tables again as workbooks and data frames, so they are known by their columns.
    """
    named = {headers.key(each.header).upper(): each for each in sheet.columns}
    gsod = "FRSHTT" in named
    if not gsod and not any(f"{name}ATTRIBUTES" in named for name in named):
        return sheet
    for name, values in named.items():
        attributes = named.get(f"{name}ATTRIBUTES")
        if gsod:
            values.blank(partial(_is_gsod_gap, name))
            if name == "PRCP" and attributes is not None:  # H and I: a zero, but nothing was reported
                values.rejected = attributes.rows_with(lambda flag: flag in ("H", "I"))
        elif attributes is not None:
            values.rejected = attributes.rows_with(lambda flags: re.match(r"[^,]*,\s*[^,\s]", flags))
    sheet.drop(lambda header: headers.key(header).endswith(("attributes", "frshtt")))
    sheet.source.suggest(moved="last")
    return sheet


SIGNATURES = {
    r'\A(.*ELEMENT.*\n)?"?\w{11}"?,"?\d{8}"?,"?[A-Z]\w{3}"?,': ghcn_rows,
    r"\A\w{11}\d{6}[A-Z]\w{3}[ \d-]{5}": ghcn_months,
    r"\A[A-Z]{2}\w{9} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} [ \d-]{4}\.\d ": ghcn_stations,
}
