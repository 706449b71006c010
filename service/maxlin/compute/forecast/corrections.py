"""The steps that widen or recalibrate a blended law."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from maxlin.compute.forecast.view import Law, Targets
from maxlin.compute.margins.uncertainty import widen
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.quantile_tables import MEDIAN, SCORES


class Correction(Protocol):
    """A step from a law to its corrected table of quantiles."""

    def apply(self, law: Law, targets: Targets) -> Floats: ...


@dataclass(frozen=True)
class MarginErrors:
    """Adds what is not known about the margins at the place."""

    neighbour_share: float

    def apply(self, law: Law, targets: Targets) -> Floats:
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

    def apply(self, law: Law, targets: Targets) -> Floats:
        factors = np.where(targets.sites.gauged[:, None], self.gauged.by_score, self.ungauged.by_score)
        median = law.table[:, MEDIAN, None]
        return median + factors * (law.table - median)
