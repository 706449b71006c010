"""The margins of water levels: those of the surge, raised by the tide at their time.

The tide is kept among the parameters, so it goes wherever they do and no route needs to know of it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from maxlin.compute.margins.laws import LOCATION, SCALE, SLOPE
from maxlin.compute.margins.series import (
    KNOTS,
    LEVEL_ROW,
    SHAPE_ROW,
    TAIL_ROW,
    THRESHOLD,
    Climate,
    SeriesMargins,
)
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import ALL_MONTHS
from maxlin.compute.tides.constituents import basis
from maxlin.compute.tides.high_waters import SHARES
from maxlin.compute.tides.tide import Tide

HIGH_WATER_ROWS = len(ALL_MONTHS) * len(SHARES)


class TideRows(NamedTuple):
    """The rows of `Climate.tide` by name. Every array has the places on its last axes."""

    mean: Floats
    """The mean level: at a gauge over its own zero, and elsewhere over the common datum."""
    waves: Floats
    """The coefficients of `constituents.basis`."""
    high_waters: Floats
    """Over the mean level, month by month as `high_waters.by_month` gives them."""
    skew_surge: Floats
    """The parameters of its own series margins, which have no daily terms."""

    @classmethod
    def of(cls, rows: Floats, constituents: int) -> "TideRows":
        """They are views, so writing to them changes the rows."""
        return cls(*np.split(rows, np.cumsum([1, 2 * constituents, HIGH_WATER_ROWS])))


def with_tide_rows(surge: Floats, *rows: Floats) -> Floats:
    """The parameters of tidal margins, from those of the surge and the parts of `TideRows`."""
    return np.concatenate([surge[:TAIL_ROW], *rows, surge[TAIL_ROW:]])


@dataclass(frozen=True, eq=False)
class TidalMargins(SeriesMargins):
    """The surge adds to the tide, so these margins are never logarithmic."""

    constituents: tuple[str, ...] = field(default=(), kw_only=True)

    has_tide = True

    @classmethod
    def of(cls, surge: SeriesMargins, tide: Tide, *peaks: Floats) -> "TidalMargins":
        """`peaks` are the last two parts of `TideRows`, which only return levels need."""
        parameters = with_tide_rows(surge.parameters, tide.means[None], tide.waves, *peaks)
        return cls(False, parameters, terms=surge.terms, trend=surge.trend, constituents=tide.names)

    @property
    def surge(self) -> SeriesMargins:
        """The margins of the surge alone. They take the same parameters."""
        return SeriesMargins(False, self.parameters, terms=self.terms, trend=self.trend)

    @property
    def usual_surge(self) -> float:
        """Its standard deviation at a typical gauge, over the whole history."""
        return float(np.median(self.surge.when(self.parameters, np.array([np.nan]))[SCALE]))

    def rows(self, parameters: Floats) -> TideRows:
        return TideRows.of(Climate.of(parameters, self.terms).tide, len(self.constituents))

    def tide(self, parameters: Floats, times: Floats) -> Floats:
        rows = self.rows(parameters)
        distinct, back = np.unique(times, return_inverse=True)
        terms = np.nan_to_num(basis(self.constituents, distinct))[:, back.reshape(np.shape(times))]
        return np.asarray(rows.mean[0] + np.einsum("t...,t...->...", rows.waves, terms))

    def tide_table(self, parameters: Floats, times: Floats) -> Floats:
        return self.tide_of(parameters).heights(times)

    def tide_of(self, parameters: Floats) -> Tide:
        rows = self.rows(parameters)
        return Tide(self.constituents, rows.mean[0], rows.waves)

    def when(self, parameters: Floats, times: Floats) -> Floats:
        return raised(super().when(parameters, times), self.tide(parameters, times))

    def moved(self, parameters: Floats, changes: Floats) -> Floats:
        """The skew surge has the same errors as the surge."""
        result = super().moved(parameters, changes)
        self.rows(result).skew_surge[[LEVEL_ROW, TAIL_ROW, SHAPE_ROW]] += changes
        return result

    def skew_surge_laws(self, parameters: Floats, times: Floats) -> Floats:
        """As `when`, for the skew surge. It has the trend of the surge."""
        own = np.concatenate([self.rows(parameters).skew_surge[:SLOPE], parameters[SLOPE:]])
        return SeriesMargins(False, own, trend=self.trend).when(own, times)


def raised(laws: Floats, heights: Floats) -> Floats:
    """Laws as `SeriesMargins.when` gives them, with heights added to their readings."""
    moves = np.zeros(len(laws))
    moves[[LOCATION, THRESHOLD]] = 1
    moves[KNOTS] = 1
    return np.asarray(laws + np.multiply.outer(moves, heights))
