"""Each part of a model document after a change of its stations.

A field that a schema lists in `by_station` loses the removed stations' rows, and a new station gets its
neighbours' mean. A schema that needs more than that has a rule here.
"""

from functools import singledispatch
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from maxlin.compute.fitting import changed_stations
from maxlin.compute.margins.laws import SLOPE
from maxlin.compute.margins.tidal import TidalMargins
from maxlin.compute.numerics.geometry import station_at
from maxlin.operations.updating.change import Change
from maxlin.schemas.base import Schema, in_field, mistake
from maxlin.schemas.margins import KrigingSpec, MarginsBase, TrendSpec, UncertaintySpec
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.records import RecordsSpec
from maxlin.schemas.sensors import SensorsSpec
from maxlin.schemas.series import ClimateKriging
from maxlin.schemas.series_blend import RegressionSpec
from maxlin.schemas.tides import TideSpec

S = TypeVar("S", bound=Schema)
Fields = dict[str, Any]

_NEW_NOISE = 1.5
"""A new station's witnesses are only its nearest, and not its best, so it follows them less closely."""
_LEAST_WITNESS_SHARE = 0.1
_DECIMALS = 6


def changed(part: S, change: Change) -> S:
    fields: Fields = {}
    for name, value in part:
        if isinstance(value, Schema):
            with in_field(name):
                fields[name] = changed(value, change)
        elif name in part.by_station and isinstance(value, np.ndarray) and value.ndim:
            if len(value) != len(change.context.network.points):
                raise mistake("wrong_length", "Give a row for each station, as the fit did.", name)
            fields[name] = change.rows(value)
    return part.model_copy(update=fields | _own_rule(part, change, fields))


@singledispatch
def _own_rule(part: Schema, change: Change, usual: Fields) -> Fields:
    """The fields that differ from the `usual` ones."""
    return {}


@_own_rule.register
def _of_model(model: ModelDocument, change: Change, usual: Fields) -> Fields:
    """On a line, neighbours that stay so keep their segment's norm, and others get the spatial one."""
    if not isinstance(model.dnorm, list):
        return {"grid": change.grid}
    before = pairwise(np.sort(model.network.points[:, 0]).tolist())
    norms = dict(zip(before, model.dnorm, strict=True))
    after = pairwise(np.sort(change.points[:, 0]).tolist())
    return {"grid": change.grid, "dnorm": [norms.get(ends, model.spatial_dnorm) for ends in after]}


@_own_rule.register
def _of_margins(margins: MarginsBase, change: Change, usual: Fields) -> Fields:
    context = change.context
    carried = margins.as_fields(context.network.margins, change.sites.parameters, context.model.sign)
    return {name: change.rows(getattr(margins, name), carried[name]) for name in carried.keys() & usual}


@_own_rule.register
def _of_trend(trend: TrendSpec, change: Change, usual: Fields) -> Fields:
    slopes = change.context.model.sign * change.sites.parameters[SLOPE]
    return {name: change.rows(trend.slope, slopes) for name in usual}


@_own_rule.register
def _of_tide(tide: TideSpec, change: Change, usual: Fields) -> Fields:
    """A new gauge gets the tide that is carried to its place, over its own zero."""
    margins = change.context.network.margins
    assert isinstance(margins, TidalMargins)
    carried = tide.fields_of(margins, change.sites.parameters, change.context.model.sign)
    old_datums = np.zeros(len(tide.means)) if tide.datums is None else tide.datums
    # A gauge that takes another's place is carried over that one's zero.
    replaced = station_at(change.context.network.points, change.new.points)
    carried["means"] = carried["means"] + np.where(replaced >= 0, old_datums[replaced], 0) - change.datums
    fields = {name: change.rows(getattr(tide, name), new) for name, new in carried.items()}
    if tide.datums is None and not change.datums.any():
        return fields
    return fields | {"datums": change.rows(old_datums, change.datums)}


@_own_rule.register
def _of_records(records: RecordsSpec, change: Change, usual: Fields) -> Fields:
    """A new station has read nothing yet."""
    old = records.build(len(change.context.network.points))
    added = len(change.new.points)
    return {
        "values": change.rows(old.values, np.full(added, np.nan)),
        "lengths": change.rows(old.lengths, np.zeros(added)),
        "times": records.times and [records.times[station] for station in change.kept] + [None] * added,
    }


@_own_rule.register
def _of_kriging(between: KrigingSpec | ClimateKriging, change: Change, usual: Fields) -> Fields:
    if not between.covariates:
        return {}
    pairs = zip(between.covariates.items(), change.sites.covariates, strict=True)
    return {"covariates": {name: change.rows(old, new) for (name, old), new in pairs}}


@_own_rule.register
def _of_uncertainty(errors: UncertaintySpec, change: Change, usual: Fields) -> Fields:
    """A new station has the errors of a gauge, and those with which its margins were carried to it."""
    count = len(change.context.network.points)
    location, log_scale, *_ = change.sites.sampling
    with_level = change.sites.growth * change.level_errors
    new = {
        "location": np.hypot(location, change.level_errors),
        "log_scale": np.sqrt(log_scale**2 + change.sites.log_scale_variance + with_level**2),
        "unchecked": change.level_errors,
    }
    old = {"unchecked": 0.0} | errors.document()
    return {name: change.rows(np.broadcast_to(old[name], count), new[name]) for name in new}


@_own_rule.register
def _of_regressions(view: RegressionSpec, change: Change, usual: Fields) -> Fields:
    network = change.context.network
    if len(change.kept) < len(network.points):
        change.context.budget.admit("joint_sites", len(network.points), "/remove")
    law = changed_stations.law_of_kept(view.law(len(network.points)), change.kept)
    memory = usual["memory"]
    if len(change.new.points):
        terrain = network.margins.carrier.covariates_as_axes
        assert terrain is not None
        stations = terrain.locate(network.points, terrain.values).points[change.kept]
        errors = change.level_errors_in_spreads
        law = changed_stations.law_with_new(
            law, view.field.build(), stations, terrain.locate(*change.new).points, errors
        )
        # A wrong usual level never fades, so it goes to the longest of the time scales.
        new = slice(len(change.kept), None)
        lasting = np.minimum(view.field.variance * errors**2 / law.deviations[0, new] ** 2, 1)
        memory[new] *= 1 - lasting[:, None]
        memory[new, -1] += lasting
    return {
        "means": law.means,
        "parents": law.parents,
        "coefficients": np.concatenate(law.coefficients, axis=1).round(_DECIMALS),
        "deviations": law.deviations.T,
        "memory": np.minimum(memory, 1),
    }


@_own_rule.register
def _of_sensors(sensors: SensorsSpec, change: Change, usual: Fields) -> Fields:
    """A station that lost witnesses is held to the others less closely, and a new one only loosely."""
    old = sensors.build(np.zeros(len(change.context.network.points))).witnesses
    witnesses, shares = changed_stations.changed_witnesses(old, change.kept, change.points)
    looser = np.append(
        np.maximum(shares, _LEAST_WITNESS_SHARE) ** -0.5, np.full(len(change.new.points), _NEW_NOISE)
    )
    unknown_level = np.pad(change.level_errors_in_spreads, (len(change.kept), 0))
    lines = {
        name: usual[name].model_copy(
            update={
                "noise": looser * usual[name].noise,
                "wander": np.hypot(looser * usual[name].wander, unknown_level),
            }
        )
        for name in {"course", "level"} & usual.keys()
    }
    return {"witnesses": witnesses.stations, "weights": witnesses.weights, **lines}
