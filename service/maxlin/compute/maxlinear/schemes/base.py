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
    """Which places lie outside the stations' hull, and got the weights of its nearest point."""


Locate: TypeAlias = Callable[[Floats, slice], RawWeights]
"""The weights of some embedded places, which are that slice of all the places asked for."""


class Scheme(ABC):
    width: int
    """About how many stations a place's weights hold."""

    by_segment = False
    """Whether these are the paper's weights on a line, with the lower station first."""

    @abstractmethod
    def over(self, reporting: Ints) -> Locate:
        """The scheme for these stations alone."""
