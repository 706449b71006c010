"""Overlapping groups of a network's stations, from how strongly each pair is linked.

The links need not follow the map, so the gauges of one river can share a tile.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maxlin.compute.numerics.arrays import TINY, Floats, Ints

_HALVING_STEPS = 100
"""After so many steps of diffusion, only the slowest contrasts within a group are left."""
_CLOSENESS_STEPS = 2
"""Some links are long, so that two steps reach far beyond the rim."""


class TileSize(NamedTuple):
    """In stations. Larger tiles overlap less and lose less, but cost the cube of their size."""

    core: int
    """The most that a tile answers for."""
    rim: int
    """So many of the others, the closest to the core, screen off nearly all the rest."""
    distant: int
    """So many more, ever more thinly spread, speak for the rest when a whole region is silent."""


class Tile(NamedTuple):
    core: Ints
    """The stations that it answers for. Each station is in one core."""
    stations: Ints
    """Those, and then the ones that it draws on besides."""


def tiles(links: sparse.csr_array, size: TileSize) -> list[Tile]:
    """Tiles for more stations than one can hold, whose symmetric `links` are 0 or more."""
    every = np.arange(links.shape[0])
    diffusion = _diffusion(links)
    cores = _cores(links, every, ceil(len(every) / size.core))
    return [_around(core, diffusion, size) for core in cores]


def _diffusion(links: sparse.csr_array) -> sparse.csr_array:
    """The matrix that moves each station's value half way to the mean of those that it is linked to."""
    means = sparse.diags_array(1 / (links.sum(axis=1) + TINY)) @ links
    return sparse.csr_array((sparse.eye_array(links.shape[0]) + means) / 2)


def _cores(links: sparse.csr_array, members: Ints, count: int) -> list[Ints]:
    """So many groups of equal size with weak links between them, by spectral bisection."""
    if count == 1:
        return [members]
    diffusion = _diffusion(links[members][:, members])
    contrast: Floats = np.random.default_rng(0).standard_normal(len(members))
    for _ in range(_HALVING_STEPS):
        contrast = diffusion @ (contrast - contrast.mean())
    fewer = count // 2
    first, second = np.split(members[np.argsort(contrast)], [len(members) * fewer // count])
    return _cores(links, first, fewer) + _cores(links, second, count - fewer)


def _around(core: Ints, diffusion: sparse.csr_array, size: TileSize) -> Tile:
    closeness: Floats = np.zeros(diffusion.shape[0])
    closeness[core] = 1
    for _ in range(_CLOSENESS_STEPS):
        closeness = diffusion @ closeness
    closeness[core] = np.inf
    others = np.argsort(-closeness, kind="stable")[len(core) :]
    distant = np.geomspace(size.rim, len(others) - 1, size.distant).round().astype(np.intp)
    return Tile(core, np.concatenate([core, others[np.union1d(np.arange(size.rim), distant)]]))
