"""Universal kriging of one parameter of the margins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from maxlin.compute.numerics.arrays import Floats, blocks, in_parallel
from maxlin.compute.numerics.linalg import with_jitter


@dataclass(frozen=True)
class Surface:
    """The covariance sill · exp(−(h / range)^smooth) + local_sill · exp(−h / local_range).

    The second term is what each site has of its own. Unlike a nugget it keeps the surface continuous.
    """

    sill: float
    range: float
    smooth: float
    local_sill: float
    local_range: float
    logarithmic: bool = False
    """Whether the surface is that of the parameter's logarithm."""
    sign: float = 1.0
    """−1 if a logarithmic parameter is negative, as the location of negated minima is."""

    def transform(self, values: Floats) -> Floats:
        """The parameter on the scale on which the surface is Gaussian. The order of values is kept."""
        return self.sign * np.log(self.sign * values) if self.logarithmic else values

    def untransform(self, values: Floats) -> Floats:
        return self.sign * np.exp(np.minimum(self.sign * values, 600)) if self.logarithmic else values

    def covariance(self, apart: Floats) -> Floats:
        wide = np.exp(-np.minimum((apart / self.range) ** self.smooth, 200))
        return np.asarray(
            self.sill * wide + self.local_sill * np.exp(-np.minimum(apart / self.local_range, 200))
        )


def design(count: int, covariates: Floats | None, reference: Floats | None) -> Floats:
    """A constant, and the covariates in the units of their spread over the `reference` stations."""
    if covariates is None or reference is None or not reference.size:
        return np.ones((count, 1))
    deviation = np.where(np.ptp(reference, axis=0) > 0, reference.std(axis=0), np.inf)
    return np.column_stack([np.ones(count), (covariates - reference.mean(axis=0)) / deviation])


class Kriging:
    """A surface's predictor from all the stations, so that it has no seams."""

    def __init__(self, surface: Surface, stations: Floats, covariates: Floats | None) -> None:
        self._surface, self._stations, self._covariates = surface, stations, covariates
        self._lower = np.linalg.cholesky(with_jitter(surface.covariance(cdist(stations, stations)), 1e-9))
        self._design = self._whiten(design(len(stations), covariates, covariates))
        self._trend_covariance = np.linalg.pinv(self._design.T @ self._design)

    def _whiten(self, columns: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(self._lower, columns, lower=True, check_finite=False))

    def mean(self, values: Floats, places: Floats, covariates: Floats | None) -> Floats:
        """Predict values [station][…] at places. Several columns share the work of the covariances."""
        white = self._whiten(self._surface.transform(values))
        coefficients = self._trend_covariance @ (self._design.T @ white)
        dual_weights = linalg.solve_triangular(
            self._lower.T, white - self._design @ coefficients, check_finite=False
        )
        result = design(len(places), covariates, self._covariates) @ coefficients

        def job(part: slice) -> None:
            result[part] += self._surface.covariance(cdist(places[part], self._stations)) @ dual_weights

        in_parallel(job, blocks(len(places), len(self._stations)))
        return self._surface.untransform(result)

    def trend(self, values: Floats, count: int, covariates: Floats | None) -> Floats:
        """What the covariates alone say at `count` places, on the surface's own scale."""
        coefficients = self._trend_covariance @ (
            self._design.T @ self._whiten(self._surface.transform(values))
        )
        return design(count, covariates, self._covariates) @ coefficients

    @cached_property
    def _precision(self) -> Floats:
        """The inverse covariance, with the trend projected out."""
        inverse = self._whiten(np.eye(len(self._lower)))
        fitted = self._design.T @ inverse
        return inverse.T @ inverse - fitted.T @ self._trend_covariance @ fitted

    def leave_each_out(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean and variance at each station from the others (Dubrule, 1983)."""
        variance = 1 / np.maximum(
            np.diag(self._precision), 1e-3 / (self._surface.sill + self._surface.local_sill)
        )
        residuals = (variance * (self._precision @ self._surface.transform(values)).T).T
        return self._surface.untransform(self._surface.transform(values) - residuals), variance

    def variance(self, places: Floats, covariates: Floats | None) -> Floats:
        """The kriging variance at places, of the logarithm if the surface is logarithmic."""
        result = np.full(len(places), self._surface.sill + self._surface.local_sill)
        rows = design(len(places), covariates, self._covariates)
        for part in blocks(len(places), len(self._stations), 2**19):
            white = self._whiten(self._surface.covariance(cdist(self._stations, places[part])))
            unmet = rows[part].T - self._design.T @ white
            result[part] += (unmet * (self._trend_covariance @ unmet)).sum(axis=0) - (white**2).sum(axis=0)
        return np.asarray(np.maximum(result, 0))
