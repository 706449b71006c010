"""Maximum pairwise likelihood, with standard errors that treat whole times as the replicates."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.fitting.candidates import Candidate, SegmentCandidate
from maxlin.compute.fitting.pairwise_likelihood import PairData
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import distance

_STEP = 1e-6
_MANY = 50_000
"""Observations of pairs."""


class DependenceFit(NamedTuple):
    family: GaussianFamily
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    pairwise_loglik: float
    clic: float
    """Varin and Vidoni's composite likelihood information criterion; less is better."""
    converged: bool
    iterations: int


class _Likelihood:
    """Parameters act through one kernel for each pair, so one difference gives every derivative."""

    def __init__(self, candidate: Candidate, data: PairData, points: Floats) -> None:
        self.candidate = candidate
        self.data = data
        self._ends = points[data.pairs]

    def _kernel(self, free: Floats) -> Floats:
        return np.maximum(self.candidate.family(free).kernel(self._ends[0], self._ends[1]), 1e-14)

    def _parts(
        self, free: Floats, nudge: tuple[float, float]
    ) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Log densities, their slopes in the log kernel, that one's gradient, and the direct slope."""
        candidate = self.candidate
        kernel = self._kernel(free)
        steps = _STEP * np.eye(len(free))
        logs, moved = self.data.log_densities(candidate.terms(free, _STEP), kernel, nudge)
        slopes = (moved - logs) / _STEP
        gradient = np.stack([np.log(self._kernel(free + step) / kernel) / _STEP for step in steps], axis=1)
        if candidate.shapes_terms is None:
            return logs, slopes, gradient, None
        moved = self.data.log_densities(
            candidate.terms(free + steps[candidate.shapes_terms], 0), kernel, nudge
        )[0]
        return logs, slopes, gradient, (moved - logs) / _STEP

    def total(self, free: Floats) -> tuple[float, Floats]:
        logs, slopes, gradient, direct = self._parts(free, (0, 0))
        result = self.data.by_pair(slopes) @ gradient
        if direct is not None:
            result[self.candidate.shapes_terms] += self.data.weights @ direct
        return float(self.data.weights @ logs), result

    def scores(self, free: Floats, nudge: tuple[float, float] = (0, 0)) -> Floats:
        """The gradient of each observation's log density, [observation][parameter]."""
        _, slopes, gradient, direct = self._parts(free, nudge)
        scores: Floats = gradient.take(self.data.pair, axis=0) * slopes[:, None]
        if direct is not None:
            scores[:, self.candidate.shapes_terms] += direct
        return scores

    def information(self, scores: Floats) -> Floats:
        return scores.T @ (scores * self.data.weights[:, None])

    def curvature(self, free: Floats) -> Floats:
        """The mean log density's Hessian, made positive. It is far from the information of a wrong family."""
        steps = np.where(free + 1e-3 < np.array(self.candidate.free())[:, 2], 1e-3, -1e-3)
        slopes = np.array([self.total(free + step)[1] for step in np.diag(steps)]) - self.total(free)[1]
        hessian = slopes / steps[:, None] / self.data.weights.sum()
        values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray(axes * np.abs(values) @ axes.T)


