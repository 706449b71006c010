"""The views that treat a transform of the readings as a Gaussian field, and krige it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Law, Targets, View
from maxlin.compute.margins.laws import LOCATION, SCALE
from maxlin.compute.numerics.local_kriging import NEIGHBOURS, GaussianField, krige
from maxlin.compute.numerics.quantile_tables import SCORES


@dataclass(frozen=True)
class CopulaView(View):
    """Kriging of normal scores, with a wider law where the neighbours disagree."""

    field: GaussianField

    name = "copula"
    neighbours = NEIGHBOURS

    def law(self, evidence: Evidence, targets: Targets) -> Law:
        network = evidence.network
        cases, sites, near = targets
        scores = evidence.scores[cases.rows[:, None], near]
        kriged = krige(self.field, network.points, cases.points, near, scores)
        normal = np.clip(kriged.mean[:, None] + kriged.event_deviation[:, None] * SCORES, -8, 8)
        table = network.margins.restore(special.log_ndtr(normal), sites.parameters[:, :, None])
        return Law(table, kriged.deviation**2 / self.field.variance)


@dataclass(frozen=True)
class LinearView(View):
    """Kriging of the reduced readings, (reading − location) / scale."""

    field: GaussianField

    name = "linear"
    neighbours = NEIGHBOURS

    def law(self, evidence: Evidence, targets: Targets) -> Law:
        network = evidence.network
        cases, sites, near = targets
        kriged = krige(
            self.field, network.points, cases.points, near, evidence.reduced[cases.rows[:, None], near]
        )
        table = kriged.mean[:, None] + kriged.deviation[:, None] * SCORES
        return Law(sites.parameters[LOCATION, :, None] + sites.parameters[SCALE, :, None] * table)
