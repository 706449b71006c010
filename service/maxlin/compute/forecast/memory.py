"""What a station's readings before and after a gap add to what its neighbours say."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks, groups

TIME_SCALES = np.array([0.7, 2, 8, 40, 400])
"""In steps. An error's autocorrelation is a mixture of exponentials that decay over these."""
_EACH_SIDE = 4
"""The readings used before a gap, and after it. Nearer readings screen off most of what further ones say."""
_NEAREST_TWO = slice(_EACH_SIDE - 1, _EACH_SIDE + 1)
"""Among those, the last before the gap and the first after it."""
_MOST_CORRELATION = 0.999
"""Under 1, so that the kriging matrix is regular."""
_LEAST_LEFT = 1e-3
"""The share of the error's variance that kriging always leaves, so that no gap seems known exactly."""
_LEAST_HIDDEN = 1e-9
"""As a share of the error's variance. Where all neighbours report they hide nothing, but it is a divisor."""
_GAPS_AT_ONCE = 2048
"""Each gap has a matrix of its own, so this bounds the memory."""


@dataclass(frozen=True, eq=False)
class Memory:
    """How the stations' values persist in time.

    A station's value is a part that all the others would reveal, and an error of its own. Both persist.
    """

    shares: Floats
    """The share of the error's variance on each of `TIME_SCALES`, [station][scale]; the rest is noise."""
    persistence: Floats
    """The correlation of each station's values one step apart."""
    step: float
    """In days."""

    def correlation(self, station: int, lags: Floats) -> Floats:
        """The autocorrelation of a station's errors at lags in steps."""
        decays = np.exp(-np.abs(lags)[..., None] / TIME_SCALES) @ self.shares[station]
        return np.where(lags == 0, 1, np.minimum(decays, _MOST_CORRELATION))

    def refine(
        self, values: Floats, times: Floats, mean: Floats, variance: Floats, least: Floats, total: float
    ) -> tuple[Floats, Floats]:
        """The mean and variance of each gap in values [row][station], with rows in order of time.

        `mean` and `variance` are each cell's law given the other stations at its time, `least` the variance
        if all of them reported, and `total` the variance given nothing.
        """
        new_mean = mean.copy()
        new_variance = variance.copy()
        steps = times / self.step
        rows, stations = np.nonzero(np.isnan(values))
        for station, members in groups(stations):
            if len(members) == len(values):
                continue
            record = _Record(self, station, steps, values, mean, variance, least)
            for part in blocks(len(members), 1, _GAPS_AT_ONCE):
                gaps = rows[members[part]]
                new_mean[gaps, station], new_variance[gaps, station] = record.law(gaps, total)
        return new_mean, new_variance


class _Around(NamedTuple):
    """The readings on both sides of some gaps, [gap][reading]."""

    rows: Ints
    lags: Floats
    exists: Bools
    """False where the record ends before there are enough of them."""


class _Record:
    """One station's column of the arrays that `Memory.refine` is given."""

    def __init__(
        self,
        memory: Memory,
        station: int,
        steps: Floats,
        values: Floats,
        mean: Floats,
        variance: Floats,
        least: Floats,
    ) -> None:
        self._correlation = partial(memory.correlation, station)
        self._persistence = memory.persistence[station]
        self._steps = steps
        self._values = values[:, station]
        self._known = np.flatnonzero(~np.isnan(self._values))
        self._mean = mean[:, station]
        self._error_variance = least[:, station]
        hidden = variance[:, station] - self._error_variance
        self._hidden_variance = np.maximum(hidden, _LEAST_HIDDEN * self._error_variance)
        """That of what the silent neighbours would have revealed."""

    def law(self, gaps: Ints, total: float) -> tuple[Floats, Floats]:
        """The mean and variance in the rows `gaps`: those of the error plus those of the revealed part."""
        around = self._around(gaps)
        error, error_variance = self._krige_error(gaps, around)
        # The revealed part follows a first-order autoregression, so only the nearest two readings count.
        correlations = self._persistence ** np.abs(around.lags[:, _NEAREST_TWO])
        before, after = np.where(around.exists[:, _NEAREST_TWO], correlations, 0).T
        first, last = (self._values[around.rows[:, _NEAREST_TWO]] - error[:, None]).T
        bridged, share = _bridge(before, after, first, last)
        # The neighbours and the bridge both include the law given nothing, which must count only once.
        hidden = self._hidden_variance[gaps]
        precision = 1 / hidden + (1 / share - 1) / total
        revealed = (self._mean[gaps] / hidden + bridged / (share * total)) / precision
        return error + revealed, error_variance + 1 / precision

    def _around(self, gaps: Ints) -> _Around:
        positions = np.searchsorted(self._known, gaps)[:, None] + np.arange(-_EACH_SIDE, _EACH_SIDE)
        rows = self._known.take(positions, mode="clip")
        exists = (positions >= 0) & (positions < len(self._known))
        return _Around(rows, self._steps[rows] - self._steps[gaps, None], exists)

    def _krige_error(self, gaps: Ints, around: _Around) -> tuple[Floats, Floats]:
        """The mean and variance of the station's own error, kriged in time."""
        rows, lags, exists = around
        variances = self._error_variance[rows]
        both_exist = exists[:, :, None] & exists[:, None]
        matrix = np.where(both_exist, self._correlation(lags[:, :, None] - lags[:, None]), 0)
        # What silent neighbours hid counts as noise.
        noise = np.where(exists, self._hidden_variance[rows] / variances, 1)
        matrix += np.eye(2 * _EACH_SIDE) * noise[:, None]
        towards = np.where(exists, self._correlation(lags), 0)
        weights = np.linalg.solve(matrix, towards[:, :, None])[:, :, 0]
        errors = (self._values[rows] - self._mean[rows]) / np.sqrt(variances)
        left = np.maximum(1 - (weights * towards).sum(axis=1), _LEAST_LEFT)
        at_gaps = self._error_variance[gaps]
        return (weights * errors).sum(axis=1) * np.sqrt(at_gaps), left * at_gaps


def _bridge(before: Floats, after: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """The mean, and the share of the variance, of a Markov value that has these correlations with the
    values `first` and `last` on either side of it."""
    both = 1 - (before * after) ** 2
    mean = (before * (1 - after**2) * first + after * (1 - before**2) * last) / both
    return mean, (1 - before**2) * (1 - after**2) / both