def fit_dependence(
    candidate: Candidate, data: PairData, points: Floats, known_margins: bool
) -> DependenceFit:
    """Maximise one family's pairwise likelihood, and find its standard errors and its CLIC."""
    likelihood = _Likelihood(candidate, data, points)
    start = np.array(candidate.free())[:, 0]
    curvature = None
    if len(data.pair) > _MANY:  # a sample of the pairs comes close in a fraction of the time
        sample = PairData(
            data.log_z, data.censored, data.pairs[:, :: 1 + 4 * len(data.pair) // _MANY], data.pareto
        )
        if sample.single > 100:
            rough = _Likelihood(candidate, sample, points)
            start = _maximise(rough, start)[0]
            # A few pairs leave some directions flat.
            curvature = rough.curvature(start) if sample.pairs.shape[1] > 100 else None
    free, loglik, found = _maximise(likelihood, start, curvature)
    scores = likelihood.scores(free)
    by_time = data.by_time(scores)
    if not known_margins:
        by_time += _cost_of_ranks(likelihood, free, scores)
    by_time -= by_time.mean(axis=0)
    variability = by_time.T @ by_time * len(by_time) / max(len(by_time) - len(free), 1)
    inverse = np.linalg.pinv(likelihood.information(scores), rtol=1e-10, hermitian=True)
    return DependenceFit(
        candidate.family(free),
        candidate.parameters(free),
        _standard_errors(candidate, free, inverse @ variability @ inverse),
        float(loglik),
        float(2 * np.trace(variability @ inverse) - 2 * loglik),
        bool(found.success),
        int(found.nit),
    )


def _maximise(
    likelihood: _Likelihood, start: Floats, curvature: Floats | None = None
) -> tuple[Floats, float, Any]:
    """The best free parameters, their log-likelihood, and the optimiser's report."""
    _, low, high = np.array(likelihood.candidate.free()).T
    start = np.clip(start, low, high)
    size = likelihood.data.weights.sum()
    # SLSQP starts from the identity as its Hessian, so it gets coordinates in which that is right.
    if curvature is None:
        curvature = likelihood.information(likelihood.scores(start)) / size
    to_free = np.linalg.inv(np.linalg.cholesky(curvature + 1e-5 * np.eye(len(start)))).T

    def cost(white: Floats) -> tuple[float, Floats]:
        total, gradient = likelihood.total(np.clip(start + to_free @ white, low, high))
        return -total / size, -gradient @ to_free / size

    bounds = optimize.LinearConstraint(to_free, low - start, high - start)
    options = {"ftol": 1e-10, "maxiter": 80}
    found = optimize.minimize(cost, 0 * start, jac=True, method="SLSQP", constraints=bounds, options=options)  # type: ignore[call-overload]
    free = np.clip(start + to_free @ found.x, low, high)
    return (
        np.where(free - low < 1e-9, low, np.where(high - free < 1e-9, high, free)),
        -found.fun * size,
        found,
    )


def _cost_of_ranks(likelihood: _Likelihood, free: Floats, scores: Floats) -> Floats:
    """Each time's effect on the scores through the ranks, [time][parameter] (Genest, Ghoudi and
    Rivest, 1995). A reading raises the estimated probability of every reading above it."""
    data = likelihood.data
    step = 1e-3
    times, stations = data.log_z.shape
    influence = np.zeros((times * stations, len(free)))
    for side, nudge in enumerate(((step, 0.0), (0.0, step))):
        change = (likelihood.scores(free, nudge) - scores) * (data.weights[:, None] / step)
        cell = data.time * stations + data.stations[side]
        influence += np.stack([np.bincount(cell, column, len(influence)) for column in change.T], axis=1)
    x = np.exp(-data.log_z)
    per_probability = 1 / x if data.pareto else np.exp(x) / x
    counts = np.isfinite(x).sum(axis=0) + 1
    influence = influence.reshape(times, stations, -1) * np.nan_to_num(per_probability / counts)[:, :, None]
    # Censored readings tie at the threshold, and every one of them is under all of those.
    order = np.argsort(np.where(np.isnan(x), np.inf, x), axis=0, kind="stable")[:, :, None]
    effect = np.empty_like(influence)
    np.put_along_axis(effect, order, np.cumsum(np.take_along_axis(influence, order, axis=0), axis=0), axis=0)
    if data.censored is not None:
        effect = np.where(data.censored[:, :, None], influence.sum(axis=0), effect)
    known = np.isfinite(x)[:, :, None]
    mean = (effect * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    total: Floats = ((effect - mean) * known).sum(axis=1)
    return total


def _standard_errors(candidate: Candidate, free: Floats, covariance: Floats) -> dict[str, Any]:
    """The delta method, from the optimised scale to the spec's parameters."""
    moved = [candidate.parameters(free + step) for step in _STEP * np.eye(len(free))]
    errors = {}
    for name, value in candidate.parameters(free).items():
        slopes = (np.array([other[name] for other in moved]) - value) / _STEP
        errors[name] = np.sqrt(
            np.maximum(np.einsum("i...,ij,j...->...", slopes, covariance, slopes), 0)
        ).tolist()
    return errors


def fit_segments(candidate: SegmentCandidate, data: PairData) -> tuple[Floats, Floats]:
    """One parameter for each pair, and its standard error, by grids that close in on the maxima."""

    def logs(log_excess: Floats) -> Floats:
        return data.log_density(candidate.terms, candidate.least + np.exp(log_excess))

    best = np.zeros(data.pairs.shape[1])
    offsets = np.linspace(-1, 1, 9)
    for reach in 3.0 * 0.25 ** np.arange(7):
        totals = [data.by_pair(logs(best + reach * offset)) for offset in offsets]
        best += reach * offsets[np.argmax(totals, axis=0)]
    information = data.by_pair(((logs(best + _STEP) - logs(best)) / _STEP) ** 2)
    return candidate.least + np.exp(best), np.exp(best) / np.sqrt(information)


def first_guess(data: PairData, points: Floats) -> tuple[float, float]:
    """The pairs' typical distance, and Brown–Resnick's variogram for their typical extremal coefficient."""
    known = data.coefficients[np.isfinite(data.coefficients)]
    theta = np.clip(np.median(known) if len(known) else 1.5, 1.02, 1.95)
    return float(np.median(distance(*points[data.pairs]))), float(2 * special.ndtri(theta / 2) ** 2)
