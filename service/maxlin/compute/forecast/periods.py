"""The return periods of readings, of values at places, and of totals over a duration, with their ranges."""

from dataclasses import dataclass, replace

import numpy as np

from maxlin.compute.forecast.levels import LevelFinder
from maxlin.compute.margins.durations import Durations, Window
from maxlin.compute.margins.period_ranges import PeriodRanges, period_ranges
from maxlin.compute.margins.recurrence import return_period, storms_a_year
from maxlin.compute.margins.uncertainty import SiteMargins
from maxlin.compute.numerics.arrays import Floats, Ints, blocks
from maxlin.compute.numerics.geometry import Places

_RAREST_READINGS = 12
_OTHER_READINGS = 20
"""So many of a station's rarest readings get a range of their own, and so many of the rest."""
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class PeriodFinder:
    """Finds return periods in a network. Times are days since 1970, one for each row, and NaN if not known.

    If the model does not know its uncertainty, the ends of the ranges are NaN.
    """

    levels: LevelFinder

    def of_readings(self, readings: Floats, times: Floats) -> PeriodRanges:
        """Those of the stations' inward readings, [row][station].

        With many rows, the ranges of ordinary readings are interpolated between those of others.
        """
        periods = self.levels.recurrence.return_periods(readings, times)
        chosen = [_representatives(column) for column in periods.T]
        rows = np.concatenate(chosen)
        stations = np.repeat(np.arange(len(chosen)), list(map(len, chosen)))
        sites = self.levels.sites(self.levels.network.stations)
        exact = self._of_cases(sites, stations, readings[rows, stations], times[rows], np.zeros(len(rows)))

        ends = np.full((2, *periods.shape), np.nan)
        for station in np.unique(stations):
            own = stations == station
            ends[:, :, station] = _interpolated(periods[:, station], *exact[:, own])
        ends[:, rows, stations] = exact[1:]
        return PeriodRanges(periods, np.minimum(ends[0], periods), np.maximum(ends[1], periods))

    def of_values(
        self, places: Places, values: Floats, times: Floats, measured: bool = False
    ) -> PeriodRanges:
        """Those of inward values at places, [row][place].

        A place's unknown usual level counts only if the values were `measured` there. A forecast would rise
        and fall with that level, and keep its rarity.
        """
        found = np.empty((len(PeriodRanges._fields), *values.shape))
        for part in blocks(len(places.points), 1, _BLOCK):
            sites = self._sites(places.take(part), measured)
            found[:, :, part] = self._of_table(sites, values[:, part], times, np.zeros_like(values[:, part]))
        return PeriodRanges(*found)

    def over_window(
        self,
        durations: Durations,
        window: Window,
        places: Places,
        values: Floats,
        time: float,
        measured: bool = False,
    ) -> PeriodRanges:
        """Those of a total or mean at each place, in the user's terms, over a window that ends at `time`."""
        levels = replace(self.levels, recurrence=self.levels.recurrence.in_year_of(time))
        found = np.empty((len(PeriodRanges._fields), 1, len(values)))
        for part in blocks(len(values), 1, _BLOCK):
            sites = self._sites(places.take(part), measured)
            lines = levels.lines(durations, sites, places.take(part))
            readings, errors = lines.equivalents(values[None, part], window)
            found[:, :, part] = self._of_table(sites, readings, np.array([time]), errors)
        return PeriodRanges(*found[:, 0])

    def _sites(self, places: Places, measured: bool) -> SiteMargins:
        sites = self.levels.sites(places)
        return sites if measured else sites._replace(kriged=np.zeros_like(sites.kriged))

    def _of_table(self, sites: SiteMargins, values: Floats, times: Floats, errors: Floats) -> Floats:
        """[period, lower, upper][row][place]."""
        rows, places = np.nonzero(np.isfinite(values))
        found = np.full((len(PeriodRanges._fields), *values.shape), np.nan)
        found[:, rows, places] = self._of_cases(
            sites, places, values[rows, places], times[rows], errors[rows, places]
        )
        return found

    def _of_cases(
        self, sites: SiteMargins, places: Ints, values: Floats, times: Floats, errors: Floats
    ) -> Floats:
        """[period, lower, upper][case]."""
        found = np.empty((len(PeriodRanges._fields), len(values)))
        for part in blocks(len(values), 1, _BLOCK):
            own = sites.take(places[part])
            found[:, part] = period_ranges(
                self.levels.recurrence, own, values[part], times[part], errors[part]
            )
        if self.levels.uncertainty is None:
            found[1:] = np.nan
        return found


def _representatives(periods: Floats) -> Ints:
    """The rows of a station's rarest readings and of others over the whole range, by rising period."""
    known = np.flatnonzero(np.isfinite(periods))
    rising = known[np.argsort(periods[known], kind="stable")]
    if len(rising) <= _RAREST_READINGS + _OTHER_READINGS:
        return rising
    others = rising[:-_RAREST_READINGS]
    evenly = np.geomspace(periods[others[0]], periods[others[-1]], _OTHER_READINGS)
    positions = np.minimum(np.searchsorted(periods[others], evenly), len(others) - 1)
    return np.concatenate([others[np.unique(positions)], rising[-_RAREST_READINGS:]])


def _interpolated(periods: Floats, known: Floats, *ends: Floats) -> list[Floats]:
    """The ends of the periods' ranges, from those of some `known` periods that rise.

    The scale is that of the number of storms, on which a range has no kinks at 1 and 2 years.
    """
    wanted, knots, *at_ends = (-np.log(storms_a_year(values)) for values in (periods, known, *ends))
    return [return_period(np.exp(-wanted - np.interp(wanted, knots, end - knots))) for end in at_ends]
