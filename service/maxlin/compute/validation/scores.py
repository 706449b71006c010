"""The figures by which predictions are scored, and their means over groups of cases."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.scoring_rules import crps, tail_crps


def case_scores(forecast: Floats, seen: Floats, high: Floats) -> dict[str, Floats]:
    """Each case's term in each score, for quantiles [case][level] or single values [case][1]."""
    error = forecast[:, forecast.shape[1] // 2] - seen
    top = np.where(seen >= high, error, np.nan)
    terms = {"mae": np.abs(error), "rmse": error**2, "bias": error, "top_mae": np.abs(top), "top_bias": top}
    if forecast.shape[1] > 1:
        inside = np.where(np.isnan(error), np.nan, (forecast[:, 0] <= seen) & (seen <= forecast[:, -1]))
        terms["crps"] = crps(forecast, seen)
        terms["tail_crps"] = tail_crps(forecast, seen, high)
        terms["coverage"] = inside
    return terms


def group_means(terms: dict[str, Floats], groups: Ints, count: int) -> list[dict[str, float]]:
    """The scores of each of `count` groups of cases. Terms that are NaN do not count."""
    means = {}
    for name, values in terms.items():
        known = np.isfinite(values)
        mean = np.bincount(groups[known], values[known], count) / np.bincount(groups[known], minlength=count)
        means[name] = np.sqrt(mean) if name == "rmse" else mean
    return [{name: float(mean[group]) for name, mean in means.items()} for group in range(count)]
