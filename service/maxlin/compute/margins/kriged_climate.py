"""The margins of raw readings between the stations, by kriging."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.between_stations import BetweenStations
from maxlin.compute.margins.series import TAIL_ROW
from maxlin.compute.margins.uncertainty import LAPLACE, Carried, Uncertainty
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.geometry import Places, station_at
from maxlin.compute.numerics.universal_kriging import Kriging, Surface, predict


@dataclass(frozen=True, eq=False)
class KrigedClimate(BetweenStations):
    """All the coefficients of series margins, kriged with the covariance that suits their mean level."""

    stations: Floats
    surface: Surface
    terrain: Terrain

    joint = True

    @property
    def covariates_as_axes(self) -> Terrain:
        return self.terrain

    @cached_property
    def located(self) -> Places:
        """The stations, with the covariates as further axes."""
        return self.terrain.locate(self.stations, self.terrain.values)

    @cached_property
    def kriging(self) -> Kriging:
        return Kriging(self.surface, *self.located)

    def at(self, parameters: Floats, places: Floats, covariates: Floats | None) -> Floats:
        return self.estimate(parameters, Places(places, covariates), with_variance=False)[0]

    def estimate(self, parameters: Floats, places: Places, with_variance: bool) -> tuple[Floats, Floats]:
        """The coefficients at places, and the kriging variance of the mean level."""
        gauges = station_at(self.stations, places.points)
        if (gauged := gauges >= 0).all():
            return parameters[:, gauges], np.zeros(len(gauges))
        means, variances = predict(
            [self.kriging], [parameters.T], self.terrain.locate(*places), with_variance
        )
        means[0][gauged] = parameters.T[gauges[gauged]]
        return means[0].T, variances[0] * ~gauged

    def carry(
        self, parameters: Floats, places: Places, gauged: Bools, uncertainty: Uncertainty | None
    ) -> Carried:
        found, variance = self.estimate(parameters, places, with_variance=True)
        offsets = LAPLACE[:, None] * np.sqrt(variance)
        # The tail's scale is as much harder to krige here than at the stations as the level is.
        tails, typical = self.kriging.leave_each_out(parameters[TAIL_ROW])
        log_scale_variance = np.mean((tails - parameters[TAIL_ROW]) ** 2) * variance / typical.mean()
        return Carried(found, offsets, offsets, log_scale_variance)

    def from_the_others(self, parameters: Floats) -> Carried:
        found, variance = self.kriging.leave_each_out(parameters.T)
        offsets = LAPLACE[:, None] * np.sqrt(variance)
        return Carried(found.T, offsets, offsets, np.zeros(len(variance)))
