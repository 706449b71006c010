"""Smooth functions of the season and the time of day.

A time is a number of days since 1970. NaN is a time that is not known, and gets terms of its own.
"""

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints, groups

YEAR_DAYS = 365.2425
WITHIN_A_DAY = 0.75
"""Readings under so many days apart follow the time of day."""
ALL_MONTHS = tuple(range(1, 13))
SEASONS = 4
"""What is learned season by season stands at mid-January, April, July and October, and is linear between."""
_MID_JANUARY = 15

ANNUAL_TERMS = 8
DIURNAL_TERMS = 20
"""How many terms `harmonics` has without and with the time of day."""
UNKNOWN_TIME = 1
"""The term of `harmonics` that marks a time which is not known."""
FIRST_ANNUAL_WAVE = slice(2, 4)
FIRST_DAILY_WAVE = slice(ANNUAL_TERMS, ANNUAL_TERMS + 2)
FREQUENCIES = np.array([0, 0, 1, 1, 2, 2, 3, 3, *[0, 0, 1, 1] * 3])
"""How fine a detail each term stands for; fits hold the finer ones closer to 0."""


def harmonics(times: Floats, terms: int) -> Floats:
    """A basis for cycles, [term][…]: 1, a mark for an unknown time, and three annual waves.

    The further terms are two daily waves, each alone and times the first annual cosine and sine.
    """
    year = 2 * np.pi * times / YEAR_DAYS
    day = 2 * np.pi * (times % 1)
    waves = [wave(k * year) for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    if terms == DIURNAL_TERMS:
        daily = [wave(k * day) for k in (1, 2) for wave in (np.cos, np.sin)]
        waves += [wave * factor for factor in (1, *waves[:2]) for wave in daily]
    return np.asarray(np.nan_to_num([np.ones_like(year), np.isnan(year), *waves]))


def season_weights(times: Floats) -> Floats:
    """Each season's share in a time, [season][…]. An unknown time has an equal share of each."""
    position = np.subtract.outer(np.arange(SEASONS), (times - _MID_JANUARY) / YEAR_DAYS * SEASONS)
    weights = np.maximum(1 - np.abs((position + SEASONS / 2) % SEASONS - SEASONS / 2), 0)
    return np.where(np.isnan(times), 1 / SEASONS, weights)


def months_of(times: Floats) -> Ints:
    """The calendar month of known times, from 1 to 12."""
    return np.floor(times).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1


def rows_by_year(times: Floats) -> list[Ints]:
    """The rows of each year since the first of some rising times."""
    return [rows for _, rows in groups(((times - times[0] + 0.5) // YEAR_DAYS).astype(np.intp))]


def annual_maxima(readings: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Each year's highest reading, and its number of readings, both [year][station]."""
    maxima = []
    counts = []
    for rows in rows_by_year(times):
        own = readings[rows]
        maxima.append(np.fmax.reduce(own))
        counts.append(np.isfinite(own).sum(axis=0))
    return np.array(maxima), np.array(counts)


def hat_basis(x: Floats, knots: Floats) -> Floats:
    """The weights, [knot][…], with which values at rising knots are interpolated; level beyond the ends."""
    return np.array([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
