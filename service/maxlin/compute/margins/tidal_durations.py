"""Return levels of means over several steps, where there is a tide.

A mean keeps only part of the tide: all of it over one step, and next to nothing over a day. So its level is
that of the surge's mean, plus that part of what the tide adds to the level of single readings.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from maxlin.compute.margins.durations import DurationLines, Window
from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.recurrence import Recurrence
from maxlin.compute.margins.return_levels import LevelEstimates
from maxlin.compute.numerics.arrays import Floats

_MATCHED_YEARS = np.array([2.0, 100.0])
"""A water level is turned into the surge that is as rare by the straight line through these two periods."""


@dataclass(frozen=True, eq=False)
class TidalLines(DurationLines):
    """The lines and their anchors are those of the surge. Readings and means are of the whole water level."""

    recurrence: Recurrence[Margins] = field(kw_only=True)
    parameters: Floats = field(kw_only=True)
    steps: int = field(default=1, kw_only=True)
    """Those of the window that is being answered."""

    def estimates(self, single: LevelEstimates, window: Window) -> LevelEstimates:
        return DurationLines.estimates(replace(self, steps=window.steps), single, window)

    def equivalents(self, values: Floats, window: Window) -> tuple[Floats, Floats]:
        return DurationLines.equivalents(replace(self, steps=window.steps), values, window)

    @cached_property
    def _matched(self) -> list[Floats]:
        """The water levels and the surges of the `_MATCHED_YEARS`, each [period][place]."""
        both = self.recurrence, self.recurrence.without_tide
        return [one.levels(self.parameters, one.probabilities(_MATCHED_YEARS)) for one in both]

    @cached_property
    def _mean_level(self) -> Floats:
        return self.recurrence.margins.tide(self.parameters, np.array([np.nan]))

    @cached_property
    def _tide_left(self) -> Floats:
        return self.recurrence.tide_left(self.parameters, self.steps)

    def _surges(self, readings: Floats) -> Floats:
        levels, surges = self._matched
        return np.asarray(
            surges[0] + (readings - levels[0]) * np.diff(surges, axis=0) / np.diff(levels, axis=0)
        )

    def _means(self, readings: Floats) -> Floats:
        surges = self._surges(readings)
        added = readings - self._mean_level - surges
        return super()._means(surges) + self._mean_level + self._tide_left * added

    def _own_errors(self, readings: Floats) -> Floats:
        return super()._own_errors(self._surges(readings))
