"""Norms of more sites than a Gaussian family has a formula for.

The generator is normalised by its sum, which bounds it, and drawn at fixed quasi-random points. Its
figures therefore depend on one place's sites and weights alone, and repeat exactly.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from maxlin.compute.arrays import TINY, Estimate, Floats, Ints, blocks, groups, in_parallel
from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.dnorms.gaussian import EXACT_SITES, GaussianFamily
from maxlin.compute.linalg import factor
from maxlin.compute.quadrature import chi_quantiles, even_points
from maxlin.errors import TooLargeError

REPLICATES = 8
"""Independent scramblings of the points, whose spread gives the standard error."""

TARGET_ERROR = 0.0025
"""Sampling goes on until the standard error is this share of the figure, a quarter of 1 %."""

MOST_SITES = 600
_FEWEST_DRAWS = 4096
_MOST_NUMBERS = 2**22
_NEGLIGIBLE = 1e-5


def is_sampled(family: DNorm, sites: int) -> bool:
    return isinstance(family, GaussianFamily) and sites > EXACT_SITES


def sampling_seconds(family: DNorm, sites: int) -> float:
    """Roughly how long one norm takes, sampled or not."""
    if not is_sampled(family, sites):
        return family.norm_seconds(sites)
    return max(_FEWEST_DRAWS * 3, 16 * sites) * sites * (1e-8 + 5e-11 * sites)


def norms(family: DNorm, x: Floats, sites: Floats) -> Estimate:
    """The norms of x [site][place] at sites [site][place][axis]; exact wherever that can be."""
    if not is_sampled(family, len(x)):
        return Estimate(family.norm(x, sites))
    assert isinstance(family, GaussianFamily)
    result = Estimate(np.zeros(x.shape[1]))
    for places, kept in by_terms_that_count(x, EXACT_SITES):
        terms, where = x[kept, places], np.broadcast_to(sites, (*x.shape, sites.shape[-1]))[kept, places]
        if len(terms) <= EXACT_SITES:
            result = result.put(places, Estimate(family.norm(terms, where)))
        else:
            result = result.put(places, _sampled_norms(family, terms, where))
    return result


def _sampled_norms(family: GaussianFamily, x: Floats, sites: Floats) -> Estimate:
    largest = x.max(axis=0)

    def figure(places: Ints, generator: Floats) -> Floats:
        scales = (x[:, places] / largest[places]).T[:, :, None] / generator.mean(axis=3)
        terms = generator * scales[..., None].astype(generator.dtype)
        return np.asarray(terms.max(axis=1).mean(axis=2) * largest[places, None])

    return sample(family, sites, figure)


def by_terms_that_count(x: Floats, exact: int) -> Iterator[tuple[Ints, Ints]]:
    """Groups of places with equally many terms, and the terms' rows in x as [term][place].

    Zeros drop out. Beyond the largest `exact` terms, so do the smallest while together they are a
    negligible share of the largest.
    """
    order = np.argsort(-x, axis=0, kind="stable")
    ordered = np.take_along_axis(x, order, axis=0)
    counts = np.cumsum(ordered[::-1], axis=0)[::-1] > _NEGLIGIBLE * ordered[0]
    counts[:exact] = ordered[:exact] > 0
    for count, places in groups(counts.sum(axis=0)):
        if count:
            yield places, order[:count, places]


def sample(family: GaussianFamily, sites: Floats, figure: Callable[[Ints, Floats], Floats]) -> Estimate:
    """A figure for each place, from as many draws at its sites [site][place][axis] as it needs.

    `figure(places, generator)` maps draws [place][site][replicate][draw] to [place][replicate].
    """
    size, count = sites.shape[:2]
    value, error = np.empty(count), np.empty(count)

    def estimate(places: Ints, each: int) -> None:
        normals, radius = _points(size, each, family.radial_dof)

        def job(part: slice) -> None:
            kernel = family.kernels_within(sites[:, places[part]].transpose(1, 0, 2))
            replicates = figure(places[part], _generator(family, kernel, normals, radius))
            value[places[part]] = replicates.mean(axis=1)
            error[places[part]] = replicates.std(axis=1, ddof=1) / REPLICATES**0.5

        in_parallel(job, blocks(len(places), normals.size, 2**19))

    places = np.arange(count)
    each = _first_draws(size)
    while len(places):
        estimate(places, each)
        each *= 4
        if REPLICATES * each * size**2 > _MOST_NUMBERS:
            break
        places = places[error[places] > TARGET_ERROR * np.abs(value[places]) + 1e-10]
    return Estimate(value, error)


def generator_draws(family: GaussianFamily, sites: Floats) -> Floats:
    """One fixed sample at sites [site][place][axis], as [place][site][one replicate][draw]."""
    kernel = family.kernels_within(sites.transpose(1, 0, 2))
    draws = _generator(family, kernel, *_points(len(sites), _first_draws(len(sites)), family.radial_dof))
    return draws.reshape(*draws.shape[:2], 1, -1)


def _first_draws(size: int) -> int:
    """For each replicate and tilted site."""
    return 1 << max(1, int(np.ceil(np.log2(_FEWEST_DRAWS / REPLICATES / size))))


@lru_cache(maxsize=8)
def _points(size: int, each: int, dof: float | None) -> tuple[Floats, Floats]:
    """Normals [axis][replicate][tilted site][draw], and a chi variable for each draw."""
    if size > MOST_SITES:
        detail = (
            f"A sampled norm of {size} sites is past the limit of {MOST_SITES}. Use fewer, as with "
            "`neighbours`."
        )
        raise TooLargeError("too_many_sites", "", detail)
    total = 1 << (size * each - 1).bit_length()
    cube = np.stack([even_points(size + 1, total, seed) for seed in range(REPLICATES)], axis=1)
    cube = cube[..., : size * each].reshape(size + 1, REPLICATES, size, each)
    radius = np.ones(1) if dof is None else chi_quantiles(dof, cube[0])
    return special.ndtri(cube[1:]), radius


def _generator(family: GaussianFamily, kernel: Floats, normals: Floats, radius: Floats) -> Floats:
    """[place][site][replicate][draw], with equally many draws tilted by each site."""
    count, size = kernel.shape[:2]
    process = factor(family.covariance(kernel)) @ normals.reshape(size, -1)
    process = process.reshape(count, *normals.shape)
    own = np.einsum("pjrjd->prjd", process)[:, None]
    functions = family.from_latent(family.tilt(process, own, kernel[:, :, None, :, None], radius))
    functions /= functions.sum(axis=1, keepdims=True) + TINY
    return functions.reshape(count, size, REPLICATES, -1)
