"""The one unit that all of a table's readings must have."""

from collections.abc import Iterable, Mapping

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import listed, quoted
from maxlin.files import headers, units
from maxlin.files.columns import Column, Sheet
from maxlin.files.companions import companions
from maxlin.files.numbers import GAPS


def common_unit(sheet: Sheet, readings: Mapping[Column, Floats], wide: bool) -> str:
    """The unit that the headers, a line of units or a column of units give. Two units are refused.

    In a `wide` table the headers are stations or times, so their brackets hold no units.
    """
    beside = companions(sheet, list(readings), _holds_units)
    in_cells: dict[str, str] = {}
    in_headings: dict[str, str] = {}
    in_preambles: dict[str, str] = {}
    for column, values in readings.items():
        own = beside.get(column)
        if own is not None:
            in_cells |= _units_in_cells(sheet, own, column, values)
        for file, heading in column.heading_by_file.items():
            if own is not None and file in own.heading_by_file:
                continue
            place = quoted(sheet.source.files[file] if sheet.source.files and not wide else heading.header)
            if unit := heading.unit or ("" if wide else units.split(heading.header).unit):
                in_headings.setdefault(unit, place)
            elif unit := sheet.stated[file].unit:
                in_preambles.setdefault(unit, place)
    _require_one_unit(sheet, in_headings)
    known = {unit: place for unit, place in (in_headings | in_preambles).items() if units.is_unit(unit)}
    _require_one_unit(sheet, known | {unit: place for unit, place in in_cells.items() if units.is_unit(unit)})
    return next(filter(units.is_unit, in_cells), "") or next(iter(in_headings), "")


def _holds_units(column: Column) -> bool:
    return headers.names_units(column.header) and any(
        text[:1].isalpha() or units.is_unit(text) for text in column.texts
    )


def _differ(spellings: Iterable[str]) -> bool:
    return len({units.usual(spelling) for spelling in spellings}) > 1


def _require_one_unit(sheet: Sheet, places: Mapping[str, str]) -> None:
    if _differ(places):
        distinct = {units.usual(unit): f"{quoted(unit)} in {place}" for unit, place in places.items()}
        one, other, *_ = distinct.values()
        detail = f"The readings' unit is {one}, but {other}. Bring them to one unit, or leave some out."
        raise sheet.source.error("mixed_units", detail)


def _units_in_cells(sheet: Sheet, column: Column, readings: Column, values: Floats) -> dict[str, str]:
    """The spellings of the one unit that a column gives the readings, each with its place for a message."""
    beside = sheet.beside(column, readings)
    used = np.flatnonzero(np.bincount(beside.codes[np.isfinite(values)])).tolist()
    spellings = [beside.texts[code] for code in used if beside.texts[code].casefold() not in GAPS]
    if _differ(spellings):
        alike = ",".join(text for text in spellings if not _differ([text, spellings[0]]))
        fact = f"column {quoted(column.header)} gives the readings the units {listed(spellings)}."
        remedy = f"Convert them to one, or keep one by setting `where` to {column.header}={alike}"
        if any(map(units.is_unit, spellings)):
            raise sheet.source.error("mixed_units", f"The {fact} {remedy}")
        sheet.source.warn("perhaps_mixed_units", f"the {fact} All rows count. {remedy}")
    return dict.fromkeys(spellings, f"column {quoted(column.header)}")
