"""The tide as replies show it, and the warnings about it."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.margins.carried_tide import CarriedTide
from maxlin.compute.margins.datums import datum_mismatch
from maxlin.compute.margins.tidal import TidalMargins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Floats, blocks
from maxlin.compute.numerics.geometry import Places, station_at
from maxlin.compute.numerics.steps import Rows
from maxlin.compute.tides.shared_delay import shared_delay
from maxlin.errors import quoted
from maxlin.operations.warnings import Warnings
from maxlin.schemas.model import ModelDocument

_PLACES_AT_ONCE = 4096
_JUDGED_PLACES = 2000
"""An even sample of so many places tells how well the tide is known on a whole map."""
_GIVE_DATUMS = (
    "Fit with each gauge's `datums`, or a column `datum`: the height of its zero over a common datum."
)
_CHECK_DATUMS = "Check their datums. A zero that lies under the common datum has a negative one."


def at_places(network: Network, places: Places, times: Floats) -> Floats:
    """The tide in the user's terms, [row][place]."""
    margins = network.margins
    found = np.zeros((len(times), len(places.points)))
    for part in blocks(len(places.points), 1, _PLACES_AT_ONCE):
        found[:, part] += network.orientation.sign * margins.tide_table(margins.at(*places.take(part)), times)
    return found


def warnings_for(model: ModelDocument, warnings: Warnings) -> "TideWarnings":
    margins = model.network.margins
    if isinstance(margins, TidalMargins):
        return _WithTide(model, warnings, margins)
    return TideWarnings(model, warnings)


@dataclass(frozen=True, eq=False)
class TideWarnings:
    """What a model has to say of its tide. This class is for one without any, which says almost nothing."""

    model: ModelDocument
    warnings: Warnings

    def of_including(self) -> None:
        """For a reply that includes the tide."""
        remedy = "If the readings have one, fit them again with `tides` set to harmonic."
        self.warnings.add("no_tide", f"This model has no tide, so `tide` is 0. {remedy}")

    def of_places(self, points: Floats) -> None:
        """Of what makes a level between the gauges uncertain, or hard to compare with theirs."""

    def of_datums(self, points: Floats) -> None:
        """Of gauges near these places whose mean levels cannot be on one datum."""

    def of_zone(self, rows: Rows) -> None:
        """Of readings that together come whole hours before or after their tide."""

    def of_totals(self) -> None:
        """For return levels of totals that the request did not ask for by name."""


@dataclass(frozen=True, eq=False)
class _WithTide(TideWarnings):
    margins: TidalMargins

    def of_including(self) -> None:
        """There is one to include."""

    def of_places(self, points: Floats) -> None:
        carrier = self.margins.carrier
        assert isinstance(carrier, CarriedTide)
        gauges = station_at(self.model.network.points, points)
        between = points[gauges < 0]
        if not len(between):
            return
        self.of_datums(between)
        _, errors = carrier.errors(between[:: 1 + len(between) // _JUDGED_PLACES])
        if errors.max() > self.margins.usual_surge:
            error = f"{errors.max():.2g}{self.model.unit_suffix}"
            fact = f"The tide at some places is known only to about {error}, more than a usual surge."
            effect = "The gauges lie too far apart to carry it there, and the intervals are that much wider."
            self.warnings.add("tide_uncertain", f"{fact} {effect}")
        own_zero = np.isin(np.arange(len(carrier.datums)), gauges) & (carrier.datums != 0)
        if own_zero.any():
            fact = f"Answers at the gauges {self.model.grid.names(own_zero)} are over their own zero"
            remedy = "To compare them, add each gauge's datum."
            self.warnings.add("own_datum", f"{fact}, and the others over the common datum. {remedy}")

    def of_datums(self, points: Floats) -> None:
        model = self.model
        if (found := datum_mismatch(self.margins, model.network.points, points)) is None:
            return
        names = " and ".join(quoted(model.grid.name(station)) for station in (found.higher, found.lower))
        difference = f"{found.difference:.3g}{model.unit_suffix}"
        fact = f"The mean levels of {names} differ by {difference}, so a level between them means little."
        remedy = _GIVE_DATUMS if model.datums is None else _CHECK_DATUMS
        self.warnings.add("datums_differ", f"{fact} {remedy}")

    def of_zone(self, rows: Rows) -> None:
        tide = self.margins.tide_of(self.margins.parameters)
        if hours := shared_delay(tide, rows.readings, rows.times):
            shift = f"{abs(hours)} h {'earlier' if hours > 0 else 'later'}"
            fact = f"The gauges' readings together fit the tide better with their times {shift}."
            remedy = "The time zone may be wrong: times without one are taken as UTC. Add it, such as +01:00."
            self.warnings.add("times_off_the_tide", f"{fact} {remedy}")

    def of_totals(self) -> None:
        fact = "These levels are totals over the duration, and a total of water levels means nothing."
        self.warnings.add("total_of_levels", f"{fact} Set `over_time` to mean.")
