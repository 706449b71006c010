"""The whole fit: margins, then dependence, then the blend of the forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.fitting import calibration, candidates, diagnostics
from maxlin.compute.fitting.dependence import DependenceFit, first_guess, fit_dependence, fit_segments
from maxlin.compute.fitting.margins import MarginFit, MarginModel, fit_margins, scale_power
from maxlin.compute.fitting.pairwise_likelihood import PairData, choose_pairs
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.fitting.trend import FittedTrend, TrendPlan, fit_trend
from maxlin.compute.margins.laws import Margins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, Progress, mapped
from maxlin.compute.numerics.geometry import Space, distance
from maxlin.errors import InvalidError, quoted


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
            "smith": nugget == 0 and axes <= 3 and not self.needs_density,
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


class FittedModel(NamedTuple):
    network: Network
    margin_fit: MarginFit | None
    """None if the margins were known."""
    dependence: FittedDependence
    blend: calibration.LearnedBlend | None
    trend_test: tuple[float, float]
    """As `diagnostics.trend` gives it."""
    trend: FittedTrend | None
    """All the other parts describe the history as it would have been at its last time."""


def fit_model(
    history: Floats,
    margins: MarginModel | Margins,
    plan: DependencePlan,
    trend_plan: TrendPlan | None,
    scheme_for: Callable[[Network], Scheme] | None,
    progress: Progress,
) -> FittedModel:
    """Fit readings [time][station]. `scheme_for` gives the interpolant's weights; without it, no blend."""
    progress("fitting margins", 0, 1)
    margin_fit = None
    blend = None
    trend = None
    trend_test = diagnostics.trend(probabilities(history))
    if isinstance(margins, MarginModel):
        if trend_plan and (trend := fit_trend(plan.points, history, trend_plan, _sizes(history))):
            moved = history - trend.times.years(trend_plan.times)[:, None] * trend.slopes
            # Zeros, such as winters without snow, stay a heap that no trend lifts.
            history = np.where(history == 0, 0, np.maximum(moved, 0)) if np.nanmin(history) == 0 else moved
        margin_fit = fit_margins(margins, history)
        margins = margin_fit.margins()
    found = fit_extremal_dependence(history, margins, plan, margin_fit is None, progress)
    network = Network(plan.space, Dependence(plan.points, found.candidates[found.chosen].family), margins)
    shared_times = (np.isfinite(history).sum(axis=1) > 1).sum()
    enough = shared_times >= calibration.FEWEST_TIMES and len(plan.points) > 2
    if scheme_for and margin_fit and margins.blends and enough:
        blend = calibration.calibrate(network, margin_fit, scheme_for(network), history, progress)
    return FittedModel(network, margin_fit, found, blend, trend_test, trend)


def _sizes(history: Floats) -> Floats:
    """Each station's size, to which its changes may be proportional; 1 for all if they are not."""
    means = np.nansum(history, axis=0) / np.isfinite(history).sum(axis=0)
    deviations = np.nansum(np.abs(history - means), axis=0) / np.isfinite(history).sum(axis=0)
    sizes = np.abs(means) ** scale_power(means, deviations)
    return np.asarray(np.where(sizes > 0, sizes, np.nanmedian(sizes)))


def fit_extremal_dependence(
    history: Floats, margins: Margins, plan: DependencePlan, known_margins: bool, progress: Progress
) -> FittedDependence:
    """Fit each spatial family of the plan by pairwise likelihood, and choose the one of least CLIC."""
    points = plan.points
    log_z, censored = _frechet_scale(history, margins, plan.by_ranks)
    times = len(history) * (1 if censored is None else min(1, 2 * float(np.mean(~censored))))
    data = PairData(log_z, censored, choose_pairs(points, times), margins.pareto)
    if data.single < 3:
        detail = "Neighbouring stations have too few varying readings at the same times."
        raise InvalidError(
            "too_little_data",
            "/history",
            f"{detail} Check that their times match. In files, `round_minutes` rounds them.",
        )
    start = *first_guess(data, points), plan.space.dimension(points), plan.nugget
    fits: dict[str, DependenceFit] = {}
    progress("fitting dependence", 0, len(plan.spatial_families))
    job = partial(fit_dependence, data=data, points=points, known_margins=known_margins and not plan.by_ranks)
    found = mapped(job, [candidates.SPATIAL[name](*start) for name in plan.spatial_families])
    for name, fit in zip(plan.spatial_families, found, strict=True):
        fits[name] = fit
        progress("fitting dependence", len(fits), len(plan.spatial_families))
    chosen = min(fits, key=lambda name: np.nan_to_num(fits[name].clic, nan=np.inf))
    fitted = fits[chosen].family.norm(np.ones(data.pairs.shape), points[data.pairs])
    return FittedDependence(
        fits,
        chosen,
        _fit_segments(data, plan) if plan.family in candidates.BY_SEGMENT else None,
        data.pairs.shape[1],
        diagnostics.coefficient_bins(distance(*points[data.pairs]), data.coefficients, fitted),
        (np.isfinite(history) if censored is None else np.isfinite(history) & ~censored).sum(axis=0),
    )


def _fit_segments(data: PairData, plan: DependencePlan) -> tuple[Floats, Floats]:
    order = np.argsort(plan.points[:, 0])
    neighbours = PairData(data.log_z, data.censored, np.stack([order[:-1], order[1:]]), data.pareto)
    if (empty := neighbours.by_pair(np.ones(len(neighbours.pair))) < 3).any():
        both = " and ".join(quoted(plan.names[i]) for i in neighbours.pairs[:, empty.argmax()].tolist())
        detail = f"The neighbours {both} share too few varying readings for a norm of their own."
        raise InvalidError("too_little_data", "/history", f"{detail} Use a spatial family.")
    return fit_segments(candidates.BY_SEGMENT[plan.family], neighbours)


def _frechet_scale(history: Floats, margins: Margins, by_ranks: bool) -> tuple[Floats, Bools | None]:
    """The readings as log z, and which are censored. A constant record says nothing of dependence."""
    given = margins.standardise(history)
    standard = given.values
    censored = given.censored
    if censored is None and margins.pareto:  # without a threshold of their own, the top tenth counts
        censored = standard < -0.1
        standard = np.maximum(standard, -0.1)
    if by_ranks:
        ranked = margins.exceeded_with(1 - probabilities(history))
        standard = ranked if censored is None else np.where(censored, standard, ranked)
    return np.where(diagnostics.varies(history), -np.log(np.clip(-standard, 1e-12, 50)), np.nan), censored
