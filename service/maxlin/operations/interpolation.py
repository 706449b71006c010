"""/v1/interpolate, /v1/generator and /v1/mse: the paper's three answers from one set of weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from maxlin.compute.dnorms.base import draw_generator
from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.maxlinear import extrema, interpolation
from maxlin.compute.maxlinear.interpolation import Interpolation
from maxlin.compute.maxlinear.weights import Weigher
from maxlin.compute.numerics.arrays import Bools, Floats, has_any
from maxlin.compute.numerics.geometry import Places
from maxlin.errors import InvalidError
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.setup import FEWER, Setup
from maxlin.schemas.arrays import first
from maxlin.schemas.base import Under, mistake
from maxlin.schemas.methods import Method
from maxlin.schemas.replies import GeneratorReply, InterpolateReply, MseReply, SegmentExtrema
from maxlin.schemas.requests import GeneratorRequest, InterpolateRequest, MseRequest, WeightsRequest

_IN_TABLES = ("mse", "mse_standard_error", "rate", "norm_standard_error")


def interpolate(request: InterpolateRequest, budget: Budget) -> InterpolateReply:
    setup, include = Setup(request.model, budget), request.include
    margins, many = setup.network.margins, request.values.many
    places = setup.places(request, len(request.values) * _numbers_each(setup, include))
    readings = setup.readings(request.values)
    with_mse = "mse" in include
    threshold = setup.mse_threshold(request.threshold) if with_mse or request.threshold else None
    method, weigher = _weigher(setup, request, places, ~np.isnan(readings), with_mse, threshold)
    segments = None
    if "extrema" in include:
        segments = _extrema(
            setup, weigher, readings, many, lambda norms, row: extrema.value_extrema(norms, margins, row)
        )
    found = interpolation.interpolate(weigher, margins, margins.at(*places), readings, "weights" in include)
    assert found.readings is not None
    setup.warn_of_records(found.readings)
    fields = _shared_fields(setup, request, found, readings, many)
    values = found.values if many else found.values[0]
    columns: dict[str, Any] = {"value": values}
    if found.below_threshold is not None:
        columns["below_threshold"] = fields["below_threshold"] = found.below_threshold[
            slice(None) if many else 0
        ]
    layout = setup.layout(columns | {k: fields[k] for k in _IN_TABLES if k in fields}, *["row"] * many)
    return InterpolateReply(
        values=values, method=method, extrema=segments, warnings=setup.notes, layout=layout, **fields
    )


def generator(request: GeneratorRequest, budget: Budget) -> GeneratorReply:
    setup, given = Setup(request.model, budget), request.generator
    if (given is None) == (request.count is None):
        detail = "Give either `generator`, its values at the stations, or `count` to draw that many."
        raise InvalidError("generator_or_count", "/generator", detail)
    count = request.count or len(given or ())
    places = setup.places(request, count * _numbers_each(setup, request.include), with_margins=False)
    if given is None:
        rows = _drawn_generator(setup, count, request.seed)
    elif (wrong := (rows := setup.rows(given, "generator")) < 0).any():
        with Under("generator"):
            row, station = first(wrong)
            raise mistake(
                "out_of_range",
                "A generator is never negative. Give 0 or more.",
                *given.path(row, station, request.model.grid),
            )
    many = given is None or given.many
    method, weigher = _weigher(setup, request, places, ~np.isnan(rows))
    segments = (
        _extrema(setup, weigher, rows, many, extrema.generator_extrema)
        if "extrema" in request.include
        else None
    )
    found = interpolation.generator_paths(weigher, rows, "weights" in request.include)
    fields = _shared_fields(setup, request, found, rows, many)
    paths = found.values if many else found.values[0]
    layout = setup.layout(
        {"path": paths} | {k: fields[k] for k in _IN_TABLES if k in fields}, *["row"] * many
    )
    drawn = rows if given is None else None
    return GeneratorReply(
        paths=paths,
        generator=drawn,
        method=method,
        extrema=segments,
        warnings=setup.notes,
        layout=layout,
        **fields,
    )


def mse(request: MseRequest, budget: Budget) -> MseReply:
    setup = Setup(request.model, budget)
    places, everyone = setup.places(request, 1, with_margins=False), np.ones((1, len(setup.network.points)))
    method, weigher = _weigher(
        setup, request, places, everyone > 0, True, setup.mse_threshold(request.threshold)
    )
    fields = _shared_fields(setup, request, interpolation.describe_weights(weigher), everyone, many=False)
    return MseReply(method=method, warnings=setup.notes, layout=setup.layout(fields), **fields)


def _numbers_each(setup: Setup, include: list[Any]) -> int:
    return 1 + ("mse" in include) + ("weights" in include) * len(setup.network.points)


def _weigher(
    setup: Setup,
    request: WeightsRequest,
    places: Places,
    reporting: Bools,
    with_mse: bool = False,
    threshold: float | None = None,
) -> tuple[Method, Weigher]:
    dependence = setup.network.dependence
    if with_mse:
        dependence.require_process("The MSE")
        setup.warn_if_blind_to_distance("its MSE")
    method, scheme = setup.scheme(request.method, len(places.points))
    null = request.outside != "nearest"
    weigher = Weigher(dependence, scheme, places.points, setup.divisor(method), with_mse, threshold, null)
    remedy = FEWER if scheme.width <= 3 else FEWER + " Kernel weights are far cheaper with 3 neighbours."
    setup.budget.spend(costs.weights(weigher, setup.network, reporting), "/at", remedy)
    return method, weigher


def _drawn_generator(setup: Setup, count: int, seed: int) -> Floats:
    dependence, stations = setup.network.dependence, len(setup.network.points)
    setup.budget.hold(count * stations, "/count")
    setup.budget.admit_joint(stations, "/model/grid/locations")
    families = (*dependence.segments, *dependence.families)
    setup.budget.spend(max(costs.draws(f, stations, count) for f in families), "/count", "Draw fewer paths.")
    rng = np.random.default_rng(seed)
    return draw_generator(dependence.extremal_functions(rng), stations, count, rng)


def _extrema(
    setup: Setup,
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
    setup.budget.hold(20 * rows.size, "/include")  # an object with six numbers weighs about this much
    setup.budget.spend(costs.extremum_search(weigher, setup.network, rows), "/include", FEWER)
    if setup.model.margins.covariate_values and find is not extrema.generator_extrema:
        raise InvalidError(
            "covariates_missing",
            "/include",
            "Extrema need the margins all along the line, and these depend on covariates. Leave them out.",
        )
    found = [np.array(find(norms, row)) if np.isfinite(row).sum() > 1 else np.empty((6, 0)) for row in rows]
    if not all(np.isfinite(table).all() for table in found):
        setup.warn(
            "extrema_unknown", "Some extrema lie under the threshold, or beyond the margins, and are null."
        )
    names = extrema.Extrema._fields
    lists = [
        [SegmentExtrema(**dict(zip(names, one, strict=True))) for one in table.T.tolist()] for table in found
    ]
    return lists if many else lists[0]


def _shared_fields(
    setup: Setup, request: WeightsRequest, found: Interpolation, rows: Floats, many: bool
) -> dict[str, Any]:
    """The fields of a `WeightsReply` that apply, with the warnings that go with them."""
    explained = _warn_of_nulls(setup, request, found, rows)
    fields = {"weights": found.weights}
    if found.rate is not None:
        fields["norm_standard_error"] = found.rate.error
        fields["rate"] = found.rate.value if found.has_own_rate else None
    if found.mse is not None:
        fields["mse"], fields["mse_standard_error"] = found.mse
        if found.mse.error is not None and (rough := found.mse.error > 0.005 * found.mse.value + 1e-9).any():
            setup.warn(
                "imprecise_mse", f"{rough.sum()} sampled MSEs may be off by over 1 %: see mse_standard_error."
            )
        if (undefined := ~np.isfinite(found.mse.value) & ~explained).any():
            why = "truth and prediction are independent there, or the threshold c is so low that ‖(c, c)‖ > 1"
            setup.warn("mse_undefined", f"The MSE is null at {undefined.sum()} places: {why}.")
    if found.below_threshold is not None and found.below_threshold.any():
        explained = explained | found.below_threshold
        message = (
            "values are null or a station's own reading: they lie under the threshold, or depend on a "
            "reading that does"
        )
        setup.warn("below_threshold", f"{found.below_threshold.sum()} {message}. See below_threshold.")
    if not isinstance(request, MseRequest):
        setup.warn_if_not_finite(found.values, explained)
    return {name: array if many else array[0] for name, array in fields.items() if array is not None}


def _warn_of_nulls(setup: Setup, request: WeightsRequest, found: Interpolation, rows: Floats) -> Bools:
    """Returns the cells, [row][place], that may be null for want of weights."""
    explained = np.isnan(rows).min(axis=1, keepdims=True)
    if has_any(found.outside):
        explained = explained | (found.outside & warn_of_outside(setup, request, found.outside))
    if has_any(found.unreached):
        explained = explained | found.unreached
        message = (
            "No station that reports has any weight there, so they are null. Widen the bandwidth, or the "
            "weights"
        )
        setup.warn(
            "no_station_in_reach",
            f"{found.unreached.sum()} places, first number {found.unreached.argmax()}: {message}.",
        )
    return np.asarray(explained)


def warn_of_outside(setup: Setup, request: WeightsRequest, outside: Bools) -> bool:
    """Does what the request says about places outside the hull, and tells whether they are null."""
    where = (
        f"{outside.sum()} of the places, first number {outside.argmax()}, lie outside the stations that "
        "report."
    )
    if request.outside == "error":
        pointer = f"/at/{outside.argmax()}" if isinstance(request.at, np.ndarray) else "/at"
        raise InvalidError(
            "outside_hull", pointer, f"{where} Remove them, or set outside to nearest or null."
        )
    null = request.outside != "nearest"
    setup.warn(
        "outside_hull",
        f"{where} They {'are null' if null else 'take the weights of the nearest point within'}.",
    )
    return null
