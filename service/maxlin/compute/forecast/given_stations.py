"""The exact law at a place given a few stations (Dombry, Éyi-Minko and Ribatet, 2013).

The value at the place is the largest of the storms that brought the readings, and of all that stayed under
every reading. The former are drawn once for all the places that have the same stations and readings.
Laws are tables of log z, where z = −1/η is the unit Fréchet scale.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.forecast.storms import Storm, draw_storm, partitions, quasi_random
from maxlin.compute.numerics.arrays import Bools, Floats, Ints, blocks, groups, in_parallel
from maxlin.compute.numerics.linalg import factor, whitening, with_jitter
from maxlin.compute.numerics.orthants import quick_cdf
from maxlin.compute.numerics.quantile_tables import SCORES, from_cdf

Cdf: TypeAlias = Callable[[Floats], Floats]
"""From values of log z, [value][case], to the probabilities of staying under them."""


class Precision(NamedTuple):
    storm_draws: int
    background_draws: int
    unlikely: float
    """A storm that is less likely than this is left out."""
    searches: tuple[int, ...]
    """At how many values the law is evaluated: first widely, and then where its quantiles seem to be."""


FINE = Precision(32, 256, 1e-4, (13, 9, 18))
COARSE = Precision(4, 64, 1e-2, (5, 4, 7))
"""For one view among several, whose errors are weighed down and then calibrated."""


class Events(NamedTuple):
    """Readings at sets of stations, [event][station]."""

    sites: Floats
    log_z: Floats
    censored: Bools
    """Whether a station is only known to lie under its `log_z`."""

    def take(self, where: Ints | tuple[Ints, Ints]) -> "Events":
        return Events(self.sites[where], self.log_z[where], self.censored[where])


def exact_law(
    family: GaussianFamily, events: Events, event: Ints, places: Floats, pareto: bool, precision: Precision
) -> Floats:
    """Tables of log z at places, each of which is given the readings of its `event`."""
    table = np.empty((len(places), len(SCORES)))
    # The stations' order decides which quasi-random numbers they get, so it must not be the model's.
    order = np.lexsort([*events.sites.transpose(2, 0, 1), events.log_z, events.censored])
    events = events.take((np.arange(len(order))[:, None], order))
    by_event = np.argsort(event, kind="stable")
    for seen, members in groups((~events.censored).sum(axis=1)[event[by_event]]):

        def job(part: slice, cases: Ints = by_event[members], seen: int = seen) -> None:
            some = cases[part]
            used, own = np.unique(event[some], return_inverse=True)
            law = _Conditional(family, events.take(used), own, places[some], precision)
            table[some] = law.invert(law.pareto_cdf(seen) if pareto else law.max_stable_cdf(seen))

        in_parallel(job, blocks(len(members), precision.storm_draws * 2 ** order.shape[1], 2**19))
    return table


class _Conditional:
    """The laws at some places. Each event has the stations that are seen before the censored ones."""

    def __init__(
        self, family: GaussianFamily, events: Events, event: Ints, places: Floats, precision: Precision
    ) -> None:
        self._family = family
        self._event = event
        self._precision = precision
        self._kernel = family.kernels_within(events.sites)
        self._latent = family.to_latent(events.log_z)
        self._log_z = events.log_z[event]
        towards = family.kernel(events.sites[event], places[:, None])
        self._joint = np.zeros((len(places), *np.add(self._kernel.shape[1:], 1)))
        """Each case's kernel, with the place last."""
        self._joint[:, :-1, :-1] = self._kernel[event]
        self._joint[:, -1, :-1] = self._joint[:, :-1, -1] = towards
        self._centre = self._log_z[np.arange(len(places)), towards.argmin(axis=1)]
        self._width = np.maximum(family.pair_norm(np.ones(1), np.ones(1), towards.min(axis=1)) - 1, 1e-9)

    def invert(self, cdf: Cdf) -> Floats:
        """Bracket the law around the nearest reading, then look again where its quantiles seem to be."""
        first, *later = self._precision.searches
        reach = np.arcsinh((16 + np.abs(self._centre)) / self._width)
        at = self._centre + self._width * np.sinh(reach * np.linspace(-1, 1, first)[:, None])
        at, known = at.T, cdf(at).T
        for count, end in zip(later, (3, 4), strict=True):
            new = from_cdf(at, known, np.linspace(-end, end, count))
            at = np.hstack([at, new])
            known = np.hstack([known, cdf(np.ascontiguousarray(new.T)).T])
            at = np.sort(at)
            known = np.sort(known)  # they rise together
        return from_cdf(at, known)

    def max_stable_cdf(self, seen: int) -> Cdf:
        background = self._background()
        if not seen:
            return lambda at: np.exp(-background(at))
        splits = partitions(tuple(range(seen)))
        members = sorted({block for split in splits for block in split})
        holds = np.array([[block in split for block in members] for split in splits])
        storms = [self._storm(block) for block in members]
        chances = special.softmax(
            [sum(storms[i].log_weight for i in np.flatnonzero(row)) for row in holds], 0
        )
        likely = (holds[:, :, None] * chances[:, None]).sum(axis=0) > self._precision.unlikely
        chances *= ~(holds @ ~likely)
        chances = (chances / chances.sum(axis=0)).take(self._event, axis=1)
        each_storm = self._storm_cdfs(storms, likely.take(self._event, axis=1))

        def cdf(at: Floats) -> Floats:
            under = each_storm(at)
            total = np.zeros(at.shape)
            for chance, row in zip(chances, holds, strict=True):
                total += chance * under[:, row].prod(axis=1)
            return total * np.exp(-background(at))

        return cdf

    def pareto_cdf(self, seen: int) -> Cdf:
        """A Pareto event is a single storm."""
        if seen:
            only = self._storm_cdfs([self._storm(tuple(range(seen)))], np.ones((1, len(self._event)), bool))
            return lambda at: only(at)[:, 0].astype(float)
        # The chance that some station exceeds its threshold: each in turn is the highest.
        highest = np.transpose([self._storm((i,)).log_weight for i in range(self._latent.shape[1])])
        exceeds = (np.exp(highest) * self._family.latent_slope(self._latent)).sum(axis=1)[self._event]
        background = self._background()
        return lambda at: 1 - background(at) / np.maximum(1 - exceeds, 0.05)

    def _storm(self, block: tuple[int, ...]) -> Storm:
        return draw_storm(self._family, self._kernel, self._latent, block, self._precision.storm_draws)

    def _storm_cdfs(self, storms: Sequence[Storm], wanted: Bools) -> Cdf:
        """Each storm's distribution function at the places, [value][storm][case]; 0 where it is not wanted.

        Given its values at all the stations, a storm's value at the place is normal or Student.
        """
        family = self._family
        stations = self._latent.shape[1]
        covariance = family.covariance(self._joint)
        white = whitening(family.covariance(self._kernel))
        explained = np.einsum("cij,cj->ci", white[self._event], covariance[:, -1, :-1])
        deviation = np.sqrt(np.maximum(covariance[:, -1, -1] - (explained**2).sum(axis=1), 1e-24))
        weights, shift = family.continuation(
            np.einsum("cji,cj->ci", white[self._event], explained), self._joint
        )
        latent = np.stack([storm.latent for storm in storms], axis=2)
        dof = family.radial_dof
        sizes = np.ones(latent.shape[1:])
        if dof is not None:
            dof += stations - 1
            sizes = np.sqrt((np.einsum("eij,jdse->idse", white, latent) ** 2).sum(axis=0) / dof)

        # Single precision is twice as fast. Values are taken from the nearest reading, in its own units.
        origin = family.to_latent(self._centre)
        unit = np.broadcast_to(family.latent_slope(origin), origin.shape)
        storm, case = wanted.nonzero()
        source = storm * len(self._latent) + self._event[case]

        def of_pairs(array: Floats) -> Floats:
            return array.reshape(len(array), -1).take(source, axis=1)

        means = sum(of_pairs(values) * weight[case] for values, weight in zip(latent, weights.T, strict=True))
        means = np.clip((means + (shift - origin)[case]) / unit[case], -1e18, 1e18).astype(np.float32)
        slopes = np.minimum((unit / deviation)[case] / of_pairs(sizes), 1e18).astype(np.float32)
        shares = of_pairs(np.stack([storm.shares for storm in storms], axis=1).astype(np.float32))

        def cdfs(at: Floats) -> Floats:
            levels = np.clip((family.to_latent(at) - origin) / unit, -1e18, 1e18).astype(np.float32)
            levels = levels.take(case, axis=1)
            result = np.zeros((len(at), *wanted.shape), np.float32)
            total = np.zeros_like(levels)
            scores = np.empty_like(levels)
            for mean, slope, share in zip(means, slopes, shares, strict=True):
                np.subtract(levels, mean, out=scores)
                scores *= slope
                under = quick_cdf(scores, dof)
                under *= share
                total += under
            result[:, wanted] = total
            return result

        return cdfs

    def _background(self) -> Cdf:
        """The expected number of functions above z at the place that stay under all the stations.

        It is E(1/z − max_i Y_i / z_i)⁺ for the extremal function Y of the place.
        """
        family = self._family
        cases, size = self._log_z.shape
        law = family.block_law(np.roll(self._joint, 1, axis=(1, 2)), family.to_latent(np.zeros((cases, 1))))
        log_levels, radius = quasi_random(size, law.dof, self._precision.background_draws)
        latent = factor(with_jitter(law.covariance)) @ (special.ndtri_exp(log_levels) / radius)
        latent += law.mean[:, :, None]
        reach = family.from_latent(family.rescale(latent, -self._log_z[:, :, None]).max(axis=1))
        singles = np.minimum(reach, 1e30).astype(np.float32)

        def count(at: Floats) -> Floats:
            terms = ((rate - singles).clip(0, np.inf) for rate in np.exp(-at[:, :, None]).astype(np.float32))
            return np.array([np.einsum("cd->c", term) for term in terms], float) / len(radius)

        return count
