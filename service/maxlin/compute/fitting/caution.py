"""How far a history of readings can be taken at its word.

A year of rain has hundreds of independent readings, a year of a river's flow dozens, and a year of a well's
level perhaps one. With few of them, what sets a station apart from its neighbours is mostly chance.
"""

import numpy as np
from scipy import special

from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.compute.numerics.arrays import Floats, run_length
from maxlin.compute.numerics.neighbours import membership

_NEIGHBOURS = 5
_MOST_ROWS = 5000
"""The latest so many rows are enough to tell the persistence."""
_TELLING = 120
"""From about so many independent readings on, a history can show that its stations truly differ, as an alpine
river does from a lowland one. It is an empirical choice."""


def prior_factor(readings: Floats, points: Floats) -> float:
    """The factor on the fit's priors, which are counted in readings.

    In a young network it is the number of rows that are worth one independent reading. It falls to 1 as the
    history grows.
    """
    run = _run_length(readings[-_MOST_ROWS:], points)
    independent = np.median(np.isfinite(readings).sum(axis=0)) / run
    return float(1 + (run - 1) / (1 + (independent / _TELLING) ** 2))


def _run_length(readings: Floats, points: Floats) -> float:
    """That of a typical station's difference from its neighbours.

    The weather that all share does not count, since it cancels in a forecast from the neighbours.
    """
    scores = special.ndtri(probabilities(readings))
    near = membership(points, 1 + _NEIGHBOURS).T
    contrasts = scores - np.nan_to_num(scores) @ near / np.maximum(np.isfinite(scores) @ near, 1)
    return run_length(contrasts)
