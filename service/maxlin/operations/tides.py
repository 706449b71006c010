"""The tide as replies show it, and the warnings about it between the gauges."""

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


def at_places(network: Network, places: Places, times: Floats) -> Floats:
    """The tide in the user's terms, [row][place]."""
    margins = network.margins
    found = np.zeros((len(times), len(places.points)))
    for part in blocks(len(places.points), 1, _PLACES_AT_ONCE):
        found[:, part] += network.orientation.sign * margins.tide_table(margins.at(*places.take(part)), times)
    return found


def warn_if_none(warnings: Warnings, model: ModelDocument) -> None:
    if model.tide is None:
        remedy = "If the readings have one, fit them again with `tides` set to harmonic."
        warnings.add("no_tide", f"This model has no tide, so `tide` is 0. {remedy}")


def warn_of_fit(warnings: Warnings, model: ModelDocument) -> None:
    _of_datums(warnings, model, model.network.points)


def warn_of_places(warnings: Warnings, model: ModelDocument, points: Floats) -> None:
    """Of what makes a level between the gauges uncertain, or hard to compare with theirs."""
    margins = model.network.margins
    carrier = margins.carrier
    if not isinstance(margins, TidalMargins) or not isinstance(carrier, CarriedTide):
        return
    gauges = station_at(model.network.points, points)
    between = points[gauges < 0]
    if not len(between):
        return
    _of_datums(warnings, model, between)
    _, errors = carrier.errors(between[:: 1 + len(between) // _JUDGED_PLACES])
    if errors.max() > margins.usual_surge:
        fact = f"The tide at some places is known only to about {errors.max():.2g}, more than a usual surge."
        effect = "The gauges lie too far apart to carry it there, and the intervals are that much wider."
        warnings.add("tide_uncertain", f"{fact} {effect}")
    own_zero = np.isin(np.arange(len(carrier.datums)), gauges) & (carrier.datums != 0)
    if own_zero.any():
        fact = f"Answers at the gauges {model.grid.names(own_zero)} are over their own zero"
        remedy = "To compare them, add each gauge's datum."
        warnings.add("own_datum", f"{fact}, and the others over the common datum. {remedy}")


def _of_datums(warnings: Warnings, model: ModelDocument, points: Floats) -> None:
    network = model.network
    if model.tide is None or not isinstance(network.margins, TidalMargins):
        return
    if (found := datum_mismatch(network.margins, network.points, points)) is None:
        return
    names = " and ".join(quoted(model.grid.name(station)) for station in (found.higher, found.lower))
    fact = (
        f"The mean levels of {names} differ by {found.difference:.3g}, so a level between them means little."
    )
    remedy = (
        "Fit with each gauge's `datums`, or a column `datum`: the height of its zero over a common datum."
    )
    if model.tide.datums is not None:
        remedy = "Check their datums. A zero that lies under the common datum has a negative one."
    warnings.add("datums_differ", f"{fact} {remedy}")


def warn_of_zone(warnings: Warnings, network: Network, rows: Rows) -> None:
    margins = network.margins
    if not isinstance(margins, TidalMargins):
        return
    if hours := shared_delay(margins.tide_of(margins.parameters), rows.readings, rows.times):
        shift = f"{abs(hours)} h {'earlier' if hours > 0 else 'later'}"
        fact = f"The gauges' readings together fit the tide better with their times {shift}."
        remedy = "The time zone may be wrong: times without one are taken as UTC. Add it, such as +01:00."
        warnings.add("times_off_the_tide", f"{fact} {remedy}")
