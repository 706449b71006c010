"""The tide between the gauges.

Each wave is kriged as a complex number, so that its phase turns from one gauge to the next. What that and the
mean level may be off by joins the error of the place's usual level, and so widens every answer there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maxlin.compute.margins.between_stations import BetweenStations, InverseDistanceParameters
from maxlin.compute.margins.series import TAIL_ROW, Climate
from maxlin.compute.margins.tidal import TideRows, with_tide_rows
from maxlin.compute.margins.uncertainty import LAPLACE, Carried, Uncertainty
from maxlin.compute.numerics.arrays import Bools, Floats, blocks
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.geometry import Places, station_at
from maxlin.compute.numerics.universal_kriging import Kriging, Surface, predict

_PLACES_AT_ONCE = 4096
"""Each has some hundred parameters, so this bounds their copies."""


@dataclass(frozen=True, eq=False)
class CarriedTide(BetweenStations):
    stations: Floats
    surge: BetweenStations
    """How the surge's own parameters are carried."""
    of_mean: Surface
    of_waves: Surface
    """Its variance is that of the tide's error over time."""
    datums: Floats
    """The height of each gauge's zero over the common datum."""
    terms: int
    constituents: int
    """As many as the margins have."""

    joint = True

    @property
    def covariates_as_axes(self) -> Terrain | None:
        return self.surge.covariates_as_axes

    @property
    def to_common_datum(self) -> Floats:
        return self.datums

    def at(self, parameters: Floats, places: Floats, covariates: Floats | None) -> Floats:
        found = np.empty((len(parameters), len(places)))
        for part in blocks(len(places), 1, _PLACES_AT_ONCE):
            some = Places(places, covariates).take(part)
            rows, _ = self._tide_at(parameters, some.points, with_variance=False)
            found[:, part] = with_tide_rows(self.surge.at(self._of_surge(parameters), *some), *rows)
        return found

    def carry(
        self, parameters: Floats, places: Places, gauged: Bools, uncertainty: Uncertainty | None
    ) -> Carried:
        surge = self.surge.carry(self._of_surge(parameters), places, gauged, uncertainty)
        rows, variance = self._tide_at(parameters, places.points, with_variance=True)
        errors = LAPLACE[:, None] * np.sqrt(variance)
        return surge._replace(
            parameters=with_tide_rows(surge.parameters, *rows),
            kriged=np.copysign(np.hypot(surge.kriged, errors), LAPLACE[:, None]),
            copied=np.copysign(np.hypot(surge.copied, errors), LAPLACE[:, None]),
        )

    def errors(self, places: Floats) -> Floats:
        """The standard errors of the carried [mean level, waves][place]."""
        nothing = [np.zeros(len(self.stations))] * len(self._krigings)
        return np.sqrt(predict(self._krigings, nothing, Places(places, None), with_variance=True)[1])

    @cached_property
    def _krigings(self) -> list[Kriging]:
        return [Kriging(surface, self.stations, None) for surface in (self.of_mean, self.of_waves)]

    def _of_surge(self, parameters: Floats) -> Floats:
        tide_rows = len(Climate.of(parameters, self.terms).tide)
        return np.concatenate([parameters[: TAIL_ROW - tide_rows], parameters[TAIL_ROW:]])

    def _tide_at(
        self, parameters: Floats, places: Floats, with_variance: bool
    ) -> tuple[list[Floats], Floats]:
        """The parts of `TideRows` at places, and the variance of the tide's error there."""
        all_rows = Climate.of(parameters, self.terms).tide
        gauges = station_at(self.stations, places)
        if (gauged := gauges >= 0).all():
            return [all_rows[:, gauges]], np.zeros(len(places))
        own = TideRows.of(all_rows, self.constituents)
        # High waters are kriged as they are, since waves whose phases differ partly cancel between gauges.
        values = [(own.mean + self.datums).T, np.concatenate([own.waves, own.high_waters]).T]
        (mean, others), variances = predict(self._krigings, values, Places(places, None), with_variance)
        skew_surge = InverseDistanceParameters(self.stations).at(own.skew_surge, places, None)
        mean[gauged] = own.mean.T[gauges[gauged]]
        others[gauged] = values[1][gauges[gauged]]
        return [mean.T, others.T, skew_surge], variances.sum(axis=0) * ~gauged
