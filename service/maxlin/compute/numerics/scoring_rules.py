"""Scores of quantile forecasts."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats

LEVELS = np.arange(1, 20) / 20
TAIL_LEVEL = 0.9


def crps(quantiles: Floats, seen: Floats) -> Floats:
    """Twice the mean pinball loss of quantiles […][case][level] at `LEVELS`."""
    miss = quantiles - seen[:, None]
    losses: Floats = 2 * (np.maximum(miss, 0).mean(axis=-1) - miss @ LEVELS / len(LEVELS))
    return losses


def tail_crps(quantiles: Floats, seen: Floats, high: Floats) -> Floats:
    """The same with forecast and outcome raised to a high level, so that only the tail counts."""
    return crps(np.maximum(quantiles, high[:, None]), np.maximum(seen, high))


def station_quantiles(history: Floats, level: float = TAIL_LEVEL) -> Floats:
    """Each station's quantile; NaN without readings."""
    levels = np.full(history.shape[1], np.nan)
    some = np.isfinite(history).any(axis=0)
    levels[some] = np.nanquantile(history[:, some], level, axis=0)
    return levels
