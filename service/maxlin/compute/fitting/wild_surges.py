"""Water levels that the tide hides from the screening: far from their prediction, and not as a storm is."""

from collections.abc import Iterator

import numpy as np

from maxlin.compute.fitting.screening import nearest_stations
from maxlin.compute.numerics.arrays import NORMAL_DEVIATIONS, TINY, Bools, Floats, row_medians
from maxlin.compute.numerics.bounded_sums import runs

_FAR = 3
_WILD = 5
"""An excursion is a run of surges beyond the first number of robust standard deviations. It is doubted if it
reaches the second."""
_BORNE_OUT = 0.5
_TRAVEL_DAYS = 0.25
_WITNESSES = 2
"""It stands if so many neighbours reached this share of its height, within so long of it. One may be wrong
too."""
_SUDDEN = 0.5
_SUDDEN_DAYS = 1 / 24
"""It also stands unless it moved by this share of its height within so long, or within a step if that is
longer. Even a hurricane at a single gauge takes hours to build."""


def wild_surges(surges: Floats, times: Floats, step: float, points: Floats) -> Bools:
    """The readings of sudden excursions that no neighbours share. Surges are [time][station]."""
    heights = surges / _deviations(surges)
    wild = np.zeros(surges.shape, bool)
    for station, near in enumerate(nearest_stations(points)):
        rows = np.flatnonzero(np.isfinite(heights[:, station]))
        for side in (1, -1) if len(rows) else ():
            for excursion, peak in _sudden_excursions(side * heights[rows, station], times[rows], step):
                first, last = times[rows[excursion][[0, -1]]]
                meanwhile = slice(*np.searchsorted(times, [first - _TRAVEL_DAYS, last + _TRAVEL_DAYS]))
                wild[rows[excursion], station] = _alone(peak, side * heights[meanwhile, near])
    return wild


def tamed(surges: Floats) -> Floats:
    """Surges without their excursions, so that some wild weeks do not pass for a station's spread."""
    return np.where(np.abs(surges) < _FAR * _deviations(surges), surges, np.nan)


def _deviations(surges: Floats) -> Floats:
    return NORMAL_DEVIATIONS * row_medians(np.abs(surges).T) + TINY


def _sudden_excursions(heights: Floats, times: Floats, step: float) -> Iterator[tuple[slice, float]]:
    """The rows and the peak of each one upward, in one station's heights without their gaps."""
    leaps = _leaps(heights, times, step)
    for start, stop in runs(heights > _FAR).tolist():
        peak = heights[start:stop].max()
        if peak > _WILD and leaps[start : stop + 1].max() > _least_leap(step) * peak:
            yield slice(start, stop), peak


def _least_leap(step: float) -> float:
    """A storm moves further in a longer step, but never by more than its height."""
    return float(_SUDDEN ** min(_SUDDEN_DAYS / step, 1))


def _leaps(heights: Floats, times: Floats, step: float) -> Floats:
    """How far each reading lies from the one about an hour before it. After a gap, that is from 0."""
    span = max(_SUDDEN_DAYS, step) + step / 2
    before = np.searchsorted(times, times - span)
    return np.asarray(np.abs(heights - np.where(before < np.arange(len(times)), heights[before], 0)))


def _alone(peak: float, around: Floats) -> bool:
    """Whether the neighbours' heights [time][neighbour] fail to bear it out. Silent ones cannot."""
    highest = np.fmax.reduce(around)
    return bool((highest > _BORNE_OUT * peak).sum() < min(_WITNESSES, np.isfinite(highest).sum()))
