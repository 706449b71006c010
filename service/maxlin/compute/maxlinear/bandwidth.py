"""The kernel bandwidth of least MSE."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.maxlinear.mse.pairs import mse_at
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import spacing
from maxlin.compute.numerics.quadrature import even_points

_PROBES = 32
_OCTAVES = np.arange(-5.0, 7.0)
_UNREACHED_MSE = 2.0
"""That of an independent guess."""
_LEAST_GAIN = 1e-6
"""A smaller fall of the MSE is within its error."""


def probe_places(stations: Floats) -> Floats:
    """Places spread among neighbouring stations. They follow from the grid alone, so that the
    bandwidth, and with it a place's answer, is the same whatever other places are asked for."""
    u = even_points(5, _PROBES)
    count = min(len(stations), 2 * stations.shape[1] + 1)
    ordered = stations[np.lexsort(stations.T)]
    origin = ordered[(u[0] * len(stations)).astype(int)]
    near = np.reshape(KDTree(ordered).query(origin, count)[1], (_PROBES, count))
    first, second = (ordered[near[np.arange(_PROBES), -1 - (v * (count - 1)).astype(int)]] for v in u[1:3])
    probes: Floats = origin + u[3, :, None] * (first + u[4, :, None] * (second - first) - origin)
    return probes


def least_mse_bandwidth(family: DNorm, points: Floats, scheme_for: Callable[[float], Scheme]) -> float:
    """Walks in octaves from the stations' spacing while the mean MSE falls, and then refines.

    Where the MSE does not depend on the bandwidth, as under a logistic norm, it stays at the start.
    """
    probes = probe_places(points)
    unit = spacing(points)
    known: dict[float, float] = {}

    def mean_mse(octave: float) -> float:
        if octave not in known:
            scheme = scheme_for(unit * 2**octave)
            stations, shares, *_ = scheme.over(np.arange(len(points)))(probes, slice(None))
            # The same few draws serve every bandwidth, so their noise cancels in the comparison.
            sites = np.concatenate([probes[None], points[stations]])
            mse = mse_at(family, shares, sites, np.ones(_PROBES), threshold=None, target=np.inf)
            # A bounded kernel must reach the probes before anything else counts.
            penalty = np.isnan(mse.value).any() * (_OCTAVES[-1] - octave + 1)
            known[octave] = float(np.nan_to_num(mse.value, nan=_UNREACHED_MSE).mean() + penalty)
        return known[octave]

    best = -1.0
    for step in (1, -1):
        while best + step in _OCTAVES and mean_mse(best + step) < mean_mse(best) - _LEAST_GAIN:
            best += step
    found = optimize.minimize_scalar(
        mean_mse, bounds=(best - 1, best + 1), method="bounded", options={"xatol": 0.1, "maxiter": 8}
    )
    return float(f"{unit * 2 ** (found.x if found.fun < mean_mse(best) - _LEAST_GAIN else best):.6g}")
