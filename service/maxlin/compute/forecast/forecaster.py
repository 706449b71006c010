"""Forecasts in the user's units: the process's conditional law, blended and widened as the fit learned."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.forecast.given_interpolant import (
    NODES,
    interpolant_law,
    tabulate_pairs,
)
from maxlin.compute.forecast.given_stations import exact_law
from maxlin.compute.margins.laws import LOCATION, RAREST, SCALE, SHAPE, Margins, Standardised
from maxlin.compute.margins.uncertainty import SiteMargins, Uncertainty, site_margins, widen
from maxlin.compute.maxlinear.case_weights import case_weights
from maxlin.compute.maxlinear.evaluation import max_linear
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics import local_kriging
from maxlin.compute.numerics.arrays import TINY, Bools, Floats, Ints, blocks
from maxlin.compute.numerics.geometry import Places, distance
from maxlin.compute.numerics.local_kriging import GaussianField, krige
from maxlin.compute.numerics.neighbours import Cases, by_count, nearest_reporting
from maxlin.compute.numerics.quantile_tables import MEDIAN, SCORES, exceedance, quantiles

NEIGHBOURS = 4
VIEWS = ("max_stable", "copula", "linear")
"""A blend's views, in the order of its weights."""
_BELIEVABLE = RAREST, 6.0
"""Fitted margins are least sure at their ends. A blend reads −η as no further out than this."""


@dataclass(frozen=True)
class Stretch:
    """Factors on a law's distances from its median: at the quartiles, and at the 5 and 95 % points."""

    inner: float = 1.0
    outer: float = 1.0

    @property
    def by_score(self) -> Floats:
        """The stretched scores stay linear in between, so that quantiles keep their order."""
        knots = special.ndtri([0.75, 0.95])
        inner = min(self.inner, 2 * self.outer)
        size = np.clip(np.abs(SCORES), *knots)
        return np.asarray(np.interp(size, knots, knots * [inner, self.outer]) / size)


@dataclass(frozen=True)
class Blend:
    """Quantiles are a weighted mean of three views, stretched about the median to cover as they should."""

    copula: GaussianField
    """The field of normal scores."""
    linear: GaussianField
    """The field of (reading − location) / scale."""
    weights: tuple[float, float, float] = (1, 0, 0)
    """Of the max-stable law, the copula and the linear view."""
    gauged_stretch: Stretch = Stretch()
    ungauged_stretch: Stretch = Stretch()
    floor: float | None = None


class Views(NamedTuple):
    tables: Floats
    """[view][case][score], in scales above the location."""
    unexplained: Floats
    """[case]: the share of the normal score's variance that the neighbours leave."""


def believable(standard: Floats) -> Floats:
    return -np.clip(-standard, *_BELIEVABLE)


def log_frechet(standard: Floats) -> Floats:
    """log z, kept within what the conditional laws can be given."""
    return np.asarray(-np.log(np.clip(-standard, 1e-15, 50)))


def unheaped(margins: Margins, readings: Floats, floor: float | None) -> Floats:
    """A reading at the floor stands for all that the margins put under it, so it gets their median."""
    if floor is None:
        return readings
    standard = believable(margins.standardise(np.full(readings.shape[-1], floor)).values - np.log(2))
    return np.where(
        readings <= floor, np.minimum(margins.restore(standard, margins.parameters), floor), readings
    )


def normal_scores(standard: Floats) -> Floats:
    return special.ndtri_exp(believable(standard))


