"""A file of one station, whose id and place stand in its preamble or its name."""

import re
from pathlib import PurePosixPath

from maxlin.files import headers
from maxlin.files.columns import Sheet
from maxlin.files.known_ids import KnownIds
from maxlin.files.preamble import LONGEST_LINE, MOST_LINES

_FACT = re.compile(r"""([^\W\d][^:=,;\t]{0,30}?)"?\s*[:=,;\t][\s,;"]*([^,;\t"]*(?:,\d+)?)""")
_SPACED_FACT = re.compile(
    r"\b(lat|lon|long|latitude|longitude|elevation|station)\s+([-+]?\d\S*)", re.IGNORECASE
)
_LOGGER_TITLE = re.compile(r'"?(?:TOA5"?,"?|Plot Title:)([^",]+)')
_PLACED = re.compile(r"lat|lon|breite|l(ä|ae)nge", re.IGNORECASE)
_DEGREES = r"(\d{1,3}(?:\.\d+)?)"
_IN_NAME = (
    re.compile(rf"lat[_=]?(?P<lat>-?{_DEGREES})[_ ,-]*?long?[_=]?(?P<lon>-?{_DEGREES})", re.IGNORECASE),
    re.compile(rf"long?[_=]?(?P<lon>-?{_DEGREES})[_ ,-]*?lat[_=]?(?P<lat>-?{_DEGREES})", re.IGNORECASE),
    re.compile(rf"(?P<lat>{_DEGREES}[NS])[_ ,-]*(?P<lon>{_DEGREES}[EW])"),
    re.compile(rf"(?P<lon>{_DEGREES}[EW])[_ ,-]*(?P<lat>{_DEGREES}[NS])"),
)


def name_its_station(sheet: Sheet, known: KnownIds) -> bool:
    """Give a file of one station the columns that its preamble or its name hold. Says whether it is one."""
    source = sheet.source
    facts = _facts(sheet)
    has_ids = sheet.has("station") or sheet.get(source.options.station_column) is not None
    if not has_ids:
        if any(known.find(column.header) for column in sheet.columns):
            return False
        stem = re.sub(r"\.[A-Za-z]\w{0,7}$", "", source.filename)
        matched = (
            known.find(facts.get("station", "")) or _id_in_name(stem, known) or _id_in_title(sheet, known)
        )
        if not (matched or source.among_others or "lat" in facts or "y" in facts):
            return False
        plain = re.sub("|".join(re.sub(r"\?P<\w+>", "", p.pattern) for p in _IN_NAME), "", stem).strip("_- ")
        name = matched or facts.get("station") or PurePosixPath(plain).name or stem or "1"
        sheet.add(source.options.station_column or "station", name)
    if not sheet.has("lon", "x") and ("lat" in facts or "y" in facts):
        for role in ("lon", "lat", "x", "y", "elevation"):
            if role in facts and sheet.get(role) is None:
                sheet.add(role, facts[role])
    return not has_ids


def _id_in_name(stem: str, known: KnownIds) -> str | None:
    """The one known id that is the file's name, or else a part of it, or else a number in it."""
    base = PurePosixPath(stem).name
    for parts in ([base], re.split(r"[/_\s]", stem), re.findall(r"[^\W_]+", stem), re.findall(r"\d+", base)):
        if len(found := {known.find(part) for part in parts} - {None}) == 1:
            return found.pop()
    return None


def _id_in_title(sheet: Sheet, known: KnownIds) -> str | None:
    """The known id by which a logger calls itself in its first line."""
    title = _LOGGER_TITLE.match(sheet.preamble[0]) if sheet.preamble else None
    return known.find(title[1].strip()) if title else None


def _plain_degrees(line: str) -> str:
    """Spell 70.2 deg West as 70.2°W, and keep the mark for seconds from passing for the end of a cell."""
    line = re.sub(r"(?<=\d)\s*(?:deg(?:rees?)?\b\.?|º)", "°", line[:LONGEST_LINE], flags=re.IGNORECASE)
    line = re.sub(r"(['′] ?[\d.]+)(?:\"{1,2}|'')", r"\1″", line)
    sides = r"(?<=[\d°'′″])\s*(north|south|east|west|[nsew])\b(?!\s*[:=])"
    if not _PLACED.search(line):
        return line
    return re.sub(sides, lambda side: f" {side[1][0].upper()}", line, flags=re.IGNORECASE)


def _facts(sheet: Sheet) -> dict[str, str]:
    """The id, the coordinates and the elevation in lines such as "Latitude: 47.2", or in the file's name."""
    ranked: dict[str, tuple[int, str]] = {}
    for line in map(_plain_degrees, sheet.preamble[:MOST_LINES]):
        parts = re.split(
            r"\s{2,}(?=[^\W\d][^:=]{0,20}[:=])|\s(?=\w+\s?[:=])(?<![A-Za-z]\s)",
            line[:LONGEST_LINE].lstrip("#/% "),
        )
        for label, value in [
            *(m for part in parts for m in _FACT.findall(part)),
            *_SPACED_FACT.findall(line[:LONGEST_LINE]),
        ]:
            role, rank = ("elevation", 0) if headers.describes_station(label) else headers.role(label)
            if role and value.strip() and rank < ranked.get(role, (999, ""))[0]:
                ranked[role] = rank, value.strip()
    facts = {role: value for role, (_, value) in ranked.items()}
    for role in {"lon", "lat", "x", "y", "elevation"} & set(facts):
        number = re.match(r"""[-+−]?\d[\d.,:°'"′″ ]*[NSEW]?(?![A-Za-z])""", facts.pop(role))
        if number:
            facts[role] = number[0].rstrip("., ").replace(",", ".")
    if "lat" in facts:
        return facts
    for pattern in _IN_NAME:
        if found := pattern.search(sheet.source.filename):
            return facts | found.groupdict()
    return facts
