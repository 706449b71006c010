"""The views for raw readings: a regression on the other stations, on one scale or another.

A station is predicted from what its own history says about each of the others, in that season. A place
without a gauge has no history, and is kriged.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.memory import Memory
from maxlin.compute.forecast.view import Law, Targets, View
from maxlin.compute.margins.laws import LOCATION, SCALE, Margins
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.cycles import season_weights
from maxlin.compute.numerics.geometry import station_at
from maxlin.compute.numerics.local_kriging import GaussianField, krige
from maxlin.compute.numerics.quantile_tables import SCORES
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian


@dataclass(frozen=True, eq=False)
class RegressionView(View):
    stations: SparseGaussian
    field: GaussianField
    terrain: Terrain
    memory: Memory | None = None
    """With it, the rows are a stretch of time, and a gap also draws on its station's other readings."""

    neighbours = 16

    @staticmethod
    @abstractmethod
    def values(evidence: Evidence) -> Floats:
        """The readings on the view's scale, [row][station]."""

    @staticmethod
    @abstractmethod
    def restore(margins: Margins, values: Floats, parameters: Floats) -> Floats:
        """Values on the view's scale, carried to the user's units."""

    def law(self, evidence: Evidence, targets: Targets) -> Law:
        network = evidence.network
        cases, sites, near = targets
        mean, deviation = np.empty((2, len(near)))
        gauged = sites.gauged
        if gauged.any():
            own = station_at(network.points, cases.points) if cases.left_out is None else cases.left_out
            cells = cases.rows[gauged], own[gauged]
            means, variances = evidence.once(self._at_stations)
            mean[gauged] = means[cells]
            deviation[gauged] = np.sqrt(variances[cells])
        if (free := ~gauged).any():
            stations = self.terrain.locate(network.points, self.terrain.values).points
            places = self.terrain.locate(cases.points[free], sites.covariates.T[free]).points
            given = self.values(evidence)[cases.rows[free, None], near[free]]
            mean[free], deviation[free], _ = krige(self.field, stations, places, near[free], given)
        table = mean[:, None] + deviation[:, None] * SCORES
        return Law(self.restore(network.margins, table, sites.parameters[:, :, None]))

    def _at_stations(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """The mean and the variance of every station in every row, without its reading there."""
        values = self.values(evidence)
        seasons = season_weights(evidence.times)
        law = self.stations.leave_one_out(values, seasons)
        if self.memory is None:
            return law
        least = self.stations.least_variance(seasons)
        return self.memory.refine(values, evidence.times, *law, least, self.field.variance)


class ScoreRegression(RegressionView):
    """On normal scores, which suit skewed readings and dry days."""

    name = "copula"

    @staticmethod
    def values(evidence: Evidence) -> Floats:
        return evidence.scores

    @staticmethod
    def restore(margins: Margins, values: Floats, parameters: Floats) -> Floats:
        return margins.restore(special.log_ndtr(np.clip(values, -9, 9)), parameters)


class LinearRegression(RegressionView):
    """On departures from the seasonal mean, which add up as flows do and go on past any record."""

    name = "linear"

    @staticmethod
    def values(evidence: Evidence) -> Floats:
        return evidence.reduced

    @staticmethod
    def restore(margins: Margins, values: Floats, parameters: Floats) -> Floats:
        return np.asarray(parameters[LOCATION] + parameters[SCALE] * values)


REGRESSIONS = ScoreRegression, LinearRegression
