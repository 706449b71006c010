"""Forecasts of a series whose readings lie far beyond all that its margins have seen.

There the normal scores run out, and the blend and its calibration know nothing. Only the linear view still
follows the readings. So it takes over, with errors that grow in proportion to the event.
"""

from collections.abc import Sequence

import numpy as np

from maxlin.compute.forecast import situation
from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Targets, View
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.quantile_tables import MEDIAN

_HANDOVER = 4.5, 6.0
"""The linear view takes over between these values of `extremeness`. The first comes once in over 30 years of
hours, so no ordinary answer moves. At the second, the low scores end."""


def followed(table: Floats, views: Sequence[View], evidence: Evidence, targets: Targets) -> Floats:
    """The quantiles [case][score], handed over to the linear view as far as the readings are beyond."""
    linear = next((view for view in views if view.goes_beyond_history), None)
    if linear is None or evidence.network.margins.process_describes_all:
        return table
    if not evidence.once(_rows_beyond)[targets.cases.rows].any():
        return table
    shares = np.interp(_depths(situation.extremeness(evidence, targets), evidence), _HANDOVER, [0, 1])
    if len(some := np.flatnonzero(shares)):
        table[some] += shares[some, None] * (_scaled_law(linear, evidence, targets.take(some)) - table[some])
    return table


def _rows_beyond(evidence: Evidence) -> Bools:
    return np.asarray((_depths(evidence.scores, evidence) > _HANDOVER[0]).any(axis=1))


def _depths(scores: Floats, evidence: Evidence) -> Floats:
    """Readings that vary by ratios, or can be dry, have no room to go far below."""
    return scores if np.isfinite(evidence.network.margins.floor) else np.abs(scores)


def _scaled_law(linear: View, evidence: Evidence, targets: Targets) -> Floats:
    """The view's errors are those of an event of one standard deviation."""
    table, unexplained = linear.law(evidence, targets)
    median = table[:, MEDIAN, None]
    sizes = np.maximum(situation.size(evidence, targets), 1)
    scaled = median + sizes[:, None] * (table - median)
    return evidence.network.margins.widen(scaled, targets.sites, 0.0, unexplained)
