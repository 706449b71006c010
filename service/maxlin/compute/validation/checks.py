"""Readings judged by their forecasts from the other stations, to tell a storm from a broken sensor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, Progress
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.numerics.quantile_tables import MEDIAN, SCORES, interpolate_rows

REASONS = ("too_high", "too_low", "stuck")
SUSPECT_UNDER = 1.5e-3
"""A reading can be suspect if its probability is under this. Fewer sound readings than that share are."""
_MATERIAL = 0.5
"""It must also be off by this share of its station's scale. Twin gauges predict each other so closely that
a harmless drift would otherwise raise an alarm."""

_WITNESSES = 6
_EXTREME = 2.6
_PEAK = 1.5
"""A storm shows in so many neighbours as normal scores over the second figure, 1 in 200. Its centre may lie
above the highest of them by the third."""
_MOST_ROUNDS = 6
_STUCK_SURPRISE = 14.0
"""A run of equal readings is suspect once a sound sensor would give it with probability exp(−this)."""
_MOST_SURPRISE = 6.0
"""One reading alone does not make a run suspect."""


class Verdicts(NamedTuple):
    """What is thought of each reading, [row][station]. A figure is NaN where there is nothing to judge."""

    reasons: Ints
    """0 for a sound reading, and otherwise 1 plus the index of its reason in `REASONS`."""
    probability: Floats
    """The chance of a reading this far from its forecast's median or further, on either side."""
    expected: Floats
    """The forecast's median, in the user's terms."""


class Repeats(NamedTuple):
    """What a sound sensor does from one reading to the next."""

    chances: Floats
    """The chance at each station that a reading above the floor is the same as the one before."""
    persistence: Floats
    """The correlation of each station's forecast errors one step apart."""
    step: float
    """The usual time between readings, in days."""


class _Judged(NamedTuple):
    scores: Floats
    """Each reading's normal score under its forecast."""
    expected: Floats
    wrong: Bools


def check_readings(forecaster: Forecaster, repeats: Repeats | None, progress: Progress) -> Verdicts:
    """Judge every reading. Stuck sensors are sought only with `repeats`, in rows in order of time."""
    readings = forecaster.readings
    floor = forecaster.blend.floor
    stuck = np.zeros(readings.shape, bool)
    scores, expected, wrong = _judge(forecaster, stuck, progress)
    if repeats is not None:
        stuck = _stuck(readings, forecaster.times, scores, floor, repeats)
        if len(rows := np.flatnonzero((stuck & ~wrong).any(axis=1))):
            scores[rows], expected[rows], wrong[rows] = _judge(
                forecaster.of_rows(rows), stuck[rows], progress
            )
    orientation = forecaster.network.orientation
    side = orientation.sign * scores
    codes = [1 + REASONS.index(reason) for reason in ("stuck", "too_high", "too_low")]
    reasons = np.select([stuck, wrong & (side > 0), wrong & (side < 0)], codes)
    probability = 2 * special.ndtr(-_departure(readings, scores, floor))
    return Verdicts(reasons, probability, orientation.answers(expected))


def _judge(forecaster: Forecaster, known_wrong: Bools, progress: Progress) -> _Judged:
    """Judge each reading by the sound ones of its row.

    One wild reading makes its neighbours look wrong too. So each row's worst reading is set aside, and the
    row is judged again, until no other is suspect.
    """
    readings = forecaster.readings
    floor = forecaster.blend.floor
    margins = forecaster.network.margins
    reduced = margins.reduce(readings, forecaster.times)
    limit = -special.ndtri(SUSPECT_UNDER / 2)
    scores, expected, departure = np.full((3, *readings.shape), np.nan)
    rarity = _rarity(forecaster)
    aside = known_wrong.copy()
    rows = np.arange(len(readings))
    for _ in range(_MOST_ROUNDS):
        seen = readings[rows]
        others = forecaster.of_rows(rows)
        others = replace(others, readings=np.where(aside[rows], np.nan, seen))
        scores[rows], expected[rows] = _scores(others, seen, progress)
        off = np.abs(reduced[rows] - margins.reduce(expected[rows], others.times))
        storm = (scores[rows] > 0) & _amid_a_storm(others, rarity[rows])
        harmless = ((off <= _MATERIAL) | storm) & (seen >= floor)
        departure[rows] = np.where(harmless, 0, np.nan_to_num(_departure(seen, scores[rows], floor)))
        candidates = np.where(aside, 0, departure)
        if not len(rows := np.flatnonzero(candidates.max(axis=1) > limit)):
            break
        # Of two readings that contradict each other, the one that is stranger on its own goes first.
        blame = np.minimum(candidates[rows], 2 * limit) + np.abs(np.nan_to_num(rarity[rows]))
        aside[rows, np.where(candidates[rows] > limit, blame, 0).argmax(axis=1)] = True
    return _Judged(scores, expected, departure > limit)


