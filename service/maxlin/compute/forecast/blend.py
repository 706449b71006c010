"""How the views of a forecast become one law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from maxlin.compute.forecast.corrections import Correction, MarginErrors
from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Law, Targets, View
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.numerics.arrays import Floats


@dataclass(frozen=True)
class Blend:
    """A weighted mean of the views' quantiles, which then passes through each correction in turn.

    The first view is that of the model's own process. With no other, the blend is the process's pure law.
    """

    views: Sequence[View]
    weights: Sequence[float] = (1.0,)
    corrections: Sequence[Correction] = ()
    floor: float = -np.inf
    """No forecast lies under this."""
    limits: tuple[float, float] = (-np.inf, 0.0)
    """The views are given no standard value outside these."""
    uncertainty: Uncertainty | None = None

    def with_margin_errors(self, uncertainty: Uncertainty | None) -> "Blend":
        """The same with the margins' uncertainty, if that is known, as its first correction."""
        if uncertainty is None:
            return self
        corrections = MarginErrors(uncertainty.neighbour_share), *self.corrections
        return replace(self, corrections=corrections, uncertainty=uncertainty)

    def table(self, evidence: Evidence, targets: Targets) -> Floats:
        """The quantiles at the targets, [case][score]."""
        tables, unexplained = zip(*(view.law(evidence, targets) for view in self.views), strict=True)
        law = Law(np.tensordot(self.weights, tables, 1), reduce(np.minimum, unexplained))
        for correction in self.corrections:
            law = law._replace(table=correction.apply(law, targets))
        return np.maximum.accumulate(law.table, axis=1)
