"""What every weight scheme offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from maxlin.compute.numerics.arrays import Bools, Floats, Ints


class RawWeights(NamedTuple):
    """Weights before their division by a norm."""

    stations: Ints
    """The stations that each place draws on, [station][place]."""
    shares: Floats
    """Their raw weights, which are never negative, and all 0 where no station reaches a place."""
    outside: Bools
    """Which places lie outside the stations' hull. Simplex weights are then those of its nearest point."""
    distant: Bools | None = None
    """Which places draw on a station far beyond their nearest ones, if the scheme can give it weight."""


Locate: TypeAlias = Callable[[Floats, slice], RawWeights]
"""The weights of some embedded places, which are that slice of all the places asked for."""


class Scheme(ABC):
    width: int
    """About how many stations a place's weights hold."""

    by_segment = False
    """Whether these are the paper's weights on a line, with the lower station first."""

    depends_on_nearest = 0
    """So many of the nearest stations shape the weights, even those that get none."""

    @abstractmethod
    def over(self, reporting: Ints) -> Locate:
        """The scheme for these stations alone."""
