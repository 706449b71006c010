"""A clock error that all gauges share, as from local times that were sent without their zone."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.tides.constituents import TIDE_DAYS, basis
from maxlin.compute.tides.tide import Tide

_HOURS_A_DAY = 24
_HOURS = sorted(range(-12, 13), key=abs)
"""The delays that are tried: those of the time zones, with none first."""
_LATEST_ROWS = 200
"""So many tell all there is to know."""
_FEWEST_CHANGES = 5
_FEWEST_STATIONS = 2
"""A gauge needs the first number to have a say. One gauge alone may have a wrong clock of its own."""
_SHORTEST_DAYS = 0.75 * TIDE_DAYS
"""Over less, any surge looks like a delay."""
_LEAVES = 0.8
_AGREEING = 0.75
"""A delay must leave under the first share of the misfit, at the second share of the gauges. A storm shifts
a tide too, but by less, and not everywhere."""


def shared_delay(tide: Tide, readings: Floats, times: Floats) -> int:
    """The whole hours by which readings [row][station] come after their tide; 0 if that is not clear.

    The changes from row to row are judged, which the slow surge and a wrong datum hardly enter.
    """
    rows = np.argsort(times)[-_LATEST_ROWS:]
    changes = np.diff(readings[rows], axis=0)
    heard = np.isfinite(changes).sum(axis=0) >= _FEWEST_CHANGES
    if heard.sum() < _FEWEST_STATIONS or not np.ptp(times[rows]) >= _SHORTEST_DAYS:
        return 0
    own = tide.take(heard)
    terms = np.diff(basis(tide.names, times[rows]), axis=1).T
    expected = (terms @ own.delayed(hours / _HOURS_A_DAY).waves for hours in _HOURS)
    misfits = np.array([np.nansum(np.abs(changes[:, heard] - each), axis=0) for each in expected])
    best = int(np.median(misfits, axis=1).argmin())
    return _HOURS[best] if np.mean(misfits[best] < _LEAVES * misfits[0]) >= _AGREEING else 0
