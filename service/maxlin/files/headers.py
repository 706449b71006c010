"""What a column is for, going by its header."""

import re
import unicodedata
from functools import lru_cache

# Within each role, earlier spellings win.
_SPELLINGS = {
    "station": "stationid stationcode stationno stationnumber stationnr stnid siteid sitecode siteno "
    "sitenumber gaugeid gageid sensorid locationid deviceid station stn site gauge gage "
    "sensor device code id stationname sitename gaugename "
    "name place",
    "lon": "lon longitude long lng londd longitudee lone stationlon stationlongitude decimallongitude",
    "lat": "lat latitude latdd latituden latn stationlat stationlatitude decimallatitude",
    "x": "x easting east xcoord xcoordinate coordx utmx xutm",
    "y": "y northing north ycoord ycoordinate coordy utmy yutm",
    "position": "position chainage km distance riverkm location pos",
    "date": "datetime timestamp date obsdate observationdate datum",
    "time": "time obstime observationtime zeit t",
    "year": "year yr yyyy wateryear jahr annee season event period",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "minute": "minute",
    "index": "index row rownumber unnamed0 no nr n",
    "remark": "flag flags quality qualityflag qc qcflag status count sigma note notes comment comments "
    "remark remarks unit units",
}
_ROLES = {name: (role, rank) for role, names in _SPELLINGS.items() for rank, name in enumerate(names.split())}
_UNITS = re.compile(r"(deg|degs|degrees|dd|km|m|utc|gmt|local|wgs84)$")
_MEASURES = re.compile(
    r"value|level|reading|rain|precip|prcp|surge|wind|gust|temp|tmax|max|peak"
    r"|flow|discharge|depth|snow|wave|measure|wert"
)

TIME_ROLES = ("date", "year", "month", "day", "time", "hour", "minute")


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header without its case, accents, units in brackets, spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", header[:200])).casefold()
    return "".join(letter for letter in plain if letter.isalnum())


def role(header: str) -> tuple[str, int]:
    """The role, or "" if the header names none, and how clearly it names it; less is clearer."""
    name = key(header)
    if not name:
        return "index", 0
    return _ROLES.get(name) or _ROLES.get(_UNITS.sub("", name), ("", 0))


def names_a_second_axis(header: str) -> bool:
    return role(header)[0] in ("y", "lat") or bool(re.match(r"y[\W_]|.*north", header, re.IGNORECASE))


def describes_station(header: str) -> bool:
    return key(header).startswith(("elev", "altitude"))


def names_a_measure(header: str) -> bool:
    return bool(_MEASURES.search(key(header)))
