"""Spells as a reply lists them, laid over the readings and named in a picture."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Spell: TypeAlias = Mapping[str, Any]


class Look(NamedTuple):
    """How the spells of one reason are drawn."""

    colour: str
    caption: str


_LOOKS = {
    "offset": Look("#e69f00", "offset {size:+.3g}"),
    "factor": Look("#cc79a7", "factor {size:.3g}"),
    "drift": Look("#009e73", "drift to {size:+.3g}"),
    "late": Look("#0072b2", "late by {steps}"),
    "early": Look("#56b4e9", "early by {steps}"),
    "stuck": Look("#55606d", "stuck for {steps}"),
    "saved_up": Look("#d55e00", "saved up over {steps}"),
}
"""The colours are Okabe and Ito's, which colour-blind eyes can tell apart."""
_UNKNOWN = Look("#999999", "{reason} {size:.3g}")
"""A later service may know more reasons than this client."""


def colour_of(reason: str) -> str:
    return _LOOKS.get(reason, _UNKNOWN).colour


def caption_of(spell: Spell) -> str:
    """A spell's reason and size, such as "factor 2.9"."""
    size = spell["size"]
    if size is None:
        return str(spell["reason"])
    steps = "a step" if size == 1 else f"{size:,.0f} steps"
    return _LOOKS.get(spell["reason"], _UNKNOWN).caption.format(**spell, steps=steps)


def reasons_by_reading(spells: Sequence[Spell], rows: int, ids: Sequence[str]) -> NDArray[Any]:
    """The reason of the spell that each reading lies in, [row][station], or an empty text."""
    reasons = np.full((rows, len(ids)), "", object)
    for spell in spells:
        reasons[spell["first_row"] : spell["last_row"] + 1, ids.index(spell["station"])] = spell["reason"]
    return reasons