def _rarity(forecaster: Forecaster) -> Floats:
    """Each reading's normal score under its station's margins."""
    margins = forecaster.network.margins
    standard = margins.standardise(forecaster.readings, forecaster.times).values
    return np.asarray(special.ndtri_exp(margins.log_below(standard)))


def _amid_a_storm(others: Forecaster, rarity: Floats) -> Bools:
    """The readings with two extreme ones among their nearest, which they do not exceed by far.

    A storm's centre lies far above any forecast from its edges, and must not be taken for a fault.
    """
    rows, stations = np.nonzero(rarity > _EXTREME)
    near = others.evidence.nearest(Cases(rows, others.network.points[stations], stations), _WITNESSES)
    around = np.sort(np.where(near >= 0, rarity[rows[:, None], near], -np.inf), axis=1)
    found = np.zeros(rarity.shape, bool)
    found[rows, stations] = ((around > _EXTREME).sum(axis=1) > 1) & (
        rarity[rows, stations] < around[:, -1] + _PEAK
    )
    return found


def _departure(readings: Floats, scores: Floats, floor: float) -> Floats:
    """The size of the scores. A reading at the floor cannot be too high."""
    return np.where(readings == floor, np.maximum(-scores, 0), np.abs(scores))


def _scores(others: Forecaster, readings: Floats, progress: Progress) -> tuple[Floats, Floats]:
    """Each reading's normal score under its forecast from the `others`, and that forecast's median.

    At the floor, the score is that of the whole probability of being there.
    """
    scores, medians = np.full((2, *readings.shape), np.nan)
    reporting = others.evidence.reporting
    floor = others.blend.floor
    rows, stations = np.nonzero(np.isfinite(readings) & (reporting.sum(axis=1, keepdims=True) > reporting))
    for part, table, sites in others.at_stations(rows, stations):
        progress("checking", part.start, len(rows))
        cells = rows[part], stations[part]
        seen = readings[cells]
        lowest = others.lowest(sites)
        # Under a GPD's threshold nothing is known, so a reading there is judged as lying on it.
        found = _score_in(table, np.fmax(seen[:, None], lowest))
        found = np.where(
            (seen[:, None] < lowest) & others.network.margins.censors, np.minimum(found, 0), found
        )
        scores[cells] = np.where(seen < floor, -np.inf, found[:, 0])
        medians[cells] = others.quantiles(table, sites, np.array([0.5]))[:, 0]
    return scores, medians


def _score_in(table: Floats, values: Floats) -> Floats:
    """The scores of values [case][1] in tables. Beyond a table's ends they go on at its mean slope."""
    ends = np.where(values > table[:, MEDIAN, None], table[:, -1:], table[:, :1])
    beyond = np.abs(values - table[:, MEDIAN, None]) / (np.abs(ends - table[:, MEDIAN, None]) + 1e-300)
    inside = interpolate_rows(values, table, SCORES)
    return np.where(beyond > 1, np.sign(values - ends) * SCORES[-1] * np.sqrt(beyond), inside)


def _stuck(readings: Floats, times: Floats, scores: Floats, floor: float, repeats: Repeats) -> Bools:
    """The readings in runs of one value that a sound sensor would hardly give.

    Each reading of a run adds its surprise, minus the logarithm of its probability. What the forecast
    says counts only beyond the surprise of an ordinary reading, and for less where its errors persist. Zeros
    are a surprise only while the neighbours are wet, and only those zeros are marked.
    """
    follows = np.append(False, np.diff(times) < 1.5 * repeats.step)[:, None]
    again = follows & (readings == np.roll(readings, 1, axis=0))
    dry = readings == floor
    by_forecast = -special.log_ndtr(np.where(dry, scores, -np.abs(scores))) - ~dry * np.log(2)
    independence = np.maximum((1 - repeats.persistence) / (1 + repeats.persistence), 0.02)
    by_forecast = np.clip(np.nan_to_num(by_forecast) - 1, 0, _MOST_SURPRISE) * independence
    surprise = np.where(dry, by_forecast, again * np.maximum(-np.log(repeats.chances), by_forecast))
    runs = np.cumsum(~again.T).reshape(again.T.shape).T
    suspect = np.bincount(runs.ravel(), surprise.ravel())[runs] > _STUCK_SURPRISE
    return np.asarray(suspect & np.where(dry, scores < 0, again))
