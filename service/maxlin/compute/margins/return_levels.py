"""Return levels, with intervals and with levels that count their own uncertainty.

Each source of error is moved to its 5 and 95 % points, and what that does to the level is added in quadrature
on each side (the method of variance estimates recovery). So an interval is as lopsided as its sources are.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.margins.laws import SHAPE, Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.uncertainty import LAPLACE, SiteMargins
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.quantile_tables import SCORES, quantiles

CONFIDENCE = 0.9
_END = float(special.ndtri((1 + CONFIDENCE) / 2))


class LevelEstimates(NamedTuple):
    """Each is [probability][place]."""

    levels: Floats
    standard_errors: Floats
    lower: Floats
    upper: Floats
    predictive_levels: Floats
    """These are topped with the stated probability on average over what the margins might be."""


def levels_of(
    margins: Margins, recurrence: Recurrence | None, parameters: Floats, probabilities: Floats
) -> Floats:
    """The levels, [probability][place], that one step of the history tops with these probabilities."""
    if recurrence is not None:
        return recurrence.levels(parameters, probabilities)
    law = margins.when(parameters, np.array([np.nan]))
    levels = margins.restore(margins.exceeded_with(probabilities)[:, None], law)
    return np.broadcast_to(levels, (len(probabilities), parameters.shape[1]))


def estimate_levels(
    margins: Margins, recurrence: Recurrence | None, sites: SiteMargins, probabilities: Floats
) -> LevelEstimates:
    """The levels at places whose margins are known as well as `sites` says."""
    levels = levels_of(margins, recurrence, sites.parameters, probabilities)

    def effects(changes: Floats) -> Floats:
        """How far the level falls and rises, [side][probability][place], for changes [side][row][place]."""
        if not changes.any():
            return np.zeros((2, *levels.shape))
        moved = (margins.moved(sites.parameters, change) for change in changes)
        return np.abs([levels_of(margins, recurrence, each, probabilities) - levels for each in moved])

    location, log_scale, shape, slope = sites.sampling
    drift = slope * (0 if margins.trend is None else margins.trend.leverage)
    errors = np.hypot(location, drift), np.sqrt(log_scale**2 + sites.log_scale_variance), shape
    sides = np.array([-_END, _END])[:, None, None]
    sampled = [effects(sides * np.outer(row, error)) for row, error in zip(np.eye(3), errors, strict=True)]
    offsets = quantiles(sites.kriged.T, special.ndtr(sides.ravel())).T
    kriged = effects(
        np.stack([offsets, np.log(np.maximum(1 + sites.growth * offsets, 0.01)), 0 * offsets], 1)
    )
    # The estimates of a GEV's location and scale have a correlation of about a third plus its shape.
    correlation = np.clip(1 / 3 + sites.parameters[SHAPE], -0.5, 0.9) * margins.blends
    correlation *= location * log_scale / (errors[0] * errors[1] + TINY)

    def combined(parts: list[Floats]) -> Floats:
        return np.asarray(np.sqrt(sum(part**2 for part in parts) + 2 * correlation * parts[0] * parts[1]))

    fall, rise = combined([*sampled, kriged])
    error = combined([part.mean(axis=0) / _END for part in (*sampled, kriged)])

    # To first order, a level is topped at the most likely mix of a rare year and an error (FORM).
    rarer = levels_of(margins, recurrence, sites.parameters, probabilities / np.exp(0.25))
    score = _annual_scores(recurrence, probabilities)[:, None]
    reach = [
        *(_at_score(part, score) for part in sampled),
        _at_score(kriged, np.interp(score, SCORES, LAPLACE)),
    ]
    height = 4 * (rarer - levels) * score**2
    predictive = levels + np.sign(score) * (np.hypot(height, combined(reach)) - height)
    return LevelEstimates(levels, error, levels - fall, levels + rise, predictive)


def _annual_scores(recurrence: Recurrence | None, probabilities: Floats) -> Floats:
    """The normal score of each level among the maxima of blocks or, for a series, of years."""
    if recurrence is None:
        return -special.ndtri(probabilities)
    storms = probabilities * recurrence.extremal_index * recurrence.steps_a_year
    return np.maximum(special.ndtri_exp(-storms), 0)


def _at_score(effects: Floats, score: Floats) -> Floats:
    """A source's effect at another score, on the lognormal curve through its fall and its rise."""
    fall, rise = effects + TINY
    bend = np.clip(np.log(rise / fall) / _END, -1, 1)
    return np.asarray(
        np.abs(rise * score / _END * special.exprel(bend * score) / special.exprel(bend * _END))
    )
