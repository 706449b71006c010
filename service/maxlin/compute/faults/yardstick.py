"""Readings on a scale on which stations can be compared, and on which a lasting fault is a plain shift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.series import Climate, SeriesMargins
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.cycles import ALL_MONTHS, harmonics, months_of

TRACE = 0.15
"""Where readings can be 0, this share of a typical wet one is added before the logarithm is taken."""
_OFTEN_DRY = -3
"""The log odds of about one reading in twenty."""
_WILDEST = 30
"""No value lies further out than this, so that the arithmetic stays finite."""
_LEAST_AMOUNT = 1e-6


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The scale at some rising times, in days since 1970. Arrays are [row][station].

    A value is the departure from the station's seasonal mean and its tide, in its mean spreads. It is that of
    the logarithm if the readings vary by ratios. With dry readings, it is the logarithm of the reading in
    typical wet ones, plus a `TRACE`. Values have single precision, which is ample and twice as fast.
    """

    margins: SeriesMargins
    times: Floats
    step: float
    """The usual time between readings, in days."""
    months: tuple[int, ...] = ALL_MONTHS
    """Those that the margins have seen."""

    @cached_property
    def _climate(self) -> Climate:
        return Climate.of(self.margins.parameters, self.margins.terms)

    @cached_property
    def _means(self) -> Floats:
        means = harmonics(self.times, self.margins.terms).T @ self._climate.level
        if self.margins.trend is not None:
            means += self.margins.trend.years(self.times)[:, None] * self._climate.slope
        if self.margins.has_tide:
            means += self.margins.tide_table(self.margins.parameters, self.times)
        return np.asarray(means)

    @cached_property
    def units(self) -> Floats:
        spreads = np.exp(self._climate.log_spread[0])
        return np.ones_like(spreads) if self.margins.has_atom else spreads

    @cached_property
    def intermittent(self) -> bool:
        """Whether most stations are often dry, as rain gauges are."""
        return self.margins.has_atom and bool(np.median(self._climate.dry_logit[0]) > _OFTEN_DRY)

    @cached_property
    def in_season(self) -> Bools:
        """The rows for which the stations' means are known, and no guess."""
        return np.isin(months_of(self.times), self.months)

    @cached_property
    def cycles(self) -> Floats:
        """The seasonal means, in the values' unit. A value plus this is counted from a fixed level, which is
        a reading of 0 unless the readings vary by ratios."""
        return np.asarray(self._means / self.units, np.float32)

    def dry(self, readings: Floats) -> Bools:
        return np.asarray((readings == 0) & self.margins.has_atom)

    def values(self, readings: Floats) -> Floats:
        """NaN for a gap, and for a reading that the margins rule out."""
        if self.margins.has_atom:
            values = np.log(np.where(readings >= 0, readings, np.nan) * np.exp(-self._means) + TRACE)
        else:
            values = ((np.log(readings) if self.margins.logarithmic else readings) - self._means) / self.units
        return np.asarray(np.clip(values, -_WILDEST, _WILDEST), np.float32)

    def levels(self, values: Floats, dry: Bools) -> Floats:
        """What a fault of level shifts: the values, or with dry readings the logarithms of the wet ones."""
        if not self.margins.has_atom:
            return values
        return np.where(dry, np.nan, np.log(amounts(values) + _LEAST_AMOUNT))

    def readings(self, levels: Floats, rows: slice, station: int) -> Floats:
        """The `levels` of one station in some rows, carried back."""
        scaled = self._means[rows, station] + levels * self.units[station]
        return np.asarray(np.exp(scaled) if self.margins.logarithmic else scaled)


def amounts(values: Floats) -> Floats:
    """Values of readings that can be dry, in typical wet ones."""
    return np.maximum(np.exp(values) - TRACE, 0)
