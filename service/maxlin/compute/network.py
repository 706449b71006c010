"""A model in the form that the mathematics works on."""

from dataclasses import dataclass
from typing import NamedTuple

from maxlin.compute.arrays import Bools, Floats
from maxlin.compute.dependence import Dependence
from maxlin.compute.geometry import Space
from maxlin.compute.margins import Margins


@dataclass(frozen=True, eq=False)
class Network:
    space: Space
    dependence: Dependence
    margins: Margins

    @property
    def points(self) -> Floats:
        """The embedded stations, [station][axis]."""
        return self.dependence.points

    @property
    def on_line(self) -> bool:
        return bool(self.points.shape[1] == 1)


class Places(NamedTuple):
    """Where answers are wanted."""

    points: Floats
    """Embedded, [place][axis]."""
    covariates: Floats | None = None
    """[place][covariate], for margins that use any."""

    def take(self, some: Bools | slice) -> "Places":
        return Places(self.points[some], None if self.covariates is None else self.covariates[some])
