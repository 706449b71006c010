"""Norms of more sites than a Gaussian family has a formula for.

The generator is normalised by a weighted sum, which bounds the terms that matter, and drawn at fixed
quasi-random points. Its figures therefore depend on one place's sites and weights alone, and repeat
exactly.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.dnorms.gaussian import EXACT_SITES, GaussianFamily
from maxlin.compute.numerics.arrays import TINY, Estimate, Floats, Ints, blocks, groups, in_parallel
from maxlin.compute.numerics.linalg import factor
from maxlin.compute.numerics.quadrature import chi_quantiles, even_points
from maxlin.errors import TooLargeError

REPLICATES = 8
"""Independent scramblings of the points, whose spread gives the standard error."""

TARGET_ERROR = 0.0025
"""Sampling goes on until the standard error is this share of the figure, a quarter of 1 %."""

NEGLIGIBLE = 3e-4
"""The smallest terms are left out while their sum is under this share of the largest."""

MOST_SITES = 600
FIRST_DRAWS = 512
_MOST_NUMBERS = 2**23


def is_sampled(family: DNorm, sites: int) -> bool:
    return isinstance(family, GaussianFamily) and sites > EXACT_SITES


def norms(family: DNorm, x: Floats, sites: Floats) -> Estimate:
    """The norms of x [site][place] at sites [site][place][axis]; exact wherever that can be."""
    if not is_sampled(family, len(x)):
        return Estimate(family.norm(x, sites))
    assert isinstance(family, GaussianFamily)
    result = Estimate(np.zeros(x.shape[1]))
    for places, kept in by_terms_that_count(family, x):
        terms = x[kept, places]
        where = np.broadcast_to(sites, (*x.shape, sites.shape[-1]))[kept, places]
        if len(terms) <= EXACT_SITES:
            result = result.put(places, Estimate(family.norm(terms, where)))
        else:
            total = terms.sum(axis=0)
            found = sample(family, where, terms / total, lambda _, draws: draws.max(axis=1).mean(axis=2))
            result = result.put(places, Estimate(*(total * figure for figure in found if figure is not None)))
    return result


def by_terms_that_count(family: DNorm, x: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Groups of places with equally many terms, and the terms' rows in x as [term][place], largest first.

    Zeros drop out, and so do negligible terms that would have to be sampled.
    """
    order = np.argsort(-x, axis=0, kind="stable")
    ordered = np.take_along_axis(x, order, axis=0)
    counts = ordered > 0
    if is_sampled(family, len(x)):
        rest = np.cumsum(ordered[::-1], axis=0)[::-1]
        counts[EXACT_SITES:] = rest[EXACT_SITES:] > NEGLIGIBLE * ordered[0]
    for count, places in groups(counts.sum(axis=0)):
        if count:
            yield places, order[:count, places]


def sample(
    family: GaussianFamily,
    sites: Floats,
    shares: Floats,
    figure: Callable[[Ints, Floats], Floats],
    target: float = TARGET_ERROR,
) -> Estimate:
    """A figure for each place, from as many `shared_draws` as it needs.

    `figure(places, draws)` maps the draws of some places to [place][replicate].
    """
    size, count = shares.shape
    value = np.empty(count)
    error = np.empty(count)

    def estimate(places: Ints, each: int) -> None:
        def job(part: slice) -> None:
            some = places[part]
            replicates = figure(some, shared_draws(family, sites[:, some], shares[:, some], each))
            value[some] = replicates.mean(axis=1)
            error[some] = replicates.std(axis=1, ddof=1) / REPLICATES**0.5

        _points(_axes(size), each, family.radial_dof)  # once, before the threads want them
        in_parallel(job, blocks(len(places), size * REPLICATES * each, 2**18))

    places = np.arange(count)
    each = FIRST_DRAWS
    while len(places):
        estimate(places, each)
        each *= 4
        if REPLICATES * each * _axes(size) > _MOST_NUMBERS:
            break
        places = places[error[places] > target * np.abs(value[places]) + 1e-10]
    return Estimate(value, error)


def shared_draws(family: GaussianFamily, sites: Floats, shares: Floats, each: int = FIRST_DRAWS) -> Floats:
    """c_i Z_i / Σ c Z as [place][site][replicate][draw], for shares c [site][place] that sum to 1.

    A draw is tilted by site i with probability c_i, which makes c_i the mean of its term.
    """
    size, count = shares.shape
    choices, radius, normals = _points(_axes(size), each, family.radial_dof)
    kernel = family.kernels_within(sites.transpose(1, 0, 2))
    tilted = np.array([edges.searchsorted(choices) for edges in shares[:-1].cumsum(axis=0).T])
    process = factor(family.covariance(kernel)) @ normals[:size]
    at_tilted = np.take_along_axis(process, tilted[:, None], axis=1)
    to_tilted = np.array(
        [matrix.take(columns, axis=1) for matrix, columns in zip(kernel, tilted, strict=True)]
    )
    draws = family.from_latent(family.tilt(process, at_tilted, to_tilted, radius))
    draws *= shares.T[:, :, None]
    draws /= draws.sum(axis=1, keepdims=True) + TINY
    return draws.reshape(count, size, REPLICATES, each)


def _axes(size: int) -> int:
    """Sites of a like number share one set of points."""
    if size > MOST_SITES:
        detail = f"A sampled norm of {size} sites is past the limit of {MOST_SITES}. Use fewer `neighbours`."
        raise TooLargeError("too_many_sites", "", detail)
    return 1 << (size - 1).bit_length()


@lru_cache(maxsize=6)
def _points(axes: int, each: int, dof: float | None) -> tuple[Floats, Floats, Floats]:
    """The quasi-random inputs of each draw: a uniform for its site, a chi variable, and normals."""
    cube = np.concatenate([even_points(axes + 2, each, seed) for seed in range(REPLICATES)], axis=1)
    radius = np.ones(1) if dof is None else chi_quantiles(dof, cube[1])
    return cube[0].copy(), radius, special.ndtri(cube[1 if dof is None else 2 :])
