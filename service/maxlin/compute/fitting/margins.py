"""Margins for a network: each station's own estimate, and what it can borrow from the others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from maxlin.compute.fitting.margin_likelihood import (
    SHAPE_LIMITS,
    Sample,
    fit_each,
    fit_pooled,
    inverse_curvature,
    pooled_shape,
)
from maxlin.compute.fitting.pooling import Smoother, fit_surface
from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.margins.between_stations import InverseDistance, Kriged
from maxlin.compute.margins.laws import LOCATION, RATE, SCALE, SHAPE, GevMargins, GpdMargins, Margins, tail
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.geometry import distances_within

_FEWEST_ALONE = 8
"""With fewer readings than this, three parameters cannot be fitted to one station alone."""


class Estimates(NamedTuple):
    """Each station on its own."""

    parameters: Floats
    errors: Floats
    """[location, log scale, shape][station]."""
    loglik: Floats
    unfit: Bools
    """Stations that got the pooled estimate although their own was asked for."""


@dataclass(frozen=True, eq=False)
class MarginModel:
    """What is to be fitted."""

    points: Floats
    covariates: Floats | None
    pareto: bool
    pooled: bool
    thresholds: Floats | None = None
    """For a GPD."""
    shape: float | None = None
    """Fixes the shape."""

    def estimate(self, history: Floats) -> Estimates:
        sample, origin, unit = self._sample(history)
        shape = pooled_shape(sample) if self.shape is None else self.shape
        found, alone = fit_pooled(sample, shape).parameters, np.zeros(len(unit), bool)
        errors = _pooled_errors(sample, shape)
        if not self.pooled and self.shape is None:
            own = fit_each(sample)
            inner = (own.parameters[SHAPE] > SHAPE_LIMITS[0]) & (own.parameters[SHAPE] < SHAPE_LIMITS[1])
            alone = own.converged & inner & (sample.counts >= _FEWEST_ALONE) & (own.parameters[SCALE] > -4)
            found = np.where(alone, own.parameters, found)
            free = [1, 2] if sample.gpd else [0, 1, 2]
            covariance = inverse_curvature(lambda p: np.nansum(sample.scores(p), axis=1)[free], found, free)
            errors[free] = np.where(alone, np.sqrt(np.einsum("sii->is", covariance)), errors[free])
        parameters = [origin + unit * found[0], unit * np.exp(found[1]), found[2]]
        errors[0] *= np.where(alone, unit, parameters[SCALE])
        if sample.gpd:
            parameters.append(np.maximum(sample.counts, 0.5) / (np.isfinite(history).sum(axis=0) + 1))
        loglik = sample.loglik(found) - sample.counts * np.log(unit)
        return Estimates(
            np.array(parameters), errors, loglik, ~alone & (not self.pooled and self.shape is None)
        )

    def _sample(self, history: Floats) -> tuple[Sample, Floats, Floats]:
        """The readings in units of each station's spread; a record without any borrows the others'."""
        if self.thresholds is None:
            origin, readings = np.nansum(history, axis=0) / np.isfinite(history).sum(axis=0), history
        else:
            origin, readings = self.thresholds, np.where(history > self.thresholds, history, np.nan)
        empty = np.isnan(origin)
        if empty.any():
            origin = origin.copy()
            origin[empty] = InverseDistance(self.points[~empty]).at(
                origin[None, ~empty], self.points[empty], None
            )[0]
        unit = np.nansum(np.abs(readings - origin), axis=0) / np.isfinite(readings).sum(axis=0)
        varies = unit > 1e-12 * np.abs(origin)
        unit = np.where(varies, unit, np.median(unit[varies]) if varies.any() else 1)
        centred = np.where(varies, (readings - origin) / unit, 0 * readings)
        return (
            Sample(
                np.sort(centred, axis=0)[: max(1, np.isfinite(readings).sum(axis=0).max())],
                self.thresholds is not None,
            ),
            origin,
            unit,
        )


def _pooled_errors(sample: Sample, shape: float) -> Floats:
    """From the Gumbel and exponential laws' information, in scales; the shape's is set by `fit_margins`."""
    variances = [0, 1 + 2 * max(shape, -0.3), 0] if sample.gpd else [1.11, 0.61 + max(shape, 0), 0]
    return np.sqrt(np.array(variances)[:, None] / np.maximum(sample.counts, 0.05))


@dataclass(frozen=True, eq=False)
class MarginFit:
    model: MarginModel
    smoothers: list[Smoother]
    spread: Kriged
    own: Estimates
    standard_errors: Floats

    def margins(self, estimates: Estimates | None = None) -> Margins:
        """The fitted margins; or those from other estimates, pooled in the same way."""
        parameters = (estimates or self.own).parameters.copy()
        if self.model.pooled:
            for row in (SCALE,) if len(parameters) > RATE else (LOCATION, SCALE):  # a threshold is a choice
                parameters[row] = self.smoothers[row].pool(parameters[row])
        return (GpdMargins if len(parameters) > RATE else GevMargins)(
            self.model.pareto, parameters, self.spread
        )

    def strays(self, history: Floats) -> Bools:
        """Stations with a reading that a history of this size would hold less than once in 1,000 times."""
        margins = self.margins()
        return np.asarray(tail(np.fmax.reduce(history), margins.parameters) < 1e-3 / history.size)


def probabilities(history: Floats) -> Floats:
    """Average ranks over the number of readings plus one."""
    ranks = stats.rankdata(history, axis=0, nan_policy="omit")
    return np.asarray(ranks / (np.isfinite(history).sum(axis=0) + 1))


def fit_margins(model: MarginModel, history: Floats) -> MarginFit:
    """Neighbours saw the same storms, so their estimates err together: the location's like the normal
    scores, the scale's like their squares and the shape's like their cubes. Pooling allows for that."""
    own, points = model.estimate(history), model.points
    alike = fit_field(points, special.ndtri(probabilities(history))).correlation(distances_within(points))
    seen = np.isfinite(history).astype(float)
    counts = seen.sum(axis=0)
    overlap = seen.T @ seen / np.sqrt(np.maximum(np.outer(counts, counts), 1))
    np.fill_diagonal(overlap, 1)

    def noise(errors: Floats, power: int) -> Floats:
        return np.asarray(overlap * alike**power * np.outer(errors, errors))

    location, scale = own.parameters[:2]
    scales = fit_surface(points, scale, noise(own.errors[1] * scale, 2), model.covariates, True)
    location_errors = np.maximum(own.errors[0] / scale, 1e-3) * scales.pool(scale)
    locations = fit_surface(points, location, noise(location_errors, 1), model.covariates, None)
    errors = own.errors.copy()
    if model.pooled:
        errors[1] = scales.standard_errors
        if model.thresholds is None:
            errors[0] = locations.standard_errors * (
                locations.pool(location) if locations.surface.logarithmic else 1
            )
    if model.shape is None:
        used = counts if model.thresholds is None else (history > model.thresholds).sum(axis=0)
        shares = np.sqrt(used) / max(used.sum(), 1)
        shared = np.sqrt((0.56 if model.thresholds is None else 1.3) * noise(shares, 3).sum())
        errors[2] = np.where(errors[2] > 0, errors[2], shared)
    spread = Kriged(points, locations.surface, scales.surface, model.covariates)
    return MarginFit(model, [locations, scales], spread, own, errors)
