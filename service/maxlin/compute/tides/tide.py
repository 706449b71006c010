"""The tide at some places, as the coefficients of its waves."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, blocks
from maxlin.compute.tides.astronomy import Complexes
from maxlin.compute.tides.constituents import basis, speeds

TIMES_AT_ONCE = 4096
"""So many times' waves are worked out together, which bounds the memory."""


class Tide(NamedTuple):
    names: tuple[str, ...]
    means: Floats
    """The mean level at each place."""
    waves: Floats
    """The coefficients of `constituents.basis`, [term][place]."""

    @classmethod
    def of(cls, names: tuple[str, ...], means: Floats, constants: Complexes) -> "Tide":
        return cls(names, means, np.concatenate([constants.real, constants.imag]))

    @property
    def constants(self) -> Complexes:
        """Each wave's amplitude and Greenwich phase lag as one number, [wave][place]."""
        cosines, sines = np.split(self.waves, 2)
        return np.asarray(cosines + 1j * sines)

    def take(self, places: Bools) -> "Tide":
        return Tide(self.names, self.means[places], self.waves[:, places])

    def scaled(self, factor: float) -> "Tide":
        return Tide(self.names, factor * self.means, factor * self.waves)

    def delayed(self, days: float) -> "Tide":
        return Tide.of(
            self.names, self.means, self.constants * np.exp(1j * days * speeds(self.names))[:, None]
        )

    def heights(self, times: Floats) -> Floats:
        """[time][place]. A time that is not known gets the mean level."""
        found = np.empty((len(times), len(self.means)))
        for part in blocks(len(times), 1, TIMES_AT_ONCE):
            found[part] = np.nan_to_num(basis(self.names, times[part])).T @ self.waves + self.means
        return found
