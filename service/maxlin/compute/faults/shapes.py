"""The shapes that a wrong level can have, and the one that explains a spell best."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import TINY, Floats

_FEWEST_READINGS = 3
_LEADS = np.linspace(0, 0.5, 6)
"""How long before it showed a drift may have begun, as a share of the time for which it has shown. With more,
an offset and a little wander would pass for a drift."""


class Diagnosis(NamedTuple):
    reason: str
    size: float
    lead: float = 0.0
    """The days by which the fault most likely began before it showed."""

    @property
    def direction(self) -> float:
        """1 if the fault makes readings too high, −1 if too low, and 0 if it can do either."""
        changes = {"offset": self.size, "drift": self.size, "factor": self.size - 1, "saved_up": 1}
        return float(np.sign(changes.get(self.reason, 0)))


class Shown(NamedTuple):
    """The readings of a spell and those that were expected, in the user's terms and without gaps."""

    readings: Floats
    expected: Floats
    days: Floats
    """Since the fault first showed."""
    by_ratios: bool

    def errors(self, fitted: Floats) -> Floats:
        if self.by_ratios:
            return np.asarray(np.log(np.maximum(self.readings, TINY) / np.maximum(fitted, TINY)))
        return self.readings - fitted


class LevelShape(ABC):
    must_leave: ClassVar[float] = 0.75
    """To be chosen, a shape must leave at most this share of the plainest one's squared misfit."""

    @abstractmethod
    def fit(self, shown: Shown) -> tuple[Diagnosis, Floats]:
        """The fault of this shape that fits best, and the readings that it would give."""


class Offset(LevelShape):
    """A changed datum, or a sensor that was moved."""

    def fit(self, shown: Shown) -> tuple[Diagnosis, Floats]:
        offset = float(np.median(shown.readings - shown.expected))
        return Diagnosis("offset", offset), shown.expected + offset


class Factor(LevelShape):
    """Another unit, or a wrong calibration."""

    def fit(self, shown: Shown) -> tuple[Diagnosis, Floats]:
        if shown.by_ratios:
            factor = float(np.exp(np.median(shown.errors(shown.expected))))
        else:
            factor = float(shown.readings @ shown.expected / (shown.expected @ shown.expected + TINY))
        return Diagnosis("factor", factor), factor * shown.expected


class Drift(LevelShape):
    """An error that grows steadily from 0. Its size is the offset that it has reached, for a typical
    reading."""

    must_leave = 0.6  # a sound station's own wander can slope too

    def fit(self, shown: Shown) -> tuple[Diagnosis, Floats]:
        seen = shown.errors(shown.expected)
        leads = _LEADS * shown.days[-1]
        ages = shown.days + leads[:, None]
        lines = ages * (ages @ seen / (ages**2).sum(axis=1))[:, None]
        best = ((lines - seen) ** 2).sum(axis=1).argmin()
        errors = lines[best]
        lead = float(leads[best])
        if not shown.by_ratios:
            return Diagnosis("drift", float(errors[-1]), lead), shown.expected + errors
        reached = np.median(shown.expected) * np.expm1(errors[-1])
        return Diagnosis("drift", float(reached), lead), shown.expected * np.exp(errors)


SHAPES: list[LevelShape] = [Offset(), Factor(), Drift()]


def best_shape(shown: Shown) -> Diagnosis:
    """The plainest shape is a factor for readings that vary by ratios, and otherwise an offset."""
    plainest, fitted = (Factor() if shown.by_ratios else Offset()).fit(shown)
    if len(shown.days) < _FEWEST_READINGS:
        return plainest
    options = [(np.sum(shown.errors(fitted) ** 2), plainest)]
    for shape in SHAPES:
        diagnosis, fitted = shape.fit(shown)
        options.append((np.sum(shown.errors(fitted) ** 2) / shape.must_leave, diagnosis))
    return min(options, key=lambda option: option[0])[1]
