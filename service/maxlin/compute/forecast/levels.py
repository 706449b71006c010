"""Return levels at any places, in the user's terms."""

from dataclasses import dataclass, replace

import numpy as np

from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.return_levels import LevelEstimates, estimate_levels
from maxlin.compute.margins.sites import site_margins
from maxlin.compute.margins.uncertainty import Uncertainty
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
        uncertainty = self.uncertainty and replace(
            self.uncertainty, neighbour_share=0
        )  # forecasts alone use it
        arrays: Floats = np.empty((len(LevelEstimates._fields), len(places.points), len(probabilities)))

        def estimate(part: slice) -> int:
            sites = site_margins(recurrence.margins, uncertainty, self.network.points, places.take(part))
            arrays[:, part] = np.transpose(estimate_levels(recurrence, sites, probabilities), (0, 2, 1))
            return int(part.stop)

        for done in mapped(estimate, blocks(len(places.points), 1, _BLOCK)):
            self.progress("finding levels", done, len(places.points))
        return self._outward(LevelEstimates(*arrays), rise)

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
