"""The covariance by which a tide is carried between gauges: the one that best foretells each from the
others."""

from dataclasses import replace
from itertools import product

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import spacing
from maxlin.compute.numerics.neighbours import nearest
from maxlin.compute.numerics.universal_kriging import Kriging, Surface

_RANGES = 1, 2, 4, 8, 16, 32
"""In the gauges' spacing."""
_SMOOTHNESSES = 1, 1.5, 1.9
_LOCAL_SHARES = 1e-4, 1e-2, 1
_LOCAL_RANGE = 0.1
"""What a harbour has of its own is one of those shares of the wide variance, and fades over this share of the
spacing."""
_FEWEST_TO_CHOOSE = 5
_PLAIN = 4, 1, 1e-2
"""With fewer gauges, this range, smoothness and local share are taken. They claim little."""
_MOST_GAUGES = 100
"""So many neighbouring gauges settle the choice."""
_UNSEEN = 3
"""With n gauges, the variance is 1 + this / n times what they show, since the choice was made on them."""
_LEAST_VARIANCE = 1e-12


def fit_tide_surface(points: Floats, values: Floats) -> Surface:
    """For values [station][…]. Its variance is that of the sum of all their squared errors."""
    if len(points) < 2:
        return _scaled(_unit_surface(1.0, *_PLAIN), float((values**2).sum()))
    apart = spacing(points)
    options = product(_RANGES, _SMOOTHNESSES, _LOCAL_SHARES) if len(points) >= _FEWEST_TO_CHOOSE else [_PLAIN]
    some = nearest(points, points.mean(axis=0)[None], _MOST_GAUGES)[0]
    surfaces = [_unit_surface(apart, *option) for option in options]
    best = min(surfaces, key=lambda surface: _misfit_and_variance(surface, points[some], values[some])[0])
    return _scaled(best, _misfit_and_variance(best, points, values)[1] * (1 + _UNSEEN / len(points)))


def _unit_surface(apart: float, reach: float, smooth: float, local_share: float) -> Surface:
    return Surface(1, reach * apart, smooth, local_share, _LOCAL_RANGE * apart)


def _scaled(surface: Surface, variance: float) -> Surface:
    sill = max(variance, _LEAST_VARIANCE)
    return replace(surface, sill=sill, local_sill=sill * surface.local_sill)


def _misfit_and_variance(surface: Surface, points: Floats, values: Floats) -> tuple[float, float]:
    """Minus the log likelihood of each gauge given the others, and the factor on the variance that suits
    it."""
    found, variances = Kriging(surface, points, None).leave_each_out(values)
    factor = float(np.mean(((found - values) ** 2).sum(axis=1) / variances)) + _LEAST_VARIANCE
    return float(np.log(factor * variances).mean()), factor
