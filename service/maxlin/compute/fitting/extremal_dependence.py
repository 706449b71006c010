"""The choice of a D-norm for a history: each family is fitted, and the best one taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.fitting import candidates, diagnostics
from maxlin.compute.fitting.dependence import DependenceFit, first_guess, fit_dependence, fit_segments
from maxlin.compute.fitting.pairwise_likelihood import PairData, choose_pairs
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.margins.laws import Margins
from maxlin.compute.numerics.arrays import Bools, Floats, Progress, mapped
from maxlin.compute.numerics.geometry import Space, distance
from maxlin.errors import InvalidError, quoted

SMITH_AXES = 3
"""Smith's model has a covariance of the axes, which takes too many parameters beyond these."""
_FEWEST_OBSERVATIONS = 3
_PARETO_SHARE = 0.1
"""For a Pareto process whose margins have no threshold, this top share of the readings counts."""
_FRECHET_LIMITS = 1e-12, 50


@dataclass(frozen=True, eq=False)
class DependencePlan:
    """The stations, and the families among which their dependence is sought."""

    space: Space
    points: Floats
    names: Sequence[str]
    family: str
    """A name in `candidates.SPATIAL` or `candidates.BY_SEGMENT`, or "auto"."""
    nugget: float | None
    by_ranks: bool
    """Whether readings reach the unit Fréchet scale by their ranks, rather than by the margins."""
    needs_density: bool = False
    """Whether "auto" should pass over Smith's model, which has no exact conditional law."""

    @property
    def spatial_families(self) -> list[str]:
        """The families to try. Smith's model has no nugget, and extremal t's is under 1."""
        nugget = self.nugget or 0
        axes = self.space.dimension(self.points)
        allowed = {
            "brown_resnick": True,
            "extremal_t": nugget < 1,
            "smith": nugget == 0 and axes <= SMITH_AXES and not self.needs_density,
        }
        return [self.family] if self.family in allowed else [name for name in allowed if allowed[name]]


class FittedDependence(NamedTuple):
    candidates: dict[str, DependenceFit]
    chosen: str
    segments: tuple[Floats, Floats] | None
    """If the plan names a bivariate family: each segment's parameter, and its standard error."""
    pairs: int
    coefficients: diagnostics.CoefficientBins
    counts: Floats
    """The number of readings at each station that are not censored."""

    @property
    def family(self) -> GaussianFamily:
        return self.candidates[self.chosen].family


def fit_extremal_dependence(
    history: Floats, margins: Margins, plan: DependencePlan, known_margins: bool, progress: Progress
) -> FittedDependence:
    """Fit each spatial family of the plan by pairwise likelihood, and choose the one of least CLIC."""
    data = _pairs(history, margins, plan)
    fits = _fit_families(data, plan, known_margins and not plan.by_ranks, progress)
    chosen = min(fits, key=lambda name: np.nan_to_num(fits[name].clic, nan=np.inf))
    ends = plan.points[data.pairs]
    fitted = fits[chosen].family.norm(np.ones(data.pairs.shape), ends)
    counted = np.isfinite(history) if data.censored is None else np.isfinite(history) & ~data.censored
    return FittedDependence(
        fits,
        chosen,
        _fit_segments(data, plan) if plan.family in candidates.BY_SEGMENT else None,
        data.pairs.shape[1],
        diagnostics.coefficient_bins(distance(*ends), data.coefficients, fitted),
        counted.sum(axis=0),
    )


def _pairs(history: Floats, margins: Margins, plan: DependencePlan) -> PairData:
    """The observations of pairs of stations. A time counts for a pair unless both are censored."""
    log_z, censored = _frechet_scale(history, margins, plan.by_ranks)
    counting = 1 if censored is None else min(1, 2 * float(np.mean(~censored)))
    data = PairData(log_z, censored, choose_pairs(plan.points, len(history) * counting), margins.pareto)
    if data.single < _FEWEST_OBSERVATIONS:
        fact = "Neighbouring stations have too few varying readings at the same times."
        remedy = "Check that their times match. In files, `round_minutes` rounds them."
        raise InvalidError("too_little_data", "/history", f"{fact} {remedy}")
    return data


def _fit_families(
    data: PairData, plan: DependencePlan, known_margins: bool, progress: Progress
) -> dict[str, DependenceFit]:
    names = plan.spatial_families
    start = *first_guess(data, plan.points), plan.space.dimension(plan.points), plan.nugget
    job = partial(fit_dependence, data=data, points=plan.points, known_margins=known_margins)
    fits: dict[str, DependenceFit] = {}
    progress("fitting dependence", 0, len(names))
    tried = [candidates.SPATIAL[name](*start) for name in names]
    for name, fit in zip(names, mapped(job, tried), strict=True):
        fits[name] = fit
        progress("fitting dependence", len(fits), len(names))
    return fits


def _fit_segments(data: PairData, plan: DependencePlan) -> tuple[Floats, Floats]:
    order = np.argsort(plan.points[:, 0])
    neighbours = PairData(data.log_z, data.censored, np.stack([order[:-1], order[1:]]), data.pareto)
    if (empty := neighbours.by_pair(np.ones(len(neighbours.pair))) < _FEWEST_OBSERVATIONS).any():
        both = " and ".join(quoted(plan.names[i]) for i in neighbours.pairs[:, empty.argmax()].tolist())
        detail = f"The neighbours {both} share too few varying readings for a norm of their own."
        raise InvalidError("too_little_data", "/history", f"{detail} Use a spatial family.")
    return fit_segments(candidates.BY_SEGMENT[plan.family], neighbours)


def _frechet_scale(history: Floats, margins: Margins, by_ranks: bool) -> tuple[Floats, Bools | None]:
    """The readings as log z, and which are censored. A constant record says nothing of dependence."""
    given = margins.standardise(history)
    standard = given.values
    censored = given.censored
    if censored is None and margins.pareto:
        censored = standard < -_PARETO_SHARE
        standard = np.maximum(standard, -_PARETO_SHARE)
    if by_ranks:
        ranked = margins.exceeded_with(1 - probabilities(history))
        standard = ranked if censored is None else np.where(censored, standard, ranked)
    log_z = -np.log(np.clip(-standard, *_FRECHET_LIMITS))
    return np.where(diagnostics.varies(history), log_z, np.nan), censored
