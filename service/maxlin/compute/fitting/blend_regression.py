"""The weights of a blend and its calibration, found together by minimising the forecasts' scores."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from maxlin.compute.forecast.corrections import stretch_basis
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.quantile_tables import MEDIAN, ONE_ABOVE, SCORES

COLUMNS = MEDIAN + np.array([-16, -12, -8, -5, -2, 0, 2, 5, 8, 12, 16])
"""The columns of a table at which it is scored."""
_MEDIAN, _ONE_ABOVE = (int(np.searchsorted(COLUMNS, column)) for column in (MEDIAN, ONE_ABOVE))
_LEVELS = special.ndtr(SCORES[COLUMNS])
_SHARES = np.diff(special.ndtr([-np.inf, *(SCORES[COLUMNS][1:] + SCORES[COLUMNS][:-1]) / 2, np.inf]))
_SHARES += 0.002 / np.minimum(_LEVELS, 1 - _LEVELS) ** 0.75
"""Each level's share in the CRPS, and more for the outer ones, on which alarms and checks rest."""
_HEAD_START = 2.0
"""A view that serves only some knots has few cases, and starts this much lower in its logit."""
_TAIL_WEIGHT = 0.3
"""The weight of the tail's CRPS beside the whole one, each relative to its value at the start."""


class Trials(NamedTuple):
    """Forecasts of readings that they were not given."""

    tables: Floats
    """Each view's quantiles at `COLUMNS`, [view][case][column]."""
    predictors: Floats
    """As `SituationCalibration.predictors` gives them."""
    seen: Floats
    high: Floats
    """The level above which a case's tail is scored."""
    weights: Floats


def fit_blend(trials: Trials, allowed: Bools, floor: float, penalty: float) -> tuple[Floats, Floats]:
    """The views' weights [view][knot], which are 0 unless `allowed`, and the calibration's coefficients.

    The loss is the CRPS plus a share of the tail's. `penalty` holds back the effects of the features, and
    the differences from knot to knot.
    """
    tables, predictors, seen, high, weights = trials
    knots = allowed.shape[1]
    basis = stretch_basis(SCORES[COLUMNS])
    levels = predictors[:, :knots]
    seen = seen[:, None]
    high = high[:, None]
    importance = weights[:, None] * _SHARES
    differences = np.diff(np.eye(knots), axis=0)
    # A few hundred cases cannot tell much, so the prior of no correction grows as they get fewer.
    smoothing = 0.3 * penalty * differences.T @ differences + 2 / len(seen) * np.eye(knots)
    ridge = (3 * penalty + 5 / len(seen)) * np.eye(predictors.shape[1])
    ridge[:knots, :knots] = smoothing

    head_start = _HEAD_START * allowed.all(axis=1, keepdims=True)

    def unpack(free: Floats) -> tuple[Floats, Floats, Floats]:
        logits = free[: allowed.size].reshape(allowed.shape)
        shares = special.softmax(np.where(allowed, logits + head_start, -np.inf), axis=0)
        return logits, shares, free[allowed.size :].reshape(predictors.shape[1], -1)

    def pinball(quantiles: Floats, lowest: Floats | float) -> tuple[float, Floats]:
        """The weighted loss with both sides raised to `lowest`, and its slope in each quantile."""
        misses = np.maximum(quantiles, lowest) - np.maximum(seen, lowest)
        slopes = importance * ((misses > 0) - _LEVELS)
        return float(np.vdot(slopes, misses)), slopes * (quantiles > lowest)

    start = np.zeros(allowed.size + predictors.shape[1] * (1 + len(basis)))
    plain = np.einsum("cv,vcs->cs", levels @ unpack(start)[1].T, tables)
    whole = pinball(plain, floor)[0] + 1e-300
    scales = 1 / whole, _TAIL_WEIGHT / max(pinball(plain, high)[0], 0.01 * whole)

    def cost(free: Floats) -> tuple[float, Floats]:
        logits, shares, coefficients = unpack(free)
        blended = np.einsum("cv,vcs->cs", levels @ shares.T, tables)
        effects = predictors @ coefficients
        distances = blended - blended[:, _MEDIAN, None]
        factors = np.exp(np.minimum(effects[:, 1:] @ basis, 10))
        quantiles = (blended[:, _MEDIAN] + effects[:, 0] * distances[:, _ONE_ABOVE])[
            :, None
        ] + distances * factors
        loss, slopes = pinball(quantiles, floor)
        tail_loss, tail_slopes = pinball(quantiles, high)
        slopes = scales[0] * slopes + scales[1] * tail_slopes
        # The chain rule, back through the calibration and the blend.
        by_centre = slopes.sum(axis=1)
        by_blended = slopes * factors
        by_effects = np.column_stack(
            [by_centre * distances[:, _ONE_ABOVE], (by_blended * distances) @ basis.T]
        )
        by_blended[:, _ONE_ABOVE] += by_centre * effects[:, 0]
        by_blended[:, _MEDIAN] += by_centre - by_blended.sum(axis=1)
        by_shares = np.einsum("cs,vcs->vc", by_blended, tables) @ levels
        by_logits = shares * (by_shares - (shares * by_shares).sum(axis=0)) + 0.2 * logits @ smoothing
        by_coefficients = predictors.T @ by_effects + 2 * ridge @ coefficients
        prior = 0.1 * np.vdot(logits @ smoothing, logits) + np.vdot(ridge @ coefficients, coefficients)
        return scales[0] * loss + scales[1] * tail_loss + float(prior), np.append(by_logits, by_coefficients)

    # The weights move the loss far less than the stretches do, so they are optimised in larger units.
    units = np.where(np.arange(len(start)) < allowed.size, 8.0, 1.0)

    def scaled_cost(free: Floats) -> tuple[float, Floats]:
        value, gradient = cost(free * units)
        return value, gradient * units

    found = optimize.minimize(
        scaled_cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 60, "maxfun": 80}
    )
    return unpack(found.x * units)[1:]
