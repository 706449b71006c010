"""Cumulative sums that are held between 0 and a bound, and the stretches that they mark.

Such a sum of log-likelihood ratios is Viterbi's algorithm for a chain of two states in which each change
costs half the bound. It is Page's CUSUM with a ceiling, so it also forgets a fault that has ended.
"""

from math import isqrt

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, Ints


def bounded_sums(terms: Floats, bound: float) -> Floats:
    """For finite terms [row][column]: the sums down each column, each clipped to lie from 0 to the bound."""
    count, width = terms.shape
    length = isqrt(count) + 1
    padded = np.zeros((length * length, width), np.float32)
    padded[:count] = terms
    by_block = padded.reshape(length, length, width).transpose(1, 0, 2).copy()
    # A block maps its start x to clip(x + total, low, high). So all blocks are summed at once, from 0 and
    # from the bound, and only their starts need to be carried from one to the next.
    ends = np.empty((length, 2, length, width), np.float32)
    sums = np.zeros((2, length, width), np.float32)
    sums[1] = bound
    totals = np.zeros_like(by_block)
    for row in range(length):
        sums = np.clip(sums + by_block[row], 0, bound, out=ends[row])
        np.add(totals[row - 1], by_block[row], out=totals[row])  # `cumsum` is slow along a first axis
    starts = np.zeros((length, width), np.float32)
    for block in range(1, length):
        starts[block] = np.clip(starts[block - 1] + totals[-1, block - 1], *ends[-1, :, block - 1])
    found = np.minimum(np.maximum(starts + totals, ends[:, 0]), ends[:, 1])
    return np.asarray(found.transpose(1, 0, 2).reshape(-1, width)[:count])


def marked(sums: Floats, bound: float) -> Bools:
    """The rows of one column that lie in the second state: those whose sum reaches the bound before 0.

    Rows after the last time at either stay in that state while their sum is over half the bound.
    """
    full = sums >= np.float32(bound)
    decided = np.flatnonzero(full | (sums <= 0))
    ending = len(decided) > 0 and full[decided[-1]] and sums[-1] > bound / 2
    return np.asarray(np.append(full[decided], ending)[np.searchsorted(decided, np.arange(len(sums)))])


def runs(rows: Bools) -> Ints:
    """The start and the stop of each run of marked rows, [run][start, stop]."""
    return np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
