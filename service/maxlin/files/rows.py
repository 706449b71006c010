"""The rows of a table that are no readings: totals, and those that the option `where` leaves out."""

import re

import numpy as np

from maxlin.errors import listed, quoted
from maxlin.files import headers
from maxlin.files.columns import Sheet, filtered_by
from maxlin.files.known_ids import KnownIds

_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|totaal|average|mean|mittel(wert)?|m(ax|in)imum|max|min)[.:]?"
    r"|.+ total",
    re.IGNORECASE,
)


def drop_totals(sheet: Sheet, known: KnownIds) -> None:
    """A spreadsheet's Total is no time and no station. A station may be called Max, so it must be known."""
    totals = np.zeros(len(sheet.lines), bool)
    for column in sheet.columns[:2]:
        timed = headers.role(column.header)[0] in headers.TIME_ROLES or column.texts[0][:1].isdigit()
        words = [text for text in column.texts if not text[:1].isdigit() or text.endswith("otal")]
        names = {text for text in words if _TOTAL.fullmatch(text) and text not in known}
        if names := {name for name in names if timed or "total" in name.casefold()}:
            totals |= column.rows_with(names.__contains__)
            fact = f"{totals.sum()} rows of {listed(sorted(names))} are no readings, and were left out"
            sheet.source.warn("lines_skipped", f"{fact}, the first being line {sheet.lines[totals][0]}.")
    if not totals.all():
        sheet.keep(~totals)
    wide = sum(known.find(column.header) is not None for column in sheet.columns) > 1
    idle = [
        c.header for c in sheet.columns if wide and _TOTAL.fullmatch(c.header) and not known.find(c.header)
    ]
    if idle:
        sheet.source.warn(
            "columns_ignored", f"the columns {listed(idle)} are no stations, and were left out."
        )
        sheet.drop(idle.__contains__)


def apply_where(sheet: Sheet) -> None:
    """Keep the rows that meet conditions such as `element=PRCP;flag!=bad,failed`."""
    source, where = sheet.source, sheet.source.options.where
    for header, condition in zip(filtered_by(where), filter(None, (where or "").split(";")), strict=True):
        column, (left, equals, texts) = sheet.named(header, "where"), condition.partition("=")
        if not equals:
            raise source.error("invalid_option", f"`where` is {quoted(condition)}. Write column=value.")
        wanted = {text.strip().casefold() for text in texts.split(",")}
        rows = np.array([text.casefold() in wanted for text in column.texts])[column.codes] != left.endswith(
            "!"
        )
        if not rows.any():
            detail = f"`where` leaves no row. The column {quoted(header)} has {listed(column.texts, 14)}."
            raise source.error("empty_table", detail)
        sheet.keep(rows)
