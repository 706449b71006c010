"""Years that need not begin in January, and annual extremes that carry only their dates."""

import calendar
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints

_LIKELY_STARTS = 1, 10, 9, 7, 11, 4, 8, 6, 5, 12, 3, 2
"""Calendar years first, and then the usual water years."""


class Years(NamedTuple):
    labels: list[str]
    """Such as 2019, or 2019/20 for a year that begins later than January."""
    codes: Ints
    """Each time's year among them."""
    start: int
    """The month in which a year begins."""

    @property
    def described(self) -> str:
        return "calendar years" if self.start == 1 else f"years from {calendar.month_name[self.start]}"


def years_of(days: Floats, start: int) -> Years:
    """The years of times in days since 1970."""
    months = np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    years, codes = np.unique((months - start + 1) // 12 + 1970, return_inverse=True)
    labels = [str(year) + f"/{(year + 1) % 100:02}" * (start > 1) for year in years.tolist()]
    return Years(labels, codes, start)


def annual_blocks(days: Floats, stations: Ints, start: int | None = None) -> Years | None:
    """The years of readings that fall on dates of their own, if no station has two in one year."""
    if not len(days) or len(days) > (np.ptp(days) / 365 + 2) * (stations.max() + 1):
        return None
    for month in (start,) if start else _LIKELY_STARTS:
        years = years_of(days, month)
        once = len(np.unique(years.codes * (int(stations.max()) + 1) + stations)) == len(days)
        if once:
            return years if 2 < len(years.labels) < len(np.unique(days)) else None
    return None
