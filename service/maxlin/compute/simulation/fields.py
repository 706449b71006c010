"""Whole fields in the user's units, with or without readings to honour."""

import numpy as np
from scipy.spatial import KDTree

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.forecast.forecaster import Forecaster, log_frechet
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Estimate, Floats, Ints
from maxlin.compute.numerics.geometry import Places, station_at
from maxlin.compute.numerics.neighbours import Cases
from maxlin.compute.simulation import conditional, unconditional

_NEARBY = 12
"""A station is conditioned on if it is among this many nearest to any place."""

_FEWEST_RANKED = 20


def unconditional_fields(
    network: Network, family: DNorm, places: Places, count: int, rng: np.random.Generator
) -> tuple[Floats, Estimate | None]:
    """[draw][place], and for a Pareto process the places' extremal coefficient."""
    sites, back = np.unique(places.points, axis=0, return_inverse=True)
    draw, theta = family.extremal_functions(sites, rng), None
    if network.margins.pareto:
        standard, theta = unconditional.pareto(draw, len(sites), count, rng)
    else:
        standard = -1 / unconditional.max_stable(draw, len(sites), count, rng)
    return network.margins.restore(standard[:, back], network.margins.at(*places)), theta


class Conditioned:
    """Fields that honour the single row of readings of a forecaster."""

    def __init__(self, forecaster: Forecaster, family: DNorm, places: Places, count: int) -> None:
        self._forecaster, self._family, self._places, self._count = forecaster, family, places, count
        self._points, self._readings = forecaster.network.points, forecaster.readings[0]
        self._own = station_at(self._points, places.points)
        self._on_reading = (self._own >= 0) & ~np.isnan(self._readings[self._own])
        self._sites, self._back = np.unique(places.points[~self._on_reading], axis=0, return_inverse=True)
        self._stations = self._nearby_stations()
        censored = forecaster.given.censored
        self._censored = (
            np.zeros(len(self._stations), bool) if censored is None else censored[0, self._stations]
        )
        self.by_storms = forecaster.exact_family is not None and not self._censored.all()
        """Whether the draws come from the process's own conditional law, not from coupled forecasts."""
        self.recalibrated = self.by_storms and (forecaster.blend or forecaster.uncertainty) is not None
        self._drawn = max(count, _FEWEST_RANKED) if self.recalibrated else count

    def _nearby_stations(self) -> Ints:
        reporting = np.flatnonzero(~np.isnan(self._readings))
        if len(reporting) <= 4 * _NEARBY or not len(self._sites):
            return reporting
        return reporting[np.unique(KDTree(self._points[reporting]).query(self._sites, _NEARBY)[1])]

    @property
    def size(self) -> tuple[int, int, int]:
        """The numbers of stations and of places in the joint law, and of fields that are drawn from it."""
        return self.by_storms * len(self._stations), len(self._sites), self._drawn

    def draw(self, rng: np.random.Generator) -> Floats:
        """[draw][place]."""
        values = np.full((self._count, len(self._own)), np.nan)
        free, margins = ~self._on_reading, self._forecaster.network.margins
        values[:, ~free] = self._readings[self._own[~free]]
        if not len(self._sites) or not len(self._stations):
            return values
        places = self._places.take(free)
        if not self.by_storms:
            draw = self._family.extremal_functions(self._sites, rng)
            levels = np.exp(-1 / unconditional.max_stable(draw, len(self._sites), self._count, rng))
            values[:, free] = self._quantiles(places, levels[:, self._back])
        elif self.recalibrated:
            # Ensemble copula coupling: the draws keep their order at each place and take the forecast's law.
            ranks = self._storm_draws(rng).argsort(axis=0).argsort(axis=0)[: self._count]
            levels = (ranks + rng.random((self._count, 1))) / self._drawn
            values[:, free] = self._quantiles(places, levels[:, self._back])
        else:
            standard = -1 / self._storm_draws(rng)[:, self._back]
            values[:, free] = margins.restore(
                np.maximum(standard, -1) if margins.pareto else standard, margins.at(*places)
            )
            values[:, free] += self._forecaster.record_excess(Cases(np.zeros(free.sum(), int), places.points))
        return values

    def _storm_draws(self, rng: np.random.Generator) -> Floats:
        family, pareto = self._forecaster.exact_family, self._forecaster.network.margins.pareto
        assert family is not None
        log_z = log_frechet(self._forecaster.given.values[0, self._stations])
        sites = np.concatenate([self._points[self._stations], self._sites])
        return conditional.conditional_draws(family, sites, log_z, self._censored, pareto, self._drawn, rng)

    def _quantiles(self, places: Places, levels: Floats) -> Floats:
        values = np.empty(levels.shape)
        for _, own, table, sites in self._forecaster.over(places):
            values[:, own] = self._forecaster.quantiles(
                table, sites, np.clip(levels[:, own].T, 1e-12, 1 - 1e-12)
            ).T
        return values
