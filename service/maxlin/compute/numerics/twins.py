"""Stations that share a place, which the mathematics cannot tell apart."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints, groups
from maxlin.compute.numerics.geometry import spacing

_APART = 1e-3
"""In the usual distance between stations: far enough for the arithmetic, and too near to matter."""


def shared_places(locations: Floats) -> list[Ints]:
    """The stations at each place that has several."""
    places, at = np.unique(locations, axis=0, return_inverse=True)
    if len(places) in (len(locations), 1):
        return []
    return [members for _, members in groups(at.ravel()) if len(members) > 1]


def join_successors(history: Floats, shared: list[Ints]) -> tuple[Floats, Ints]:
    """Give each record to the latest one at its place that it never contradicts.

    Returns the readings [time][station], and for each station the one that now has its readings.
    """
    history = history.copy()
    heirs = np.arange(history.shape[1])
    for members in shared:
        silent_at_the_end = np.argmax(~np.isnan(history[::-1, members]), axis=0)
        silent_at_the_end[np.isnan(history[:, members]).all(axis=0)] = len(history)
        latest_first = members[np.argsort(silent_at_the_end, kind="stable")].tolist()
        for position, station in enumerate(latest_first):
            for heir in (other for other in latest_first[:position] if heirs[other] == other):
                if not (np.abs(history[:, station] - history[:, heir]) > 0).any():
                    history[:, heir] = np.fmax(history[:, heir], history[:, station])
                    heirs[station] = heir
                    break
    return history, heirs


def moved_apart(locations: Floats) -> Floats:
    """Locations [station][axis], of which the later ones at one place are moved a little toward the
    middle."""
    moved = locations.copy()
    for members in shared_places(locations):
        inward = 1 if locations[members[0], 0] <= locations[:, 0].mean() else -1
        moved[members, 0] += inward * _APART * spacing(np.unique(locations, axis=0)) * np.arange(len(members))
    return moved
