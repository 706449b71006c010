"""Margins for a network: each station's own estimate, and what it can borrow from the others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from maxlin.compute.fitting.covariates import fit_powers
from maxlin.compute.fitting.margin_likelihood import (
    POOLED_LIMITS,
    SHAPE_LIMITS,
    Sample,
    fit_each,
    fit_pooled,
    inverse_curvature,
    pooled_shape,
)
from maxlin.compute.fitting.pooling import Smoother, fit_surface
from maxlin.compute.fitting.shared_noise import SharedNoise
from maxlin.compute.margins.between_stations import InverseDistanceParameters, KrigedParameters
from maxlin.compute.margins.laws import LOCATION, RATE, SCALE, SHAPE, GevMargins, GpdMargins, Margins, tail
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.scoring_rules import station_quantiles
from maxlin.errors import InvalidError

_FEWEST_ALONE = 8
"""With fewer readings than this, three parameters cannot be fitted to one station alone."""
_EVIDENCE = 2.0
"""The shape varies if that lowers the deviance by this much. Weak evidence gives only slight differences."""
HIDDEN_SHAPE = 0.04
"""True shapes differ by about this much even where a history is too short to show it."""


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
    covariates: Floats
    pareto: bool
    pooled: bool
    thresholds: Floats | None = None
    shape: float | None = None
    """If given, the shape is not estimated."""

    def estimate(self, history: Floats, shapes: Smoother | None = None) -> Estimates:
        """With `shapes`, the stations' shapes are pooled by that surface, and not into one."""
        sample, origin, unit = self.sample(history)
        shape = pooled_shape(sample) if self.shape is None else self.shape
        departures: Floats | float = 0.0
        if shapes is not None:
            pooled = shapes.pool(np.nan_to_num(sample.shapes()[1], nan=shape))
            departures = pooled - np.average(pooled, weights=sample.counts + 1e-9)
        found = fit_pooled(sample, np.clip(shape + departures, *POOLED_LIMITS)).parameters
        converged = np.zeros(len(unit), bool)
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

    def sample(self, history: Floats) -> tuple[Sample, Floats, Floats]:
        """The readings in units of each station's spread; a record without any borrows the others'."""
        if self.thresholds is None:
            origin = np.nansum(history, axis=0) / np.isfinite(history).sum(axis=0)
            readings = history
        else:
            origin = self.thresholds
            readings = np.where(history > self.thresholds, history, np.nan)
        empty = np.isnan(origin)
        if empty.any():
            origin = origin.copy()
            origin[empty] = InverseDistanceParameters(self.points[~empty]).at(
                origin[None, ~empty], self.points[empty], None
            )[0]
        unit = np.nansum(np.abs(readings - origin), axis=0) / np.isfinite(readings).sum(axis=0)
        varies = unit > 1e-12 * np.abs(origin)
        size = np.abs(origin) ** scale_power(origin[varies], unit[varies]) + 1e-300
        unit = np.where(varies, unit, size * np.median((unit / size)[varies]) if varies.any() else 1)
        centred = np.where(varies, (readings - origin) / unit, 0 * readings)
        longest = max(1, np.isfinite(readings).sum(axis=0).max())
        return Sample(np.sort(centred, axis=0)[:longest], self.thresholds is not None), origin, unit


def _pooled_errors(sample: Sample, shape: float) -> Floats:
    """Standard errors in units of the scale, from the Gumbel or the exponential law's information."""
    variances = (
        [0, 1 + 2 * max(shape, -0.3), 0]
        if sample.gpd
        else [1.11 + 0.6 * max(shape, 0), 0.61 + max(shape, 0), 0]
    )
    return np.sqrt(np.array(variances)[:, None] / np.maximum(sample.counts, 0.05))


@dataclass(frozen=True, eq=False)
class MarginFit:
    model: MarginModel
    smoothers: list[Smoother]
    """Those of the location and of the scale."""
    shapes: Smoother | None
    """None if all stations share one shape."""
    between: KrigedParameters
    at_site: Estimates
    standard_errors: Floats

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(np.pad(self.standard_errors, ((0, 1), (0, 0))))

    def margins(self, estimates: Estimates | None = None) -> Margins:
        """The fitted margins; or those from other estimates, pooled in the same way."""
        parameters = (estimates or self.at_site).parameters.copy()
        if self.model.pooled:
            if len(parameters) <= RATE:  # a threshold is a choice, and is not pooled
                parameters[LOCATION] = self.smoothers[LOCATION].pool(parameters[LOCATION])
            size = self.between.size(parameters[LOCATION])
            parameters[SCALE] = size * self.smoothers[SCALE].pool(parameters[SCALE] / size)
        return (GpdMargins if len(parameters) > RATE else GevMargins)(
            self.model.pareto, parameters, self.between
        )

    def outliers(self, history: Floats) -> Bools:
        """Stations with a reading that a history of this size would hold less than once in 1,000 times."""
        parameters = self.margins().parameters
        records = np.fmax.reduce(history)
        # Just past an end point, a reading has no probability at all, but is no outlier.
        far = records - parameters[LOCATION] > 8 * parameters[SCALE]
        return np.asarray(far & (tail(records, parameters) < 1e-3 / history.size))


