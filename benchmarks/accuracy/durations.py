"""Return levels of means over several days, fitted to every other year and scored on the years between."""

import numpy as np

from benchmarks.accuracy.cells import side_by_side
from benchmarks.accuracy.history import DAY
from benchmarks.accuracy.levels import COLUMNS, PERIODS, all_methods, blank_levels, level_scores

DAYS = 1, 3, 7
_WHOLE_YEAR = 0.8
"""A year has a maximum if it has this share of a usual year's readings, which may be those of one season."""
FEWEST_MAXIMA = 4
"""In each half of the years. The textbook fit takes three L-moments from them."""


def annual_maxima(history, days):
    """The highest mean over so many days in each year, as a history of its own."""
    means = history.running_means(round(days * DAY / history.step)).values
    years, starts, lengths = np.unique(history.years, return_index=True, return_counts=True)
    whole = np.add.reduceat(np.isfinite(history.values), starts) >= _WHOLE_YEAR * np.median(lengths)
    return history._replace(values=np.fmax.reduceat(means, starts), times=years.astype(str)).hiding(~whole)


def long_records(maxima):
    """Which stations have enough maxima both in the odd and in the even years."""
    known = np.isfinite(maxima.values)
    counts = [known[maxima.years % 2 == parity].sum(axis=0) for parity in (0, 1)]
    return np.min(counts, axis=0) >= FEWEST_MAXIMA


def _scores(models, history, days):
    maxima = annual_maxima(history, days)
    maxima = maxima.stations(long_records(maxima))
    question = {"years": PERIODS, "duration": f"P{days}D", "over_time": "mean"}
    found = blank_levels(maxima)
    for parity, model in enumerate(models):
        fitted = maxima.years % 2 == parity
        found[:, ~fitted] = all_methods(model, maxima.rows(fitted), maxima.rows(~fitted), **question)
    return level_scores(found, maxima.values)


def duration_rows(history):
    """One row with the scores of return levels, in which each cell has a figure for each duration."""
    models = [history.rows(history.years % 2 == parity).fit() for parity in (0, 1)]
    yield COLUMNS
    yield side_by_side(_scores(models, history, days) for days in DAYS)
