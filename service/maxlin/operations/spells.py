"""Spells as a reply lists them, and as a sentence tells of them."""

from collections.abc import Sequence

import numpy as np

from maxlin.compute.faults.spells import Spell
from maxlin.compute.numerics.steps import Rows
from maxlin.errors import MOST_NAMED, quoted
from maxlin.schemas.grid import Grid
from maxlin.schemas.replies import FoundSpell
from maxlin.schemas.times import Label, short_label

_WORDS = {
    "offset": "is off by {size:+.3g}",
    "factor": "reads {size:.3g} times what it should",
    "drift": "drifts, to {size:+.3g}",
    "late": "is late by {steps}",
    "early": "is early by {steps}",
    "stuck": "is stuck for {steps}",
    "saved_up": "gives totals of {steps}",
}


def as_found(spells: Sequence[Spell], rows: Rows, labels: Sequence[Label], grid: Grid) -> list[FoundSpell]:
    """Spells in these rows, in terms of the rows and the times that the request gave."""
    found = []
    for (span, station), showed, (reason, size, lead), *_ in spells:
        first, stop = np.searchsorted(rows.of_given, [span.start, span.stop]).tolist()
        first = min(first, len(labels) - 1)  # the fit may have added dry rows between those that were sent
        stop = max(stop, first + 1)
        began = showed - round(lead)
        since = str(labels[first] if began == rows.times[span.start] else short_label(began))
        until = str(labels[stop - 1])
        name = grid.name(station)
        found.append(
            FoundSpell(
                station=name,
                first_row=first,
                last_row=stop - 1,
                since=since,
                until=until,
                reason=reason,
                size=size,
            )
        )
    return found


def in_words(spell: FoundSpell) -> str:
    return f"{quoted(spell.station)} {fault_in_words(spell)} from {spell.since} to {spell.until}"


def fault_in_words(spell: FoundSpell) -> str:
    steps = "a step" if spell.size == 1 else f"{spell.size:,.{2 if spell.size % 1 else 0}f} steps"
    return _WORDS.get(spell.reason, "is wrong").format(size=spell.size, steps=steps)


def longest_in_words(spells: Sequence[FoundSpell]) -> str:
    longest = sorted(spells, key=lambda spell: spell.first_row - spell.last_row)[:MOST_NAMED]
    named = "; ".join(map(in_words, longest))
    return named if len(longest) == len(spells) else f"{named}; and {len(spells) - len(longest)} shorter ones"
