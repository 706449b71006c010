"""How each station follows its reference, learned so that a fault in under half a record hardly moves it.

A record is cut into blocks, and each figure is a median over them.
"""

import numpy as np

from maxlin.compute.faults.habits import UNKNOWN_NOISE, Line
from maxlin.compute.numerics.arrays import NORMAL_DEVIATIONS, Floats

_SLOPES = 0.3, 2
_MOST_PERSISTENCE = 0.9
_LEAST_VARIANCE = 1e-6
_ALIKE = 2.5
"""Blocks have one level if they lie within so many deviations of the change from block to block."""
_LATEST_WEIGHT = 2
"""The last block counts so many times as much as the first, since today's level is the one to go by."""
_PRIOR_BLOCKS = 1
_PRIOR_BLOCKS_OF_WANDER = 8
"""What the network's figures count for at each station. Wander takes many blocks to show, and a short
record's is widened by as much."""
_MOST_WANDER = 3.0
_MOST_ROUGH_WANDER = 1.2
"""In the network's median wander. While faults are still in the history, a large one is more likely a
fault."""


def in_blocks(columns: Floats, length: int) -> Floats:
    """The times at which all of some columns are known, as [column][block][time]. The earliest few are
    cut."""
    known = columns[:, np.isfinite(columns).all(axis=0)]
    count, extra = divmod(known.shape[1], length)
    return known[:, extra:].reshape(len(columns), count, length)


def learn_line(values: Floats, reference: Floats, length: int, rough: bool) -> Line:
    """For values [row][station], in blocks of that length. `rough` says that faults are still in them."""
    found = np.array(Line.unknown(values.shape[1]), float)
    counts = np.zeros(values.shape[1])
    for station in range(values.shape[1]):
        own, others = in_blocks(np.array([values[:, station], reference[:, station]], float), length)
        counts[station] = len(own)
        if len(own):
            found[:, station] = _of_one_station(own, others, rough)
    line = Line(*found)
    if not counts.any():
        return line

    def pooled(figures: Floats, prior: float) -> Floats:
        return np.asarray((figures * counts + prior * np.median(figures[counts > 0])) / (counts + prior))

    wander = np.sqrt(pooled(line.wander**2, _PRIOR_BLOCKS_OF_WANDER))
    wander = np.minimum(wander, (_MOST_ROUGH_WANDER if rough else _MOST_WANDER) * np.median(wander))
    wander *= np.sqrt(1 + _PRIOR_BLOCKS_OF_WANDER / np.maximum(counts, 1))
    return line._replace(
        noise=np.sqrt(pooled(line.noise**2, _PRIOR_BLOCKS)),
        persistence=np.clip(pooled(line.persistence, _PRIOR_BLOCKS), 0, _MOST_PERSISTENCE),
        wander=np.where(counts > 0, wander, UNKNOWN_NOISE),
    )


def _of_one_station(own: Floats, others: Floats, rough: bool) -> tuple[float, ...]:
    """The parts of a `Line`, from values and their reference as [block][time]."""
    changes = own - own.mean(axis=1, keepdims=True)
    their_changes = others - others.mean(axis=1, keepdims=True)
    sizes = (their_changes**2).sum(axis=1) + _LEAST_VARIANCE
    slopes = (changes * their_changes).sum(axis=1) / sizes
    slope = np.clip(_weighted_median(slopes, sizes), *_SLOPES)
    errors = changes - slope * their_changes
    variances = (errors**2).mean(axis=1) + _LEAST_VARIANCE
    variance = np.median(variances)
    persistence = np.median((errors[:, 1:] * errors[:, :-1]).mean(axis=1) / variances)
    intercept, slow_variance = _usual_level((own - slope * others).mean(axis=1), rough)
    wander = np.sqrt(max(slow_variance - variance / own.shape[1], 0))
    return intercept, slope, np.sqrt(variance), persistence, wander


def _weighted_median(values: Floats, weights: Floats) -> float:
    """NumPy's takes ten times as long for a few values."""
    order = values.argsort()
    totals = weights[order].cumsum()
    return float(values[order[totals.searchsorted(totals[-1] / 2)]])


def _usual_level(means: Floats, rough: bool) -> tuple[float, float]:
    """The level that most blocks have, and the blocks' mean square about it: if `rough`, only of those."""
    weights = np.linspace(1, _LATEST_WEIGHT, len(means))
    alike = np.ones(len(means), bool)
    if len(means) > 2:
        deviation = NORMAL_DEVIATIONS * np.median(np.abs(np.diff(means))) / np.sqrt(2)
        close = np.abs(means[:, None] - means) <= _ALIKE * deviation
        alike = close[(close @ weights).argmax()]
    level = float(np.average(means[alike], weights=weights[alike] ** 2))
    return level, float(np.mean(((means[alike] if rough else means) - level) ** 2))
