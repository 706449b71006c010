"""What every fit is given, and what every fit gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.fitting.extremal_dependence import DependencePlan, FittedDependence
from maxlin.compute.fitting.trend import FittedTrend, TrendPlan
from maxlin.compute.margins.laws import Margins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Floats, Progress


class FitPlan(NamedTuple):
    dependence: DependencePlan
    covariates: Floats
    """The stations' covariates, [station][covariate]."""
    trend: TrendPlan | None
    """None if no trend is sought."""
    calibrate: bool
    scheme_for: Callable[[Network], Scheme]
    """Gives the interpolant's weights."""
    progress: Progress

    @property
    def points(self) -> Floats:
        return self.dependence.points

    def network(self, margins: Margins, family: GaussianFamily | None = None) -> Network:
        """The stations with these margins and, once it is known, this dependence."""
        return Network(self.dependence.space, Dependence(self.points, family), margins, self.covariates)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The result of a fit. Each recipe adds what only its own model document holds."""

    network: Network
    dependence: FittedDependence
    trend: FittedTrend | None
    """All the other parts describe the history as it would have been at its last time."""
    trend_test: tuple[float, float]
    """As `diagnostics.trend` gives it."""
