"""Return levels at any places, in the user's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maxlin.compute.margins.durations import Anchors, DurationLines, Durations, Window
from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.return_levels import LevelEstimates, estimate_levels
from maxlin.compute.margins.sites import site_margins
from maxlin.compute.margins.tidal_durations import TidalLines
from maxlin.compute.margins.uncertainty import SiteMargins, Uncertainty
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Floats, Progress, blocks, mapped, quiet
from maxlin.compute.numerics.geometry import Places

_BLOCK = 4096
_ORDINARY_AND_RARE = np.array([2.0, 100.0])


@dataclass(frozen=True, eq=False)
class LevelFinder:
    """Finds the return levels of a network."""

    network: Network
    recurrence: Recurrence[Margins]
    uncertainty: Uncertainty | None
    progress: Progress = quiet

    def at(
        self, places: Places, probabilities: Floats, day: float = np.nan, rise: Floats | float = 0.0
    ) -> LevelEstimates:
        """The levels, [place][probability], for the year of `day` and plus `rise`."""
        recurrence = self.recurrence.in_year_of(day)
        arrays: Floats = np.empty((len(LevelEstimates._fields), len(places.points), len(probabilities)))

        def estimate(part: slice) -> None:
            sites = self.sites(places.take(part))
            arrays[:, part] = np.transpose(estimate_levels(recurrence, sites, probabilities), (0, 2, 1))

        self._in_blocks(estimate, len(places.points))
        return self._outward(LevelEstimates(*arrays), rise)

    def over_windows(
        self,
        durations: Durations,
        windows: list[Window],
        places: Places,
        probabilities: Floats,
        day: float = np.nan,
        rise: Floats | float = 0.0,
    ) -> LevelEstimates:
        """As `at`, for totals or means over several steps, [window][place][probability]."""
        finder = replace(self, recurrence=self.recurrence.in_year_of(day))
        count = len(places.points)
        rises = np.broadcast_to(np.ravel(rise), count)
        arrays: Floats = np.empty((len(LevelEstimates._fields), len(windows), count, len(probabilities)))

        def estimate(part: slice) -> None:
            sites = self.sites(places.take(part))
            single = estimate_levels(finder.recurrence, sites, probabilities)
            lines = finder.lines(durations, sites, places.take(part))
            if self.network.margins.has_atom:  # dry steps stay dry, so a rise is one of the storms alone
                single = single.raised(rises[part])
            else:
                lines = replace(lines, rise=rises[part])
            for index, window in enumerate(windows):
                arrays[:, index, part] = np.transpose(lines.estimates(single, window), (0, 2, 1))

        self._in_blocks(estimate, count)
        return LevelEstimates(*arrays)

    def sites(self, places: Places) -> SiteMargins:
        """The margins at places, with their errors. Only forecasts take a place to be like a neighbour."""
        uncertainty = self.uncertainty and replace(self.uncertainty, neighbour_share=0)
        return site_margins(self.recurrence.margins, uncertainty, self.network.points, places)

    def lines(self, durations: Durations, sites: SiteMargins, places: Places) -> DurationLines:
        """The lines that lead from single readings to longer durations at places with these margins."""
        heights = durations.heights_at(self.network.points, places.points)
        anchors = Anchors.of(self.recurrence.without_tide, sites.parameters)
        lines = durations, heights, anchors, self.network.orientation
        if self.network.margins.has_tide:
            return TidalLines(*lines, recurrence=self.recurrence, parameters=sites.parameters)
        return DurationLines(*lines)

    def _in_blocks(self, job: Callable[[slice], None], count: int) -> None:
        def counted(part: slice) -> int:
            job(part)
            return int(part.stop)

        for done in mapped(counted, blocks(count, 1, _BLOCK)):
            self.progress("finding levels", done, count)

    def spans(self, places: Places) -> Floats:
        """How far a rare level lies from an ordinary one at each place."""
        periods = _ORDINARY_AND_RARE * self.recurrence.shortest_period
        ordinary, rare = self.at(places, self.recurrence.probabilities_among_maxima(periods)).levels.T
        return np.asarray(np.abs(rare - ordinary))

    def _outward(self, found: LevelEstimates, rise: Floats | float) -> LevelEstimates:
        orientation = self.network.orientation
        outward = orientation.outward
        levels, errors, lower, upper, predictive = found
        if orientation.minima:
            errors = np.abs(outward(levels + errors / 2) - outward(levels - errors / 2))
            lower, upper = upper, lower
        levels, lower, upper, predictive = (
            np.maximum(outward(values) + rise, orientation.floor)
            for values in (levels, lower, upper, predictive)
        )
        return LevelEstimates(levels, errors, lower, upper, predictive)
