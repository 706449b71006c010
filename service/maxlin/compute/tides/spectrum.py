"""How large a wave the weather alone would seem to have, near some speeds."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats

_SHORTEST_BIN = 1 / 48
"""In days. Readings are summed over at least so long, which no wave's period comes near."""
_MOST_BINS = 2**17
"""A longer record is folded onto itself, which samples the same spectrum less finely."""
_BAND = 0.1
_FEWEST_BESIDE = 6
"""The noise is taken within so many cycles a day of a speed, and from at least so many bins on each side."""
_MOST_TAKEN = 0.75
"""Fitted waves count as having emptied no more than this share of a band."""


def noise_powers(residuals: Floats, times: Floats, step: float, speeds: Floats, fitted: Floats) -> Floats:
    """The mean square of the amplitude that a wave of each speed would get from these residuals by chance.

    `fitted` has the speeds of the waves that were taken out of them, each of which has emptied one bin.
    """
    width = max(step, _SHORTEST_BIN)
    bins = np.round((times - times[0]) / width).astype(np.int64)
    sums = np.bincount(bins % _MOST_BINS, residuals)
    powers = np.abs(np.fft.fft(sums) * 2 / len(residuals)) ** 2
    days = len(sums) * width
    beside = max(int(_BAND * days), _FEWEST_BESIDE)
    bands = np.round(speeds / (2 * np.pi) * days).astype(np.int64)[:, None] + np.arange(-beside, beside + 1)
    within = np.abs(np.subtract.outer(speeds, fitted)) / (2 * np.pi) * days <= beside
    taken = np.minimum(within.sum(axis=1) / bands.shape[1], _MOST_TAKEN)
    return np.asarray(powers[bands % len(powers)].mean(axis=1) / (1 - taken))
