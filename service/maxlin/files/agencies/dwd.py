"""The German Weather Service's Climate Data Center: product files, and the two kinds of station list."""

import re

from maxlin.files.agencies.common import data_lines, found, from_rows, in_utc, numbered
from maxlin.files.columns import Sheet
from maxlin.files.source import Source

_SITE = "Stations_id", "Stationshoehe", "geoBreite", "geoLaenge"
_NO_READINGS = re.compile(r"QN.*|eor|RSK?F|RS_IND|WRTR|MESS_DATUM_ENDE")
"""Levels of quality control, the end of the record, and codes for the form of precipitation."""
_MINUTES_BEFORE_2000 = re.compile(r"(19\d{6})(\d{4})")
"""The times of the products with steps of minutes are MEZ up to the end of 1999, and UTC since."""


def _plain_time(time: str) -> str:
    if early := _MINUTES_BEFORE_2000.fullmatch(time):
        return f"{early[1]}T{early[2]}+01:00"
    return time.replace(":", "")


def product(source: Source, text: str) -> Sheet:
    sheet = data_lines(source, text, r" *\d+;", found(r"(STATIONS_ID;.*)", text).split(";"), ";")
    sheet.drop(_NO_READINGS.fullmatch)
    for column in sheet.columns[2:]:
        column.blank(re.compile(r"-999(\.0*)?").fullmatch)
    sheet.columns[1].rewrite(_plain_time)
    in_utc(sheet)
    source.suggest(station_column="STATIONS_ID", time_column=sheet.columns[1].header)
    return sheet


def station_list(source: Source, text: str) -> Sheet:
    """The names at the end of each line hold blanks, and are not needed."""
    lines = [(number, line.split()) for number, line in numbered(text)]
    rows = [(n, (cells[0], *cells[3:6])) for n, cells in lines if len(cells) > 5 and cells[0].isdigit()]
    return from_rows(source, _SITE, rows)


def station_history(source: Source, text: str) -> Sheet:
    """Each download has its station's sites over the years. The latest counts."""
    lines = [(number, line.split(";")) for number, line in numbered(text)]
    rows = [(n, cells[:4]) for n, cells in lines if len(cells) > 3 and cells[0].strip().isdigit()]
    return from_rows(source, _SITE, rows[-1:])


SIGNATURES = {
    r"\ASTATIONS_ID; *MESS_DATUM": product,
    r"\AStations_id +von_datum +bis_datum +Stationshoehe": station_list,
    r"\AStations_id;Stationshoehe;Geogr": station_history,
}
