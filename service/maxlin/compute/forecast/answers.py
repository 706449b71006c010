"""Forecasts as the user gets them: in the readings' own sign, not under their floor, and NaN for a row
without any reading."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.margins.uncertainty import SiteMargins
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, Progress, blocks
from maxlin.compute.numerics.geometry import Places


class Asked(NamedTuple):
    """What is to be read from each forecast's law."""

    levels: Floats
    """The probabilities of quantiles."""
    thresholds: Floats


class Forecasts(NamedTuple):
    """The last axes run over the levels and over the thresholds."""

    quantiles: Floats
    exceedance: Floats
    empty: Bools
    """The cases that have no reading to go by, or that were not wanted."""

    @classmethod
    def blank(cls, empty: Bools, asked: Asked) -> "Forecasts":
        quantiles = np.empty((*empty.shape, len(asked.levels)))
        return cls(quantiles, np.empty((*empty.shape, len(asked.thresholds))), empty)

    def cleared(self) -> "Forecasts":
        """Write NaN into the empty cases."""
        self.quantiles[self.empty] = np.nan
        self.exceedance[self.empty] = np.nan
        return self


def at_places(
    forecaster: Forecaster, places: Places, asked: Asked, unwanted: Bools, progress: Progress
) -> Forecasts:
    """The forecasts for every row at every place, [row][place]; NaN where they are `unwanted`."""
    found = Forecasts.blank(unwanted | forecaster.silent_rows[:, None], asked)
    floors = forecaster.network.orientation.floors(forecaster.readings)
    done = 0
    for rows, where, table, sites in forecaster.over(places):
        progress("predicting", done, unwanted.size)
        answers = _read(forecaster, table, sites, floors[rows, None], asked)
        found.quantiles[rows, where], found.exceedance[rows, where] = answers
        done += len(rows)
    return found.cleared()


def in_gaps(forecaster: Forecaster, gaps: Ints, asked: Asked, progress: Progress) -> Forecasts:
    """The forecasts for cells of the readings, which are given as [gap][row, station]."""
    rows, stations = gaps.T
    found = Forecasts.blank(forecaster.silent_rows[rows], asked)
    floors = forecaster.network.orientation.floors(forecaster.readings)[rows, None]
    for part, table, sites in forecaster.at_stations(rows, stations):
        progress("filling", part.start, len(gaps))
        found.quantiles[part], found.exceedance[part] = _read(forecaster, table, sites, floors[part], asked)
    return found


def plain_medians(forecaster: Forecaster, places: Places) -> Floats:
    """The inward medians [row][place] by which an event's rarity is judged.

    The margins' errors are left out: if a place's usual level is higher than thought, so is this event.
    """
    plain = replace(forecaster, blend=replace(forecaster.blend, uncertainty=None))
    medians = np.empty((len(forecaster.times), len(places.points)))
    for rows, where, table, sites in plain.over(places):
        medians[rows, where] = plain.quantiles(table, sites, np.array([0.5]))[:, 0]
    return medians


def _read(
    forecaster: Forecaster, table: Floats, sites: SiteMargins, floors: Floats, asked: Asked
) -> tuple[Floats, Floats]:
    """The quantiles [case][level] and the exceedance [case][threshold] of a table."""
    orientation = forecaster.network.orientation
    levels, thresholds = asked
    limits = thresholds
    if orientation.minima:  # a reading on a threshold does not top it
        levels = 1 - levels
        limits = np.nextafter(orientation.inward(thresholds), -np.inf)
    exceedance = np.empty((len(table), len(limits)))
    for some in blocks(len(limits), len(table)):
        exceedance[:, some] = forecaster.exceedance(table, sites, limits[some])
    if orientation.minima:
        exceedance = 1 - exceedance
    certain = (thresholds < floors) & ~np.isnan(exceedance)
    quantiles = orientation.answers(forecaster.quantiles(table, sites, levels), floors)
    return quantiles, np.where(certain, 1, exceedance)
