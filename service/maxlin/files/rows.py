"""The rows of a table that are no readings: totals, and those that the option `where` leaves out."""

import re
from collections.abc import Sequence

import numpy as np

from maxlin.errors import InvalidError, listed, quoted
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


def apply_where(sheets: Sequence[Sheet]) -> None:
    """Keep the rows that meet conditions such as `element=PRCP;flag!=bad,failed`. Some file must have one."""
    emptied = [(sheet, error) for sheet in sheets if (error := _keep_wanted_rows(sheet))]
    if emptied and len(emptied) == len(sheets):
        raise emptied[0][1]
    for sheet, _ in emptied:
        sheet.source.warn("files_skipped", "`where` leaves no row, so the file was passed over.")


def _keep_wanted_rows(sheet: Sheet) -> InvalidError | None:
    """Gives the reason if no row is left."""
    source = sheet.source
    conditions = filter(None, (source.options.where or "").split(";"))
    for header, condition in zip(filtered_by(source.options.where), conditions, strict=True):
        column = sheet.named(header, "where")
        left, equals, texts = condition.partition("=")
        if not equals:
            raise source.error("invalid_option", f"`where` is {quoted(condition)}. Write column=value.")
        wanted = {text.strip().casefold() for text in texts.split(",")}
        matches = np.array([text.casefold() in wanted for text in column.texts])[column.codes]
        sheet.keep(~matches if left.endswith("!") else matches)
        if not len(sheet.lines):
            detail = f"`where` leaves no row. The column {quoted(header)} has {listed(column.texts, 14)}."
            return source.error("empty_table", detail)
    return None
