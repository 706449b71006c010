"""What is clearly wrong in a history, found before it can wreck a fit.

Readings are judged on their station's distinct values, so a code that fills many cells counts only once.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.fitting.covariates import fit_powers
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, row_medians
from maxlin.compute.numerics.universal_kriging import design

_FAR_ABOVE, _FAR_BELOW = 40, 12
"""In spreads from the median. The largest real floods and surges that were tried reach 27 and 4."""
_STORM_CENTRE = 12
"""A far reading stands if a neighbour that is not far itself reached one part in so many of its height."""
_NINES = re.compile(r"-?99+(\.9*)?0?")
_NEIGHBOURS = 6
_UNLIKE = 5.5
"""A station is unlike its neighbours from this many of the network's robust standard deviations on. It must
also stand clear of the runners-up, since real networks have a few very odd sites."""
_OTHER_UNIT, _PERHAPS_OTHER_UNIT = 5.0, 2.5
"""Its spread must also differ by the first factor, or its spread and its level by the second."""
_OTHER_DATUM = 12
"""Or its level must differ by so many of the spreads around it."""


class Screening(NamedTuple):
    impossible: Bools
    """Codes for a gap, and readings far from all that their station has seen, as [time][station]."""
    factors: Floats
    """The ratio of a station's spread to its neighbours' where that is suspect, and otherwise 1."""
    offsets: Floats
    """The difference of its level from theirs where that alone is suspect, and otherwise 0."""

    @property
    def other_unit(self) -> Bools:
        """The stations whose factor leaves no doubt."""
        return np.asarray(np.abs(np.log(self.factors)) > np.log(_OTHER_UNIT))


def screen(points: Floats, covariates: Floats, history: Floats) -> Screening:
    """Screen readings [time][station], whose extremes are their high ones."""
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(points)) + 1))
    near = np.asarray(KDTree(points).query(points, ranks)[1])
    coded = np.isin(history, _heaped_codes(history))
    impossible = coded | _far_out(np.where(coded, np.nan, history), near)
    return Screening(impossible, *_unlike(np.where(impossible, np.nan, history), covariates, near))


def _heaped_codes(history: Floats) -> list[float]:
    """Values such as 99.99 that are far commoner than the values next to them."""
    values, counts = np.unique(history[np.isfinite(history)], return_counts=True)
    codes = []
    for index in np.flatnonzero((counts >= 3) & (np.abs(values) >= 99)).tolist():
        if _NINES.fullmatch(repr(float(values[index]))):
            around = np.delete(counts[max(index - 5, 0) : index + 6], min(index, 5))
            if counts[index] > 2 + 6 * np.max(around, initial=0):
                codes.append(float(values[index]))
    return codes


def _middles_and_spreads(history: Floats) -> Floats:
    """Each station's median, and its larger distance to an outer quantile; NaN for a short record."""
    found = np.full((2, history.shape[1]), np.nan)
    for station, column in enumerate(history.T):
        if len(values := np.unique(column[np.isfinite(column)])) >= 6:
            share = min(0.15 * np.sqrt(40 / len(values)), 0.3)
            low, middle, high = np.quantile(values, [share, 0.5, 1 - share], method="nearest")
            found[:, station] = middle, max(high - middle, middle - low)
    return found


def _far_out(history: Floats, near: Ints) -> Bools:
    middles, spreads = _middles_and_spreads(history)
    if np.isnan(spreads).all():
        return np.abs(history) > 1e30
    # A short record is judged by the whole network, and no spread is taken as far under the usual one.
    short = np.isnan(spreads)
    relative = np.nanmedian(spreads / np.maximum(np.abs(middles), spreads))
    spreads = np.maximum(spreads, np.minimum(relative * np.abs(middles), np.nanmedian(spreads)) / 2)
    spreads[short], middles[short] = (
        np.nanmax(spreads + np.abs(middles - np.nanmedian(middles))),
        np.nanmedian(middles),
    )
    heights = (history - middles) / spreads
    far = (heights > _FAR_ABOVE) | (heights < -_FAR_BELOW)
    rows, stations = np.nonzero(heights > _FAR_ABOVE)
    around = heights[rows[:, None], near[stations]]
    far[rows, stations] = ~(
        (around > heights[rows, stations, None] / _STORM_CENTRE) & (around < _FAR_ABOVE)
    ).any(axis=1)
    # Among readings that are otherwise never negative, −99 is a code even beside a large river.
    if (history < 0).any() and len(codes := np.unique(history[(history < 0) & ~far])) <= 2:
        far |= np.isin(history, [code for code in codes.tolist() if _NINES.fullmatch(repr(code))])
    return np.asarray(far)


def _unlike(history: Floats, covariates: Floats, near: Ints) -> tuple[Floats, Floats]:
    middles, spreads = _middles_and_spreads(history)
    known = np.isfinite(spreads) & (np.isfinite(history).sum(axis=0) >= 8)
    if known.sum() < 5:
        return np.ones(len(known)), np.zeros(len(known))

    def departures(values: Floats) -> tuple[Floats, Bools]:
        """From the neighbours' median, after the covariates; and which of them are unusual."""
        terms = fit_powers(covariates[known], values[known]).transformed(covariates[known])
        rows, residuals = design(len(terms), terms, terms), np.full(len(known), np.nan)
        residuals[known] = values[known] - rows @ np.linalg.lstsq(rows, values[known])[0]
        around = row_medians(residuals[near])
        found = residuals - around
        sizes = np.sort(np.abs(found[np.isfinite(found)]))
        runner_up = sizes[-min(max(4, len(sizes) // 40), len(sizes) // 2)] if len(sizes) > 1 else np.inf
        return np.nan_to_num(found), np.abs(found) > max(_UNLIKE * 1.48 * np.median(sizes), 2.5 * runner_up)

    log_factors, odd_spread = departures(np.log(spreads))
    offsets, odd_level = departures(middles)
    odd_spread &= np.abs(log_factors) > np.log(_OTHER_UNIT)
    if (middles[known] > 0).all() or (middles[known] < 0).all():
        # Another unit scales the level as it does the spread, and the level is known far better.
        by_level, odd_ratio = departures(np.log(np.abs(middles)))
        agree = np.abs(by_level - log_factors) < np.abs(by_level) / 2
        log_factors, odd_spread = np.where(agree, by_level, log_factors), odd_spread | (agree & odd_ratio)
        odd_level &= odd_ratio
    odd_spread &= np.abs(log_factors) > np.log(_PERHAPS_OTHER_UNIT)
    odd_level &= ~odd_spread & (np.abs(offsets) > _OTHER_DATUM * np.fmax.reduce(spreads[near], axis=1))
    return np.exp(log_factors * odd_spread), offsets * odd_level
