"""What is clearly wrong in a history, found before it can wreck a fit.

Readings are judged on their station's distinct values, so a code that fills many cells counts only once.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.fitting.covariates import fit_powers
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, row_medians
from maxlin.compute.numerics.universal_kriging import design

_FAR_ABOVE = 40
_FAR_BELOW = 5.5
"""In spreads from the median. The largest real floods and surges that were tried reach 27 and 4. Where the
stations' records lie close together, as temperatures' do, the limits are nearer."""
_STORM_CENTRE = 12
"""A far reading stands if a neighbour that is not far itself reached one part in so many of its height."""
_REPEATED_DIGIT = re.compile(r"([789])\1+")
_NEIGHBOURS = 6
_UNLIKE = 5.5
"""A station is unlike its neighbours from this many of the network's robust standard deviations on. It must
also stand clear of the runners-up, since real networks have a few very odd sites."""
_OTHER_UNIT = 5.0
_PERHAPS_OTHER_UNIT = 2.6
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


def screen(points: Floats, covariates: Floats, history: Floats, long_tails: Sequence[float]) -> Screening:
    """Screen readings [time][station].

    `long_tails` has the sides on which the readings may have their long tail: 1 for above, −1 for below. A
    reading is left out only if it is impossible on each.
    """
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(points)) + 1))
    near = np.asarray(KDTree(points).query(points, ranks)[1])
    coded = np.isin(history, _heaped_codes(history))
    uncoded = np.where(coded, np.nan, history)
    impossible = coded | np.all([_far_out(uncoded, near, side) for side in long_tails], axis=0)
    return Screening(impossible, *_unlike(np.where(impossible, np.nan, history), covariates, near))


def _heaped_codes(history: Floats) -> list[float]:
    """Values such as 99.99, or a lone −1, that are far commoner than the values next to them."""
    values, counts = np.unique(history[np.isfinite(history)], return_counts=True)
    negative = values < 0
    codes = []
    for index in np.flatnonzero(counts >= 3).tolist():
        value = float(values[index])
        digits = re.sub(r"\D", "", f"{values[index]:.9g}")
        if value < 0 and negative.sum() == 1 and value.is_integer() and len(values) > 50:
            codes.append(value)
        elif _REPEATED_DIGIT.fullmatch(digits) and (len(digits) > 2 or abs(value) == 99):
            around = np.delete(counts[max(index - 5, 0) : index + 6], min(index, 5))
            codes += [value] * bool(counts[index] > 2 + 6 * np.max(around, initial=0))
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


def _far_out(history: Floats, near: Ints, long_tail: float) -> Bools:
    middles, spreads = _middles_and_spreads(history)
    if np.isnan(spreads).all():
        return np.abs(history) > 1e30
    # A short record is judged by the whole network, and no spread is taken as far under the usual one.
    short = np.isnan(spreads)
    relative = np.nanmedian(spreads / np.maximum(np.abs(middles), spreads))
    spreads = np.maximum(spreads, np.minimum(relative * np.abs(middles), np.nanmedian(spreads)) / 2)
    spreads[short] = np.nanmax(spreads + np.abs(middles - np.nanmedian(middles)))
    middles[short] = np.nanmedian(middles)
    heights = long_tail * (history - middles) / spreads
    above = _limit(heights[:, ~short], _FAR_ABOVE)
    below = _limit(-heights[:, ~short], _FAR_BELOW)
    far = (heights > above) | (heights < -below)
    rows, stations = np.nonzero(heights > above)
    around = heights[rows[:, None], near[stations]]
    least = heights[rows, stations, None] / _STORM_CENTRE
    far[rows, stations] = ~((around > np.maximum(least, 2)) & (around < above)).any(axis=1)
    # A time at which most stations are far off, and by one large factor, is in another unit.
    typical = row_medians(heights)
    ratio = row_medians(history / middles)
    wrong = ((typical > 8) | (typical < -3.5)) & (np.abs(np.log(np.abs(ratio))) > np.log(3))
    far |= (wrong & (np.isfinite(history).sum(axis=1) > 4))[:, None] & np.isfinite(history)
    # What is impossible at three places is a code everywhere, as is −99 where nothing else is negative.
    values, counts = np.unique(history[far], return_counts=True)
    codes = values[(counts > 2) & (values != 0)]
    negative = np.unique(history[(history < 0) & ~far])
    if len(negative) <= 2:
        codes = np.append(codes, [code for code in negative if re.fullmatch(r"-99+(\.9+)?", f"{code:g}")])
    return np.asarray(far | np.isin(history, codes))


def _limit(heights: Floats, most: float) -> float:
    """A height far beyond those of the stations' records, going by how much those differ."""
    logs = np.log(np.maximum(np.fmax.reduce(heights), 1))
    deviation = max(
        1.48 * np.median(np.abs(logs - np.median(logs))), 1.5 / len(logs), 3 / len(heights) ** 0.5
    )
    return float(min(np.exp(np.median(logs)) * max(np.exp(7 * deviation), 2.5), most))


def _unlike(history: Floats, covariates: Floats, near: Ints) -> tuple[Floats, Floats]:
    middles, spreads = _middles_and_spreads(history)
    known = np.isfinite(spreads) & (np.isfinite(history).sum(axis=0) >= 8)
    if known.sum() < 5:
        return np.ones(len(known)), np.zeros(len(known))
    # A group of neighbours in another unit would vouch for each other, so all are first held against all.
    overall = np.where(known, np.log(spreads) - np.median(np.log(spreads[known])), 0)
    gross = np.abs(overall) > max(np.log(20), _UNLIKE * 1.48 * np.median(np.abs(overall[known])))
    known &= ~gross

    def departures(values: Floats) -> Floats:
        """From the neighbours' median, after the covariates."""
        terms = fit_powers(covariates[known], values[known]).transformed(covariates[known])
        rows = design(len(terms), terms, terms)
        residuals = np.full(len(known), np.nan)
        residuals[known] = values[known] - rows @ np.linalg.lstsq(rows, values[known])[0]
        return np.nan_to_num(residuals - row_medians(residuals[near]))

    def unusual(found: Floats, least: Floats | float) -> Bools:
        sizes = np.sort(np.abs(found[known]))
        runner_up = sizes[-min(max(4, len(sizes) // 40), len(sizes) // 2)]
        usual = max(_UNLIKE * 1.48 * np.median(sizes), 2.7 * runner_up)
        return np.asarray(np.abs(found) > np.maximum(least, usual))

    by_spread = departures(np.log(spreads))
    offsets = departures(middles)
    odd_unit = unusual(by_spread, np.log(_OTHER_UNIT))
    odd_level = unusual(offsets, _OTHER_DATUM * np.fmax.reduce(spreads[near], axis=1))
    if (middles[known] > 0).all() or (middles[known] < 0).all():
        # Another unit scales the level as well as the spread, which real sites seldom do.
        by_level = departures(np.log(np.abs(middles)))
        both = np.where(by_level * by_spread > 0, np.minimum(np.abs(by_level), np.abs(by_spread)), 0)
        odd_level &= unusual(by_level, 0)
        by_spread = np.where(both > 0, (by_level + by_spread) / 2, by_spread)
        odd_unit |= unusual(both, np.log(1.6)) & (np.abs(by_spread) > np.log(_PERHAPS_OTHER_UNIT))
    return np.exp(np.where(gross, overall, by_spread * odd_unit)), offsets * (odd_level & ~odd_unit)
