"""Years that need not begin in January, and annual extremes that carry only their dates."""

import calendar
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.errors import listed

_LIKELY_STARTS = 1, 10, 9, 7, 11, 4, 8, 6, 5, 12, 3, 2
"""Calendar years first, and then the usual water years."""
MOST_ANNUAL_TIMES = 100_000
"""With more distinct times, a table is a raw series and no list of annual maxima."""
_READINGS_FOR_A_REPEAT = 30
"""One in so many annual extremes may share its year with another, as where a peak fell at a year's turn."""
_DATES_A_YEAR = 1.5
"""Where some do, a year must have more distinct dates than this to count as one of scattered extremes."""


class Years(NamedTuple):
    labels: list[str]
    """Such as 2019, or 2019/20 for a year that begins later than January."""
    codes: Ints
    """Each time's year among them."""
    start: int
    """The month in which a year begins."""

    def explained(self, stations: Ints, ids: Sequence[str]) -> str:
        """What was done with readings of these stations, to follow the word "each"."""
        kind = "calendar years" if self.start == 1 else f"years from {calendar.month_name[self.start]}"
        cells, counts = np.unique([stations, self.codes], axis=1, return_counts=True)
        twice = [f"{ids[station]} {self.labels[year]}" for station, year in cells.T[counts > 1].tolist()]
        exceptions = f" Where it has two, the more extreme one counts: {listed(twice)}." if twice else ""
        return f"station has one reading a year, so {kind} line them up.{exceptions}"


def years_of(days: Floats, start: int) -> Years:
    """The years of times in days since 1970."""
    months = np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    years, codes = np.unique((months - start + 1) // 12 + 1970, return_inverse=True)
    labels = [f"{year}/{(year + 1) % 100:02}" if start > 1 else str(year) for year in years.tolist()]
    return Years(labels, codes, start)


def annual_blocks(days: Floats, stations: Ints, start: int | None = None) -> Years | None:
    """The years of readings that fall on dates of their own, if hardly a station has two in one year."""
    if not len(days) or len(days) > (np.ptp(days) / 365 + 2) * (stations.max() + 1):
        return None

    def repeats(years: Years) -> int:
        return len(days) - len(np.unique(years.codes * (int(stations.max()) + 1) + stations))

    years = min((years_of(days, month) for month in ((start,) if start else _LIKELY_STARTS)), key=repeats)
    scattered = 2 < len(years.labels) < len(np.unique(days)) / (_DATES_A_YEAR if repeats(years) else 1)
    return years if scattered and repeats(years) <= len(days) / _READINGS_FOR_A_REPEAT else None