@dataclass(frozen=True, eq=False)
class Forecaster:
    network: Network
    scheme: Scheme
    readings: Floats
    """[row][station]."""
    neighbours: int = NEIGHBOURS
    blend: Blend | None = None
    uncertainty: Uncertainty | None = None

    @cached_property
    def exact_family(self) -> GaussianFamily | None:
        """The family, if its exact conditional law is known."""
        family = self.network.dependence.family
        return family if isinstance(family, GaussianFamily) and family.has_density else None

    @cached_property
    def _unheaped(self) -> Floats:
        return unheaped(self.network.margins, self.readings, None if self.blend is None else self.blend.floor)

    @cached_property
    def given(self) -> Standardised:
        given = self.network.margins.standardise(self._unheaped)
        if self.network.margins.pareto and given.censored is None:  # at −1 the tail's law has ended
            given = given._replace(values=np.maximum(given.values, -1), censored=given.values <= -1)
        return given if self.blend is None else given._replace(values=believable(given.values))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.network.points)

    def over(self, places: Places) -> Iterator[tuple[Ints, Ints, Floats, SiteMargins]]:
        """Rows, places, their tables [case][score] and their margins, a block at a time."""
        for part in blocks(len(places.points), 1, 4096):
            some = places.take(part)
            sites = site_margins(self.network.margins, self.uncertainty, self.network.points, some)
            for chunk in blocks(len(self.readings) * len(some.points), 1, 4096):
                rows, own = np.divmod(np.arange(chunk.start, chunk.stop), len(some.points))
                at = sites.take(own)
                yield rows, part.start + own, self.tables(Cases(rows, some.points[own]), at), at

    def tables(self, cases: Cases, sites: SiteMargins) -> Floats:
        """[case][score], NaN without any reading. Under a GPD's threshold they only continue its formula."""
        near = self._nearest(cases)
        if self.blend is None:
            table = self._restore(self._process_law(cases, near), sites.parameters[:, :, None])
            unexplained: Floats | float = 1.0
        else:
            views = self.views(cases, sites, near)
            reduced, unexplained = np.tensordot(self.blend.weights, views.tables, 1), views.unexplained
            table = sites.parameters[LOCATION, :, None] + sites.parameters[SCALE, :, None] * reduced
        if self.uncertainty is not None:
            table = widen(table, sites, self.uncertainty.neighbour_share, unexplained)
        if self.blend is not None:
            by = np.where(
                sites.gauged[:, None],
                self.blend.gauged_stretch.by_score,
                self.blend.ungauged_stretch.by_score,
            )
            table = table[:, MEDIAN, None] + by * (table - table[:, MEDIAN, None])
        table = np.maximum.accumulate(table, axis=1) + self.record_excess(cases)[:, None]
        on = (near[:, 0] >= 0) & (self.network.points[near[:, 0]] == cases.points).all(axis=1)
        table[on] = self.readings[cases.rows[on], near[on, 0], None]
        return table

    def quantiles(self, table: Floats, sites: SiteMargins, levels: Floats) -> Floats:
        """[case][level]; NaN under a GPD's threshold, unless that is a station's own reading."""
        values = quantiles(table, levels)
        known = np.where(
            values < self._lowest(sites),
            np.nan if self.network.margins.censors else self._lowest(sites),
            values,
        )
        return np.where(table[:, :1] == table[:, -1:], table[:, :1], known)

    def exceedance(self, table: Floats, sites: SiteMargins, thresholds: Floats) -> Floats:
        """[case][threshold], in agreement with `quantiles`."""
        under = (thresholds < self._lowest(sites)) & (table[:, :1] < table[:, -1:])
        return np.where(under, np.nan if self.network.margins.censors else 1, exceedance(table, thresholds))

    def _lowest(self, sites: SiteMargins) -> Floats | float:
        if self.network.margins.censors:
            return sites.parameters[LOCATION, :, None]
        return -np.inf if self.blend is None or self.blend.floor is None else self.blend.floor

    @cached_property
    def _beyond(self) -> Floats:
        """By how much each reading exceeds the rarest value that the law was given in its place."""
        margins = self.network.margins
        if self.blend is None:
            return np.zeros(self.readings.shape) if self.given.beyond is None else self.given.beyond
        return np.fmax(self.readings - margins.restore(np.array([-RAREST]), margins.parameters), 0)

    def record_excess(self, cases: Cases) -> Floats:
        """What nearby records add to a case: all of their excess beside them, fading with dependence."""
        excess = np.zeros(len(cases.rows))
        if self._has_records:
            family = self.network.dependence.families[0]
            for own, near in by_count(self._nearest(cases)[:, : self.neighbours]):
                ends = np.stack(np.broadcast_arrays(cases.points[own, None], self.network.points[near]))
                apart = distance(*ends) + TINY
                shares = (apart[:, :1] / apart) ** 2
                reach = 2 - family.norm(np.ones(ends.shape[:-1]), ends)
                excess[own] = (shares * reach * self._beyond[cases.rows[own, None], near]).sum(
                    axis=1
                ) / shares.sum(axis=1)
        return excess

    @cached_property
    def _has_records(self) -> bool:
        return bool(self._beyond.any())

    def _nearest(self, cases: Cases) -> Ints:
        count = self.neighbours if self.blend is None else max(self.neighbours, local_kriging.NEIGHBOURS)
        return nearest_reporting(self._tree, self._reporting, cases, count)

    @cached_property
    def _reporting(self) -> Bools:
        return ~np.isnan(self.readings)

    @cached_property
    def _gaussian_scales(self) -> tuple[Floats, Floats]:
        parameters = self.network.margins.parameters
        return normal_scores(self.given.values), (
            self._unheaped - self._beyond - parameters[LOCATION]
        ) / parameters[SCALE]

    def views(self, cases: Cases, sites: SiteMargins, near: Ints | None = None) -> Views:
        assert self.blend is not None
        near = self._nearest(cases) if near is None else near
        margins, points, (scores, reduced) = self.network.margins, self.network.points, self._gaussian_scales
        copula = krige(self.blend.copula, points, scores, cases, near)
        linear = krige(self.blend.linear, points, reduced, cases, near)
        normal = np.clip(copula.mean[:, None] + copula.event_deviation[:, None] * SCORES, -8, 8)
        unit = np.stack(np.broadcast_arrays(0.0, 1.0, sites.parameters[SHAPE]))[:, :, None]
        tables = [
            self._restore(self._process_law(cases, near), unit),
            margins.restore(special.log_ndtr(normal), unit),
            linear.mean[:, None] + linear.deviation[:, None] * SCORES,
        ]
        return Views(np.array(tables), copula.deviation**2 / self.blend.copula.variance)

    def _restore(self, log_z: Floats, parameters: Floats) -> Floats:
        margins: Margins = self.network.margins
        standard = -np.exp(-log_z)
        return margins.continued(np.maximum(standard, -1 + 1e-12) if margins.pareto else standard, parameters)

    def _process_law(self, cases: Cases, near: Ints) -> Floats:
        """Tables of log z under the model's own process."""
        if self.exact_family is None:
            return self._given_interpolant(cases)
        table, given = np.full((len(cases.rows), len(SCORES)), np.nan), self.given
        for own, stations in by_count(near[:, : self.neighbours]):
            where = cases.rows[own, None], stations
            sites = np.concatenate([self.network.points[stations], cases.points[own, None]], axis=1)
            log_z = log_frechet(given.values[where])
            censored = None if given.censored is None else given.censored[where]
            table[own] = exact_law(self.exact_family, sites, log_z, censored, self.network.margins.pareto)
        return table

    def _given_interpolant(self, cases: Cases) -> Floats:
        dependence, given = self.network.dependence, self.given
        raw = case_weights(self.scheme, dependence.points, self._reporting, cases)
        table = np.full((len(cases.rows), len(SCORES)), np.nan)
        for family, own in dependence.for_process(raw.stations, raw.shares):
            own = own[raw.shares[:, own].max(axis=0) > 0]
            for part in blocks(len(own), NODES, 2**18):
                some = own[part]
                stations, shares = raw.stations[:, some], raw.shares[:, some]
                # Rows with the same gaps share a place's weights, and so its costly norms.
                keys = np.concatenate([cases.points[some].T, stations, shares])
                _, first, back = np.unique(keys, axis=1, return_index=True, return_inverse=True)
                sites = np.concatenate(
                    [cases.points[None, some[first]], dependence.points[stations[:, first]]]
                )
                x, norms = tabulate_pairs(family, shares[:, first], sites)
                divisor = Dependence(dependence.points, family).norms(stations[:, first], shares[:, first])
                weights, cells = (
                    shares / divisor.value[back],
                    cases.rows[some] * len(dependence.points) + stations,
                )
                value = max_linear(given.values.reshape(1, -1), cells, weights)[0]
                censored = np.zeros(len(some), bool)
                if given.censored is not None:
                    censored = (
                        given.censored.ravel()[cells] & (given.values.ravel()[cells] / weights >= value)
                    ).any(0)
                table[some] = interpolant_law(
                    x[back], norms[back], -value, censored, self.network.margins.pareto
                )
        return table
