"""The scale on which each covariate acts."""

from dataclasses import replace

import numpy as np

from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.covariates import Terrain
from maxlin.compute.numerics.universal_kriging import design

_POWERS = 1.0, 0.5, 0.0
"""The covariate as it is, its square root and its logarithm."""
_PASSES = 2
"""One covariate's best power depends on the others', so each is chosen again once all have one."""
_EVIDENCE = 4.0
"""A transform must lower the deviance by this much, about a 5 % test, or the covariate stays as it is."""


def fit_powers(covariates: Floats, levels: Floats) -> Terrain:
    """Choose, one covariate at a time, the Box–Cox powers under which the levels are most nearly linear."""
    terrain = Terrain.plain(covariates)

    def deviance(trial: Terrain) -> float:
        values = trial.transformed(covariates)
        rows = design(len(levels), values, values)
        residuals = levels - rows @ np.linalg.lstsq(rows, levels)[0]
        transforms = (trial.powers != 1).sum()
        return float(len(levels) * np.log(residuals.var() + TINY) + _EVIDENCE * transforms)

    positive = np.flatnonzero(covariates.min(axis=0) > 0)
    for _ in range(_PASSES):
        for column in positive:
            chosen = np.arange(covariates.shape[1]) == column
            trials = [replace(terrain, powers=np.where(chosen, power, terrain.powers)) for power in _POWERS]
            terrain = min(trials, key=deviance)
    return terrain
