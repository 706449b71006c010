"""The steps that widen or recalibrate a blended law."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from maxlin.compute.forecast import situation
from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Law, Targets
from maxlin.compute.margins.uncertainty import widen
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import hat_basis
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.compute.numerics.quantile_tables import MEDIAN, ONE_ABOVE, SCORES


class Correction(Protocol):
    """A step from a law to its corrected table of quantiles."""

    def apply(self, law: Law, evidence: Evidence, targets: Targets) -> Floats: ...


@dataclass(frozen=True)
class MarginErrors:
    """Adds what is not known about the margins at the place."""

    neighbour_share: float

    def apply(self, law: Law, evidence: Evidence, targets: Targets) -> Floats:
        return widen(law.table, targets.sites, self.neighbour_share, law.unexplained)


@dataclass(frozen=True)
class Stretch:
    """Factors on a law's distances from its median: at the quartiles, and at the 5 and 95 % points."""

    inner: float
    outer: float

    @property
    def by_score(self) -> Floats:
        """The factor for each column of a table. Stretched scores are linear between, so they keep order."""
        knots = special.ndtri([0.75, 0.95])
        size = np.clip(np.abs(SCORES), *knots)
        return np.asarray(
            np.interp(size, knots, knots * [min(self.inner, 2 * self.outer), self.outer]) / size
        )


@dataclass(frozen=True)
class Calibration:
    """Stretches a law about its median, so that its intervals cover as often as they say."""

    gauged: Stretch
    ungauged: Stretch

    def apply(self, law: Law, evidence: Evidence, targets: Targets) -> Floats:
        factors = np.where(targets.sites.gauged[:, None], self.gauged.by_score, self.ungauged.by_score)
        median = law.table[:, MEDIAN, None]
        return median + factors * (law.table - median)


@dataclass(frozen=True)
class LevelErrors:
    """For series margins: adds what is not known about the usual level at a place without a gauge."""

    logarithmic: bool

    def apply(self, law: Law, evidence: Evidence, targets: Targets) -> Floats:
        if targets.sites.gauged.all():
            return law.table
        median = law.table[:, MEDIAN, None]
        offsets = targets.sites.kriged.T
        if self.logarithmic:
            offsets = np.maximum(median, 0) * np.expm1(np.minimum(offsets, 20))
        return np.asarray(median + np.sign(SCORES) * np.hypot(law.table - median, offsets))


def stretch_basis(scores: Floats) -> Floats:
    """The ways in which a law can be stretched, [way][score]: as a whole, to one side, and in each tail."""
    side = np.sign(scores)
    depth = 0.3 * (np.abs(scores) - 1)
    return np.array([np.ones(len(scores)), side / 2, depth, depth * side])


@dataclass(frozen=True, eq=False)
class SituationCalibration:
    """Shifts and stretches a law by how extreme and how patchy the event is, and by the season.

    The shift, in units of the distance from the median to the score 1, and the logarithms of the four
    stretches of `stretch_basis` are each linear in the `predictors`.
    """

    knots: Floats
    """The values of `situation.extremeness` between which the coefficients are interpolated."""
    field: GaussianField
    gauged: Floats
    """The coefficients for a station, [predictor][shift, then each stretch]."""
    ungauged: Floats

    def predictors(self, evidence: Evidence, targets: Targets) -> Floats:
        """A weight for each knot, and then the features of the situation, as [case][predictor]."""
        levels = hat_basis(situation.extremeness(evidence, targets), self.knots)
        return np.concatenate([levels, situation.features(evidence, targets, self.field)]).T

    def apply(self, law: Law, evidence: Evidence, targets: Targets) -> Floats:
        predictors = self.predictors(evidence, targets)
        median = law.table[:, MEDIAN, None]
        effects = np.where(
            targets.sites.gauged[:, None], predictors @ self.gauged, predictors @ self.ungauged
        )
        distances = law.table - median
        shift = effects[:, :1] * distances[:, ONE_ABOVE, None]
        distances *= np.exp(effects[:, 1:] @ stretch_basis(SCORES))
        # Each side is put in order from the median outwards, so that a shrunken tail cannot lift the rest.
        distances[:, MEDIAN::-1] = np.minimum.accumulate(distances[:, MEDIAN::-1], axis=1)
        return np.asarray(median + shift + distances)
