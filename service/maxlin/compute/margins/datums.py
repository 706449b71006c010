"""Gauges whose mean levels lie so far apart that they cannot be on one datum."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.margins.tidal import TidalMargins
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.neighbours import nearest

_NEAREST = 3
"""A place is judged by so many gauges, which give it most of its mean level."""
_MOST_DEVIATIONS = 2
"""Mean levels may differ by so many standard deviations of the surge. The sea's own slope and the national
datums of one sea stay within about one."""


class Mismatch(NamedTuple):
    """The two gauges that differ most, among those that are nearest to some place."""

    higher: int
    lower: int
    difference: float
    places: int
    """The number of places that lie among gauges which differ too much."""


def datum_mismatch(margins: TidalMargins, stations: Floats, places: Floats) -> Mismatch | None:
    """Judged by the gauges' mean levels over the common datum. Higher is meant inward."""
    means = margins.rows(margins.parameters).mean[0] + margins.carrier.to_common_datum
    limit = _MOST_DEVIATIONS * margins.usual_surge
    if np.ptp(means) <= limit or not len(places):
        return None
    near = nearest(stations, places, _NEAREST)
    differences = np.ptp(means[near], axis=1)
    if differences.max() <= limit:
        return None
    worst = near[differences.argmax()]
    higher = int(worst[means[worst].argmax()])
    lower = int(worst[means[worst].argmin()])
    return Mismatch(higher, lower, float(differences.max()), int((differences > limit).sum()))
