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
from maxlin.compute.margins.between_stations import InverseDistanceParameters, KrigedParameters
from maxlin.compute.margins.laws import LOCATION, RATE, SCALE, SHAPE, GevMargins, GpdMargins, Margins, tail
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.geometry import distances_within
from maxlin.compute.numerics.scoring_rules import station_quantiles
from maxlin.errors import InvalidError

_FEWEST_ALONE = 8
"""With fewer readings than this, three parameters cannot be fitted to one station alone."""


class Estimates(NamedTuple):
    """At-site estimates: each station's parameters from its own record."""

    parameters: Floats
    errors: Floats
    """The standard errors, [location, log scale, shape][station]."""
    loglik: Floats
    unfit: Bools
    """Stations that got the pooled estimate although their own was asked for."""


@dataclass(frozen=True, eq=False)
class MarginModel:
    """The margins that are to be fitted: a GPD over `thresholds` if there are any, and otherwise a GEV."""

    points: Floats
    covariates: Floats | None
    pareto: bool
    pooled: bool
    thresholds: Floats | None = None
    shape: float | None = None
    """If given, the shape is not estimated."""

    def estimate(self, history: Floats) -> Estimates:
        sample, origin, unit = self._sample(history)
        shape = pooled_shape(sample) if self.shape is None else self.shape
        found, converged = fit_pooled(sample, shape).parameters, np.zeros(len(unit), bool)
        errors = _pooled_errors(sample, shape)
        if not self.pooled and self.shape is None:
            at_site = fit_each(sample)
            inner = (at_site.parameters[SHAPE] > SHAPE_LIMITS[0]) & (
                at_site.parameters[SHAPE] < SHAPE_LIMITS[1]
            )
            enough = (sample.counts >= _FEWEST_ALONE) & (at_site.parameters[SCALE] > -4)
            converged = at_site.converged & inner & enough
            found = np.where(converged, at_site.parameters, found)
            free = [1, 2] if sample.gpd else [0, 1, 2]
            covariance = inverse_curvature(lambda p: np.nansum(sample.scores(p), axis=1)[free], found, free)
            errors[free] = np.where(converged, np.sqrt(np.einsum("sii->is", covariance)), errors[free])
        parameters = [origin + unit * found[0], unit * np.exp(found[1]), found[2]]
        errors[0] *= np.where(converged, unit, parameters[SCALE])
        if sample.gpd:
            parameters.append(np.maximum(sample.counts, 0.5) / (np.isfinite(history).sum(axis=0) + 1))
        loglik = sample.loglik(found) - sample.counts * np.log(unit)
        return Estimates(
            np.array(parameters), errors, loglik, ~converged & (not self.pooled and self.shape is None)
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
            origin[empty] = InverseDistanceParameters(self.points[~empty]).at(
                origin[None, ~empty], self.points[empty], None
            )[0]
        unit = np.nansum(np.abs(readings - origin), axis=0) / np.isfinite(readings).sum(axis=0)
        varies = unit > 1e-12 * np.abs(origin)
        unit = np.where(varies, unit, np.median(unit[varies]) if varies.any() else 1)
        centred = np.where(varies, (readings - origin) / unit, 0 * readings)
        longest = max(1, np.isfinite(readings).sum(axis=0).max())
        return Sample(np.sort(centred, axis=0)[:longest], self.thresholds is not None), origin, unit


def _pooled_errors(sample: Sample, shape: float) -> Floats:
    """Standard errors in units of the scale, from the Gumbel or the exponential law's information."""
    variances = [0, 1 + 2 * max(shape, -0.3), 0] if sample.gpd else [1.11, 0.61 + max(shape, 0), 0]
    return np.sqrt(np.array(variances)[:, None] / np.maximum(sample.counts, 0.05))


@dataclass(frozen=True, eq=False)
class MarginFit:
    model: MarginModel
    smoothers: list[Smoother]
    between: KrigedParameters
    at_site: Estimates
    standard_errors: Floats

    def margins(self, estimates: Estimates | None = None) -> Margins:
        """The fitted margins; or those from other estimates, pooled in the same way."""
        parameters = (estimates or self.at_site).parameters.copy()
        if self.model.pooled:
            for row in (SCALE,) if len(parameters) > RATE else (LOCATION, SCALE):  # a threshold is a choice
                parameters[row] = self.smoothers[row].pool(parameters[row])
        return (GpdMargins if len(parameters) > RATE else GevMargins)(
            self.model.pareto, parameters, self.between
        )

    def outliers(self, history: Floats) -> Bools:
        """Stations with a reading that a history of this size would hold less than once in 1,000 times."""
        margins = self.margins()
        return np.asarray(tail(np.fmax.reduce(history), margins.parameters) < 1e-3 / history.size)


def gpd_thresholds(history: Floats, quantile: float | None) -> Floats:
    """Each station's quantile. By default about 15 readings exceed it, but 5 to 25 % of them."""
    return station_quantiles(history, quantile or float(np.clip(1 - 15 / len(history), 0.75, 0.95)))


def probabilities(history: Floats) -> Floats:
    """Average ranks over the number of readings plus one."""
    ranks = stats.rankdata(history, axis=0, nan_policy="omit")
    return np.asarray(ranks / (np.isfinite(history).sum(axis=0) + 1))


def fit_margins(model: MarginModel, history: Floats) -> MarginFit:
    """Estimate each station's margins from readings [time][station], and fit the surfaces that pool them.

    Neighbours saw the same storms, so their estimates err together: the location's like the normal
    scores, the scale's like their squares and the shape's like their cubes.
    """
    if model.thresholds is not None and (history > model.thresholds).sum() < 3:
        raise InvalidError("too_little_data", "/margins", "Hardly a reading exceeds the threshold. Lower it.")
    at_site, points = model.estimate(history), model.points
    correlation = fit_field(points, special.ndtri(probabilities(history))).correlation(
        distances_within(points)
    )
    seen = np.isfinite(history).astype(float)
    counts = seen.sum(axis=0)
    overlap = seen.T @ seen / np.sqrt(np.maximum(np.outer(counts, counts), 1))
    np.fill_diagonal(overlap, 1)

    def noise(errors: Floats, power: int) -> Floats:
        return np.asarray(overlap * correlation**power * np.outer(errors, errors))

    location, scale = at_site.parameters[:2]
    scales = fit_surface(points, scale, noise(at_site.errors[1] * scale, 2), model.covariates, True)
    location_errors = np.maximum(at_site.errors[0] / scale, 1e-3) * scales.pool(scale)
    locations = fit_surface(points, location, noise(location_errors, 1), model.covariates, None)
    errors = at_site.errors.copy()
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
    between = KrigedParameters(points, locations.surface, scales.surface, model.covariates)
    return MarginFit(model, [locations, scales], between, at_site, errors)
