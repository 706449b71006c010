"""/v1/interpolate, /v1/generator and /v1/mse: the paper's three answers from one set of weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from maxlin.compute.dnorms.base import draw_generator
from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.maxlinear import extrema, interpolation
from maxlin.compute.maxlinear.interpolation import Interpolation
from maxlin.compute.maxlinear.weights import Weigher
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import FEWER, Context
from maxlin.schemas.arrays import first
from maxlin.schemas.base import in_request, mistake
from maxlin.schemas.methods import Method
from maxlin.schemas.replies import GeneratorReply, InterpolateReply, MseReply, SegmentExtrema
from maxlin.schemas.requests import GeneratorRequest, InterpolateRequest, MseRequest, WeightsRequest

_IN_TABLES = ("mse", "mse_standard_error", "rate", "norm_standard_error")


def interpolate(request: InterpolateRequest, budget: Budget) -> InterpolateReply:
    context, include = Context.of(request.model, budget), request.include
    margins, many = context.network.margins, request.values.many
    at = context.places(request, len(request.values) * _numbers_each(context, include))
    readings = context.readings(request.values)
    with_mse = "mse" in include
    threshold = context.mse_threshold(request.threshold) if with_mse or request.threshold else None
    method, weigher = _weigher(context, request, at.embedded, ~np.isnan(readings), with_mse, threshold)
    segments = None
    if "extrema" in include:
        segments = _extrema(
            context, weigher, readings, many, lambda norms, row: extrema.value_extrema(norms, margins, row)
        )
    found = interpolation.interpolate(
        weigher, margins, margins.at(*at.embedded), readings, "weights" in include
    )
    assert found.readings is not None
    context.warnings.of_records(found.readings, context.model.grid)
    fields = _shared_fields(context, request, found, readings, many)
    values = found.values if many else found.values[0]
    columns: dict[str, Any] = {"value": values}
    if found.below_threshold is not None:
        columns["below_threshold"] = fields["below_threshold"] = found.below_threshold[
            slice(None) if many else 0
        ]
    layout = at.layout(columns | {k: fields[k] for k in _IN_TABLES if k in fields}, *["row"] * many)
    return InterpolateReply(
        values=values, method=method, extrema=segments, warnings=context.warnings, layout=layout, **fields
    )


def generator(request: GeneratorRequest, budget: Budget) -> GeneratorReply:
    context, given = Context.of(request.model, budget), request.generator
    if (given is None) == (request.count is None):
        detail = "Give either `generator`, its values at the stations, or `count` to draw that many."
        raise InvalidError("generator_or_count", "/generator", detail)
    count = request.count or len(given or ())
    at = context.places(request, count * _numbers_each(context, request.include), with_margins=False)
    if given is None:
        rows = _drawn_generator(context, count, request.seed)
    elif (wrong := (rows := context.rows(given, "generator")) < 0).any():
        with in_request("generator"):
            row, station = first(wrong)
            raise mistake(
                "out_of_range",
                "A generator is never negative. Give 0 or more.",
                *given.path(row, station, request.model.grid),
            )
    many = given is None or given.many
    method, weigher = _weigher(context, request, at.embedded, ~np.isnan(rows))
    segments = (
        _extrema(context, weigher, rows, many, extrema.generator_extrema)
        if "extrema" in request.include
        else None
    )
    found = interpolation.generator_paths(weigher, rows, "weights" in request.include)
    fields = _shared_fields(context, request, found, rows, many)
    paths = found.values if many else found.values[0]
    layout = at.layout({"path": paths} | {k: fields[k] for k in _IN_TABLES if k in fields}, *["row"] * many)
    drawn = rows if given is None else None
    return GeneratorReply(
        paths=paths,
        generator=drawn,
        method=method,
        extrema=segments,
        warnings=context.warnings,
        layout=layout,
        **fields,
    )


def mse(request: MseRequest, budget: Budget) -> MseReply:
    context = Context.of(request.model, budget)
    at, everyone = context.places(request, 1, with_margins=False), np.ones((1, len(context.network.points)))
    method, weigher = _weigher(
        context, request, at.embedded, everyone > 0, True, context.mse_threshold(request.threshold)
    )
    fields = _shared_fields(context, request, interpolation.describe_weights(weigher), everyone, many=False)
    return MseReply(method=method, warnings=context.warnings, layout=at.layout(fields), **fields)


def _numbers_each(context: Context, include: list[Any]) -> int:
    return 1 + ("mse" in include) + ("weights" in include) * len(context.network.points)


def _weigher(
    context: Context,
    request: WeightsRequest,
    places: Places,
    reporting: Bools,
    with_mse: bool = False,
    threshold: float | None = None,
) -> tuple[Method, Weigher]:
    dependence = context.network.dependence
    if with_mse:
        dependence.require_process("The MSE")
        context.warnings.if_blind_to_distance(context.network.dependence, "its MSE")
    method, scheme = schemes.resolve(request.method, context.network, context.budget, len(places.points))
    null = request.outside != "nearest"
    weigher = Weigher(
        dependence, scheme, places.points, schemes.divisor(method, context.model), with_mse, threshold, null
    )
    remedy = FEWER if scheme.width <= 3 else FEWER + " Kernel weights are far cheaper with 3 neighbours."
    context.budget.spend(costs.weights(weigher, context.network, reporting), "/at", remedy)
    return method, weigher


def _drawn_generator(context: Context, count: int, seed: int) -> Floats:
    dependence, stations = context.network.dependence, len(context.network.points)
    context.budget.hold(count * stations, "/count")
    context.budget.admit_joint(stations, "/model/grid/locations")
    families = (*dependence.segments, *dependence.families)
    context.budget.spend(
        max(costs.draws(f, stations, count) for f in families), "/count", "Draw fewer paths."
    )
    rng = np.random.default_rng(seed)
    return draw_generator(dependence.extremal_functions(rng), stations, count, rng)


def _extrema(
    context: Context,
    weigher: Weigher,
    rows: Floats,
    many: bool,
    find: Callable[[Dependence, Floats], extrema.Extrema],
) -> Any:
    norms = weigher.divisor
    if not weigher.scheme.by_segment or norms is None:
        raise InvalidError(
            "wrong_method", "/include", "Extrema belong to the segment method on a line. Leave them out here."
        )
    context.budget.hold(20 * rows.size, "/include")  # an object with six numbers weighs about this much
    context.budget.spend(costs.extremum_search(weigher, context.network, rows), "/include", FEWER)
    if context.model.margins.covariate_values and find is not extrema.generator_extrema:
        raise InvalidError(
            "covariates_missing",
            "/include",
            "Extrema need the margins all along the line, and these depend on covariates. Leave them out.",
        )
    found = [np.array(find(norms, row)) if np.isfinite(row).sum() > 1 else np.empty((6, 0)) for row in rows]
    if not all(np.isfinite(table).all() for table in found):
        context.warnings.add(
            "extrema_unknown", "Some extrema lie under the threshold, or beyond the margins, and are null."
        )
    names = extrema.Extrema._fields
    lists = [
        [SegmentExtrema(**dict(zip(names, one, strict=True))) for one in table.T.tolist()] for table in found
    ]
    return lists if many else lists[0]


def _shared_fields(
    context: Context, request: WeightsRequest, found: Interpolation, rows: Floats, many: bool
) -> dict[str, Any]:
    """The fields of a `WeightsReply` that apply, with the warnings that go with them."""
    explained = _warn_of_nulls(context, request, found, rows)
    fields = {"weights": found.weights}
    if found.rate is not None:
        fields["norm_standard_error"] = found.rate.error
        fields["rate"] = found.rate.value if found.has_own_rate else None
    if found.mse is not None:
        fields["mse"], fields["mse_standard_error"] = found.mse
        if found.mse.error is not None and (rough := found.mse.error > 0.005 * found.mse.value + 1e-9).any():
            context.warnings.add(
                "imprecise_mse", f"{rough.sum()} sampled MSEs may be off by over 1 %: see mse_standard_error."
            )
        if (undefined := ~np.isfinite(found.mse.value) & ~explained).any():
            why = "truth and prediction are independent there, or the threshold c is so low that ‖(c, c)‖ > 1"
            context.warnings.add("mse_undefined", f"The MSE is null at {undefined.sum()} places: {why}.")
    if found.below_threshold is not None and found.below_threshold.any():
        explained = explained | found.below_threshold
        message = (
            "values are null or a station's own reading: they lie under the threshold, or depend on a "
            "reading that does"
        )
        context.warnings.add(
            "below_threshold", f"{found.below_threshold.sum()} {message}. See below_threshold."
        )
    if not isinstance(request, MseRequest):
        context.warnings.if_not_finite(found.values, explained)
    return {name: array if many else array[0] for name, array in fields.items() if array is not None}


def _warn_of_nulls(context: Context, request: WeightsRequest, found: Interpolation, rows: Floats) -> Bools:
    """Warn of places without weights, and return the cells, [row][place], that may be null for that."""
    explained = np.isnan(rows).min(axis=1, keepdims=True)
    if found.outside.any():
        context.warnings.of_outside(request, found.outside)
        explained = explained | (found.outside & (request.outside != "nearest"))
    if found.unreached.any():
        explained = explained | found.unreached
        message = (
            "No station that reports has any weight there, so they are null. Widen the bandwidth, or the "
            "weights"
        )
        context.warnings.add(
            "no_station_in_reach",
            f"{found.unreached.sum()} places, first number {found.unreached.argmax()}: {message}.",
        )
    return np.asarray(explained)
