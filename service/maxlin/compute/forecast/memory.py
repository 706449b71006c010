"""What a station's readings before and after a gap add to what its neighbours say."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.numerics.arrays import Floats, blocks, groups

TIME_SCALES = np.array([0.7, 2, 8, 40, 400])
"""In steps. An error's autocorrelation is a mixture of exponentials that decay over these."""
_EACH_SIDE = 4


@dataclass(frozen=True, eq=False)
class Memory:
    """A station's value is a part that all the others would reveal, and an error of its own. Both persist."""

    shares: Floats
    """The share of the error's variance on each of `TIME_SCALES`, [station][scale]; the rest is noise."""
    persistence: Floats
    """The correlation of each station's values one step apart."""
    step: float
    """In days."""

    def correlation(self, station: int, lags: Floats) -> Floats:
        """The autocorrelation of a station's errors at lags in steps."""
        decays = np.exp(-np.abs(lags)[..., None] / TIME_SCALES) @ self.shares[station]
        return np.where(lags == 0, 1, np.minimum(decays, 0.999))

    def refine(
        self, values: Floats, times: Floats, mean: Floats, variance: Floats, least: Floats, total: float
    ) -> tuple[Floats, Floats]:
        """The law of each gap in values [row][station], with rows in order of time.

        `mean` and `variance` are each cell's law given the other stations at its time, `least` the variance
        if all of them reported, and `total` the variance given nothing.
        """
        new_mean = mean.copy()
        new_variance = variance.copy()
        steps = times / self.step
        rows, stations = np.nonzero(np.isnan(values))
        for station, members in groups(stations):
            known = np.flatnonzero(~np.isnan(values[:, station]))
            if not len(known):
                continue
            value = values[:, station]
            centre = mean[:, station]
            error = least[:, station]
            unseen = variance[:, station] - least[:, station]
            unseen = np.maximum(unseen, 1e-9 * error)
            for gaps in (rows[members[part]] for part in blocks(len(members), 1, 2048)):
                order = np.searchsorted(known, gaps)[:, None] + np.arange(-_EACH_SIDE, _EACH_SIDE)
                exists = (order >= 0) & (order < len(known))
                near = known.take(order, mode="clip")
                lags = steps[near] - steps[gaps, None]
                # The station's error is kriged in time. What silent neighbours hid then counts as noise.
                matrix = self.correlation(station, lags[:, :, None] - lags[:, None]) * (
                    exists[:, :, None] & exists[:, None]
                )
                matrix += np.eye(2 * _EACH_SIDE) * np.where(exists, (unseen / error)[near], 1)[:, None]
                towards = self.correlation(station, lags) * exists
                weights = np.linalg.solve(matrix, towards[:, :, None])[:, :, 0]
                carried = (weights * ((value - centre) / np.sqrt(error))[near]).sum(axis=1) * np.sqrt(
                    error[gaps]
                )
                left = np.maximum(1 - (weights * towards).sum(axis=1), 1e-3) * error[gaps]
                # The part that the others would reveal follows a first-order autoregression.
                ends = slice(_EACH_SIDE - 1, _EACH_SIDE + 1)
                before, after = (self.persistence[station] ** np.abs(lags[:, ends]) * exists[:, ends]).T
                bridged, share = _bridge(before, after, *(value[near[:, ends]] - carried[:, None]).T)
                precision = 1 / unseen[gaps] + (1 / share - 1) / total
                new_mean[gaps, station] = (
                    carried + (centre[gaps] / unseen[gaps] + bridged / (share * total)) / precision
                )
                new_variance[gaps, station] = left + 1 / precision
        return new_mean, new_variance


def _bridge(before: Floats, after: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """The mean, and the share of the variance, of a Markov value that has these correlations with the
    values `first` and `last` on either side of it."""
    both = 1 - (before * after) ** 2
    mean = (before * (1 - after**2) * first + after * (1 - before**2) * last) / both
    return mean, (1 - before**2) * (1 - after**2) / both
