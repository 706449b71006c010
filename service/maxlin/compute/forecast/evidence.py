"""The readings of a request, in the forms that the views of a forecast need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from threading import Lock
from typing import Any, cast

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from maxlin.compute.margins.laws import RAREST, Margins, Standardised
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, Result
from maxlin.compute.numerics.neighbours import Cases, nearest_reporting

FITTED_RANGE = -6.0, -RAREST
"""The standard values between which fitted margins are trusted: they are least sure at their ends."""


def log_frechet(standard: Floats) -> Floats:
    """Standard values as log z on the unit Fréchet scale, within what the conditional laws can take."""
    return np.asarray(-np.log(np.clip(-standard, 1e-15, 50)))


def normal_scores(standard: Floats) -> Floats:
    """Standard values η = log F as Φ⁻¹(F), within the range of fitted margins."""
    return special.ndtri_exp(np.clip(standard, *FITTED_RANGE))


def impute_floor(margins: Margins, readings: Floats, floor: float) -> Floats:
    """Replace each reading at the floor, such as 0 mm, by the median of what the margins put under it."""
    if floor == -np.inf:
        return readings
    at_floor = margins.standardise(np.full(readings.shape[-1], floor)).values
    median = margins.restore(np.clip(at_floor - np.log(2), *FITTED_RANGE), margins.parameters)
    return np.where(readings <= floor, np.minimum(median, floor), readings)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the stations report. All arrays are [row][station], with NaN where a station is silent."""

    network: Network
    readings: Floats
    """As they were given, in the user's units."""
    times: Floats
    """Each row's time in days since 1970; NaN if it is not known."""
    clipped: Floats
    """The readings as the views are given them: imputed at the floor, and without `excess`."""
    excess: Floats
    """By how much a record exceeds the rarest value that the margins can express; mostly 0."""
    standard: Standardised
    _results: dict[object, Any] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    @classmethod
    def of(
        cls, network: Network, readings: Floats, times: Floats, floor: float, limits: tuple[float, float]
    ) -> "Evidence":
        """Prepare readings: impute those at the floor, and keep standard values within `limits`."""
        margins = network.margins
        if margins.complete:
            nothing = np.broadcast_to(0.0, readings.shape)
            return cls(network, readings, times, readings, nothing, margins.standardise(readings, times))
        imputed = impute_floor(margins, readings, floor)
        standard = margins.standardise(imputed, times)
        if margins.pareto and standard.censored is None:  # at −1 the tail's law has ended
            standard = Standardised(np.maximum(standard.values, -1), *standard[1:3], standard.values <= -1)
        standard = standard._replace(values=np.clip(standard.values, *limits))
        rarest = margins.continued(np.array([limits[1]]), margins.parameters)
        excess = np.fmax(
            margins.detrend(readings, times) - rarest, 0 if standard.beyond is None else standard.beyond
        )
        return cls(network, readings, times, imputed - excess, excess, standard)

    def once(self, work: Callable[["Evidence"], Result]) -> Result:
        """What a view works out for all the rows together, shared by the blocks of cases in both threads."""
        with self._lock:
            if work not in self._results:
                self._results[work] = work(self)
        return cast(Result, self._results[work])

    @cached_property
    def reporting(self) -> Bools:
        return ~np.isnan(self.readings)

    @cached_property
    def scores(self) -> Floats:
        """The readings as normal scores. At ±7 the probabilities run out of digits."""
        return np.clip(special.ndtri_exp(self.standard.values), -7, 7)

    @cached_property
    def reduced(self) -> Floats:
        """The readings as (reading − location) / scale."""
        return self.network.margins.reduce(self.clipped, self.times)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.network.points)

    def nearest(self, cases: Cases, count: int) -> Ints:
        """Each case's nearest stations that report, [case][neighbour]; -1 where there are too few."""
        return nearest_reporting(self._tree, self.reporting, cases, count)
