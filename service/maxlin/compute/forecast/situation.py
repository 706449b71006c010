"""What the nearest readings say about the event at a place, apart from its value: how extreme, how patchy."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.forecast.corrections import Calibration, stretch_basis
from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Targets
from maxlin.compute.numerics.arrays import Floats, distinct_rows
from maxlin.compute.numerics.cycles import (
    DIURNAL_TERMS,
    FIRST_ANNUAL_WAVE,
    FIRST_DAILY_WAVE,
    harmonics,
    hat_basis,
)
from maxlin.compute.numerics.geometry import distances_within
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.compute.numerics.quantile_tables import SCORES

NEIGHBOURS = 6
FEATURES = 8
EFFECTS = 1 + len(stretch_basis(SCORES))
_SMOOTHEST = 0.05
_ROUGHEST = 30
"""The readings' variance counts as between these multiples of the expected one, so that neither a dry day
nor a wild reading rules the calibration."""
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Situation:
    """The predictors by which the forecasts of a series are calibrated."""

    knots: Floats
    """The values of `extremeness` between which the coefficients are interpolated."""
    field: GaussianField
    """It says how much the nearest readings usually differ."""

    def calibration(self, gauged: Floats, ungauged: Floats) -> Calibration:
        """The calibration with these coefficients, [knot or feature][effect]."""
        return Calibration(gauged, ungauged, stretch_basis(SCORES), self.predictors)

    def predictors(self, evidence: Evidence, targets: Targets) -> Floats:
        """A weight for each knot, and then the features, as [case][predictor]."""
        levels = hat_basis(extremeness(evidence, targets), self.knots)
        return np.concatenate([levels, self._patchiness(evidence, targets), _cycles(evidence, targets)]).T

    def _patchiness(self, evidence: Evidence, targets: Targets) -> Floats:
        """Figures of about unit size on the nearest readings, [feature][case].

        They are the logarithm of their variance over the expected one, on two scales; their skewness; and the
        share of them that are dry.
        """
        scores, weights = _nearest(evidence.scores, targets)
        reduced, _ = _nearest(evidence.reduced, targets)
        readings, _ = _nearest(evidence.readings, targets)
        expected = self._expected_variance(evidence, targets, weights)
        variances = [_moments(scores, weights)[0]]
        variance, third_moment = _moments(reduced, weights)
        variances.append(variance)
        roughness = np.log(np.minimum(np.array(variances) / expected, _ROUGHEST) + _SMOOTHEST) / 2
        skewness = third_moment / (variance + _SMOOTHEST * expected) ** 1.5
        dry = (readings <= 0) & evidence.network.margins.has_atom
        return np.array([*roughness, skewness, (dry * weights).sum(axis=0)])

    def _expected_variance(self, evidence: Evidence, targets: Targets, weights: Floats) -> Floats:
        first, back = distinct_rows(targets.near[:, :NEIGHBOURS])
        apart = distances_within(evidence.network.points[targets.near[first, :NEIGHBOURS]])
        variogram = 1 - self.field.correlation(apart)
        expected = np.einsum("ic,cij,jc->c", weights[:, first], variogram, weights[:, first])
        return np.asarray(expected[back] + _LEAST_VARIANCE)


def extremeness(evidence: Evidence, targets: Targets) -> Floats:
    """The mean normal score of the nearest readings."""
    scores, weights = _nearest(evidence.scores, targets)
    return np.asarray((scores * weights).sum(axis=0))


def _nearest(values: Floats, targets: Targets) -> tuple[Floats, Floats]:
    """The nearest values and their weights, [neighbour][case]. The weights sum to 1, or to 0 without any."""
    near = np.ascontiguousarray(targets.near[:, :NEIGHBOURS].T)
    weights = (near >= 0) / np.sqrt(1 + np.arange(len(near)))[:, None]
    weights /= np.maximum(weights.sum(axis=0), 1)
    return np.where(near >= 0, values[targets.cases.rows, near], 0), weights


def _moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The second and the third central moment of each case's values."""
    departures = values - (values * weights).sum(axis=0)
    squares = departures**2
    return (weights * squares).sum(axis=0) + _LEAST_VARIANCE, (weights * departures * squares).sum(axis=0)


def _cycles(evidence: Evidence, targets: Targets) -> Floats:
    """The cosine and the sine of the season and, where it matters, of the time of day."""
    waves = harmonics(evidence.times[targets.cases.rows], DIURNAL_TERMS)
    if evidence.network.margins.terms != DIURNAL_TERMS:
        waves[FIRST_DAILY_WAVE] = 0
    return np.concatenate([waves[FIRST_ANNUAL_WAVE], waves[FIRST_DAILY_WAVE]])
