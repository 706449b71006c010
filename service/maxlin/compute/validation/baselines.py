"""The ordinary methods beside which a model's forecasts are scored."""

import numpy as np
from scipy import special

from maxlin.compute.fitting.variogram import fit_field
from maxlin.compute.margins.laws import FITTED_RANGE
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.local_kriging import krige
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.scoring_rules import LEVELS


class Baselines:
    """Ordinary kriging of the readings and of their normal scores, and the nearest station's reading.

    Any tide is taken out of the readings first and added back at the end, as it would be by hand.
    """

    def __init__(self, network: Network, history: Floats, times: Floats) -> None:
        self._network = network
        standard = network.margins.standardise(history, times).values
        scores = special.ndtri_exp(np.clip(network.margins.log_below(standard), *FITTED_RANGE))
        self._tide = network.margins.tide_table(network.margins.parameters, times)
        self._history = history - self._tide
        self._fields = [(fit_field(network.points, values), values) for values in (self._history, scores)]

    def predict(self, cases: Cases, near: Ints, parameters: Floats) -> dict[str, Floats]:
        """Each method's quantiles [case][level], or single values, at places whose margins are given."""
        margins = self._network.margins
        points = self._network.points
        cells = (cases.rows[:, None], near)
        plain, scores = (
            krige(field, points, cases.points, near, values[cells], ordinary=True).quantiles(LEVELS)
            for field, values in self._fields
        )
        restored = margins.restore(margins.exceeded_with(special.ndtr(-scores)), parameters[:, :, None])
        tide = np.broadcast_to(self._tide, self._history.shape)[cases.rows, cases.left_out][:, None]
        return {
            "kriging": plain + tide,
            "score_kriging": restored,
            "nearest": self._history[cells][:, :1] + tide,
        }
