"""D-norms given by draws of their generator."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.dnorms.base import DNorm, Draw, Reach
from maxlin.compute.numerics.arrays import Floats, Ints, blocks, groups


@dataclass(frozen=True, eq=False)
class Empirical(DNorm):
    """The mean of max x_i Z_i over draws [column][draw], each column rescaled to mean 1.

    With `locations`, rising along a line, the draws are paths: linear between the columns and level
    beyond them. With `paired`, two columns stand for the lower and the upper end of any segment.
    """

    columns: Floats
    locations: Floats | None = None
    paired: bool = False

    @property
    def reach(self) -> Reach:
        if self.locations is not None:
            return Reach.SPATIAL
        return Reach.PAIR if self.paired else Reach.COLUMNS

    @property
    def mirrored(self) -> bool:
        return False

    def _at(self, site: int, positions: Floats) -> Floats:
        """The generator's draws at the positions of one site, [position][draw]."""
        if self.paired:
            return np.asarray(self.columns[np.full(len(positions), site)])
        if self.locations is not None:
            positions = np.interp(positions, self.locations, np.arange(len(self.locations)))
        low = positions.astype(np.intp)
        share = (positions - low)[:, None]
        return (1 - share) * self.columns[low] + share * self.columns[np.ceil(positions).astype(np.intp)]

    def norm(self, x: Floats, sites: Floats) -> Floats:
        positions = np.broadcast_to(sites[..., 0], x.shape).reshape(len(x), -1)
        flat = x.reshape(len(x), -1)
        norms = np.empty(flat.shape[1])
        for part in blocks(len(norms), self.columns.shape[1]):
            largest = np.zeros(1)
            for site in range(len(x)):
                largest = np.maximum(largest, flat[site, part, None] * self._at(site, positions[site, part]))
            norms[part] = largest.mean(axis=1)
        return norms.reshape(x.shape[1:])

    def extremal_functions(self, sites: Floats, rng: np.random.Generator) -> Draw:
        paths = np.concatenate([self._at(i, site[:1]) for i, site in enumerate(sites)])

        def draw(tilted: Ints) -> Floats:
            functions = np.empty((len(tilted), len(sites)))
            for site, members in groups(tilted):
                rows = rng.choice(paths.shape[1], len(members), p=paths[site] / paths[site].sum())
                functions[members] = (paths[:, rows] / paths[site, rows]).T
            return functions

        return draw
