"""How long each station's departures from its neighbours persist."""

import numpy as np
from scipy import optimize

from maxlin.compute.forecast.memory import TIME_SCALES, Memory
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.numerics.cycles import season_weights
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian

_LAGS = np.array([1, 2, 3, 5, 8, 16, 32, 64])
"""In steps. They grow geometrically, as `TIME_SCALES` do."""
_LAG_EMPHASIS = _LAGS[:, None] ** -0.75
"""Most gaps are short, so short lags count for more. The power is an empirical choice."""
_PRIOR_PAIRS = 30
"""What the network's autocorrelation counts for at each station, in pairs of readings."""
_MOST_PERSISTENCE = 0.995
"""At 1, a gap would be known exactly from the reading before it."""


def fit_memory(law: SparseGaussian, values: Floats, times: Floats, step: float) -> Memory:
    """How long each station's errors and values persist, in values [row][station] without left-out rows."""
    mean, variance = law.leave_one_out(values, season_weights(times))
    steps = np.round((times - times[0]) / step)
    errors = (values - mean) / np.sqrt(variance)
    correlations = np.array([_autocorrelation(errors, steps, lag) for lag in _LAGS])
    decays = np.exp(-_LAGS[:, None] / TIME_SCALES) * _LAG_EMPHASIS
    shares = np.array([optimize.nnls(decays, seen)[0] for seen in (correlations * _LAG_EMPHASIS).T])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    persistence = np.clip(_autocorrelation(values, steps, 1), 0, _MOST_PERSISTENCE)
    return Memory(shares, persistence, step)


def _autocorrelation(values: Floats, steps: Floats, lag: int) -> Floats:
    """Each station's correlation about 0 at a lag, shrunk toward the network's."""
    later = np.minimum(np.searchsorted(steps, steps + lag), len(steps) - 1)
    paired = steps[later] == steps + lag
    first = values[paired]
    second = values[later[paired]]
    counts = np.isfinite(first * second).sum(axis=0)
    seen = np.nansum(2 * first * second, axis=0) / (np.nansum(first**2 + second**2, axis=0) + TINY)
    from_network = _PRIOR_PAIRS * (counts @ seen) / (counts.sum() + _PRIOR_PAIRS)
    return np.asarray((counts * seen + from_network) / (counts + _PRIOR_PAIRS))