def gpd_thresholds(history: Floats, quantile: float | None) -> Floats:
    """Each station's quantile. By default about 15 readings exceed it, but 5 to 25 % of them."""
    return station_quantiles(history, quantile or float(np.clip(1 - 15 / len(history), 0.75, 0.95)))


def fit_margins(model: MarginModel, history: Floats) -> MarginFit:
    """Estimate each station's margins from readings [time][station], and fit the surfaces that pool them."""
    if model.thresholds is not None and (history > model.thresholds).sum() < 3:
        raise InvalidError("too_little_data", "/margins", "Hardly a reading exceeds the threshold. Lower it.")
    points = model.points
    noise = SharedNoise.of(model.points, history)
    shapes, shape_errors = _fit_shapes(model, history, noise)
    at_site = model.estimate(history, shapes)
    location, scale, errors = *at_site.parameters[:2], at_site.errors.copy()

    relative_errors = np.maximum(errors[0] / scale, 1e-3)
    location_errors = relative_errors * _smooth_scale(location, scale)
    locations, terrain = _fit_locations(model, location, noise.covariance(location_errors, 1))
    location = locations.pool(location) if model.pooled and model.thresholds is None else location
    power = scale_power(location, scale) if locations.surface.logarithmic else 0.0
    relative = scale / np.abs(location) ** power
    covariates = terrain.transformed(terrain.values)
    scales = fit_surface(points, relative, noise.covariance(errors[1] * relative, 2), covariates, True)
    if model.pooled:
        errors[1] = scales.standard_errors
        if model.thresholds is None:
            unit = np.abs(location) if locations.surface.logarithmic else 1
            errors[0] = locations.standard_errors * unit
    errors[2] = np.where(errors[2] > 0, errors[2], shape_errors)
    between = KrigedParameters(points, locations.surface, scales.surface, terrain, power)
    return MarginFit(model, [locations, scales], shapes, between, at_site, errors)


def scale_power(levels: Floats, spreads: Floats) -> float:
    """The power of the stations' levels to which their spreads are proportional.

    It is 0 unless it is clear, and the levels differ threefold. Otherwise the scale needs no help.
    """
    known = np.isfinite(levels) & (spreads > 0)
    levels = levels[known]
    spreads = spreads[known]
    usual = levels * np.sign(levels.sum()) > 0
    sizes = np.log(np.abs(levels[usual]))
    if len(sizes) < 4 or usual.mean() < 0.98 or np.ptp(sizes) < np.log(3):
        return 0.0
    line = stats.linregress(sizes, np.log(spreads[usual]))
    return float(min(line.slope, 1)) if line.slope > 3 * line.stderr else 0.0


def _smooth_scale(location: Floats, scale: Floats) -> Floats:
    """The scales, halfway toward the network's. One that came out small would make its location seem sure."""
    size = np.abs(location) ** scale_power(location, scale)
    return np.asarray(np.sqrt(scale * size * np.median(scale / size)))


def _fit_locations(model: MarginModel, location: Floats, noise: Floats) -> tuple[Smoother, Terrain]:
    """The likelihood decides whether the location varies by differences or by ratios."""
    sign = np.sign(np.median(location))
    errors = np.sqrt(np.diag(noise))
    fits = []
    # Pooling can lift a few locations that lie about 0, as a stream's may that is mostly dry.
    tolerated = 0.02 * (model.pooled and model.thresholds is None)
    by_ratios = (sign * location <= 0).mean() <= tolerated and np.median(sign * location / errors) > 4
    for logarithmic in (False, True)[: 1 + bool(by_ratios)]:
        values = sign * np.maximum(sign * location, errors / 2) if logarithmic else location
        terrain = fit_powers(model.covariates, np.log(sign * values) if logarithmic else values)
        covariates = terrain.transformed(terrain.values)
        fits.append((fit_surface(model.points, values, noise, covariates, logarithmic), terrain))
    return min(fits, key=lambda fit: fit[0].deviance)


def _fit_shapes(model: MarginModel, history: Floats, noise: SharedNoise) -> tuple[Smoother | None, Floats]:
    """The surface of the shape, if the history shows that it varies, and each station's standard error."""
    if model.shape is not None:
        return None, np.zeros(history.shape[1])
    sample = model.sample(history)[0]
    shape, own = sample.shapes()
    variance = 1.3 if sample.gpd else 0.56 + 0.8 * max(shape, 0)  # that of Hosking's estimate, times n
    shares = np.sqrt(sample.counts) / max(sample.counts.sum(), 1)
    shared = np.hypot(np.sqrt(variance * noise.covariance(shares, 3).sum()), HIDDEN_SHAPE)
    if not model.pooled or sample.has_heaps:
        return None, np.full(len(own), shared)
    errors = np.sqrt(variance / np.where(np.isnan(own), 0.1, np.maximum(sample.counts - 2, 0.1)))
    surface = fit_surface(model.points, np.nan_to_num(own, nan=shape), noise.covariance(errors, 3))
    return surface if surface.evidence > _EVIDENCE else None, np.maximum(surface.standard_errors, shared)
