"""A fit's spells, as a timeline of stations."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from maxlin.client.plots import plain, tidy_dates
from maxlin.client.spells import Spell, colour_of
from maxlin.extras import need
from maxlin.operations.clocks import series_days

_INCHES_WIDE = 9
_INCHES_A_ROW = 0.19
_INCHES_AROUND = 1.1
"""For the title and the dates."""
_FEWEST_ROWS = 4
"""The room that is kept even for one station, whose bar would otherwise fill the picture."""
_MOST_NAMES = 36
"""With more stations than this, the rows get thinner, and only some are named."""
_LONGEST_NAME = 24
_BAR_HEIGHT = 0.6
_EDGE_POINTS = 1.2
"""A bar's edge keeps a spell of some days visible among decades."""


def inches_for(spells: Sequence[Spell]) -> tuple[float, float]:
    """The width, and the height at which the timeline's names do not touch."""
    rows = len({spell["station"] for spell in spells})
    return _INCHES_WIDE, _INCHES_AROUND + _INCHES_A_ROW * min(max(rows, _FEWEST_ROWS), _MOST_NAMES)


def timeline(ax: Any, spells: Sequence[Spell], stations: Sequence[str], times: Sequence[Any] = ()) -> None:
    """A row for each station that has a spell, and a bar for each spell. The axis also spans `times`."""
    if not spells:
        ax.text(0.5, 0.5, "The fit found no spells.", ha="center", va="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    rows_in_spells: Counter[str] = Counter()
    for spell in spells:
        rows_in_spells[spell["station"]] += _length(spell)
    troubled = [name for name in stations if name in rows_in_spells]
    ax.xaxis_date()
    ax.use_sticky_edges = False
    for reason in sorted({spell["reason"] for spell in spells}):
        _bars(ax, [spell for spell in spells if spell["reason"] == reason], troubled)
    if times:
        ax.update_datalim([(day, 0) for day in _positions(times)])
    ax.margins(x=0.01)
    spare = max(_FEWEST_ROWS - len(troubled), 0) / 2
    ax.set_ylim(len(troubled) + spare, -1 - spare)

    named = _named_rows([rows_in_spells[name] for name in troubled])
    ax.set_yticks(named, [_shortened(troubled[row]) for row in named], fontsize="small")
    count = "1 spell" if len(spells) == 1 else f"{len(spells):,} spells"
    title = f"{count}, at {len(troubled):,} of {len(stations):,} stations"
    ax.set_title(title if len(named) == len(troubled) else f"{title} (the most troubled are named)")
    _calm_frame(ax)


def _length(spell: Spell) -> int:
    return int(spell["last_row"] - spell["first_row"] + 1)


def _positions(labels: Sequence[Any]) -> Any:
    """Times as matplotlib counts them."""
    epoch = need("matplotlib.dates", "Plotting").date2num(np.datetime64("1970-01-01"))
    return series_days(list(labels)) + epoch


def _bars(ax: Any, spells: Sequence[Spell], troubled: list[str]) -> None:
    """The bars of spells that have one reason."""
    reason = spells[0]["reason"]
    starts = _positions([spell["since"] for spell in spells])
    ends = _positions([spell["until"] for spell in spells])
    ax.barh(
        [troubled.index(spell["station"]) for spell in spells],
        ends - starts,
        _BAR_HEIGHT,
        starts,
        color=colour_of(reason),
        edgecolor=colour_of(reason),
        linewidth=_EDGE_POINTS,
        label=plain(reason.replace("_", " ")),
    )


def _named_rows(lengths: Sequence[int]) -> list[int]:
    """The rows whose names have room, with the longest in spells served first."""
    apart = len(lengths) / _MOST_NAMES
    named: list[int] = []
    for row in sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True):
        if all(abs(row - other) >= apart for other in named):
            named.append(row)
    return sorted(named)


def _shortened(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def _calm_frame(ax: Any) -> None:
    tidy_dates(ax)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
