"""/v1/simulate."""

from dataclasses import replace

import numpy as np

from maxlin.compute.dnorms.base import DNorm
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.margins.laws import RATE
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Places, spacing
from maxlin.compute.simulation import fields, many_sites, unconditional
from maxlin.errors import InvalidError
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.forecasts import forecaster_for, law_used
from maxlin.operations.times import row_times, time_stated, timed_rows, year_asked
from maxlin.schemas.replies import SimulateReply, SimulationUsed
from maxlin.schemas.requests import SimulateRequest
from maxlin.schemas.times import is_year

_FEWER = "Draw fewer fields, or at fewer places."
_APPROXIMATION = (
    "In the Gaussian process behind the storms, each place depends directly on its "
    f"{many_sites.PARENTS} nearest "
    f"earlier places only, and all storms are mixed from one stock of {many_sites.STOCK:,} paths."
)


def simulate(request: SimulateRequest, budget: Budget) -> SimulateReply:
    """Draw whole fields, free or through readings."""
    context = Context.of(request.model, budget)
    given = request.values
    family = context.network.dependence.process("Simulation")
    at = context.places(request, request.count * (1 if given is None else len(given)))
    places = at.embedded
    rng = np.random.default_rng(request.seed)
    many = given is not None and given.many
    if (request.times if given is None else request.time) is not None:
        detail = "`times` goes with `values`, and `time` without them. Use the other one."
        raise InvalidError("unused_field", "/times" if given is None else "/time", detail)
    if given is None:
        values, method = _unconditional(context, family, places, request, rng)
        empty = np.zeros(1, bool)
        blend = request.model.blend
        if blend is not None and blend.floor is not None and request.law == "auto":
            values = np.maximum(values, blend.floor)
        values = context.as_answers(values)
    else:
        readings, times, *_ = timed_rows(context, given, request.times).for_each_given()
        values, method = _conditional(context, request, family, places, readings, times, rng)
        values = context.as_answers(values, context.floors(readings)[:, None, None])
        values = values if many else values[0]
        empty = np.isnan(readings).min(axis=1)
    empty = empty.reshape(-1, *[1] * (values.ndim - 1))
    if context.network.margins.censors or context.network.margins.pareto:
        values[~np.isfinite(values)] = np.nan
        if (under := np.isnan(values) & ~empty).any():
            message = f"{under.sum()} values are null: they fell under the tail that the model describes."
            context.warnings.add("below_threshold", message)
    else:
        context.warnings.if_not_finite(values, empty)
    _warn_of_speckle(context, family, places.points)
    layout = at.layout({"value": values}, *["row"] * many, "draw")
    return SimulateReply(
        values=values,
        time=None if given is not None else time_stated(request.model, request.time),
        method=method,
        warnings=context.warnings,
        layout=layout,
    )


def _warn_of_speckle(context: Context, family: DNorm, points: Floats) -> None:
    """On a fine raster, most of the difference between neighbouring places can be the nugget."""
    if (nugget := getattr(family, "nugget", 0)) and isinstance(family, GaussianFamily) and len(points) > 100:
        between_neighbours = family.kernel(np.zeros((1, 1)), np.full((1, 1), spacing(points)))[0]
        if 2 * nugget > between_neighbours:
            fact = (
                "The model has a nugget, a part of each value that no neighbour shares, so fields look "
                "speckled."
            )
            context.warnings.add(
                "speckled_fields", f"{fact} For continuous fields, fit with `nugget` set to 0."
            )


def _admit(budget: Budget, family: DNorm, stations: int, places: int, approximate: bool) -> None:
    """Exact draws need a matrix of all the sites, and approximate ones only one of the stations."""
    if isinstance(family, GaussianFamily):
        budget.admit("joint_sites", stations + places * (not approximate), "/at")
        budget.admit("joint_sites", places, "/at", times=10)


def _unconditional(
    context: Context, family: DNorm, places: Places, request: SimulateRequest, rng: np.random.Generator
) -> tuple[Floats, SimulationUsed]:
    margins = context.network.margins.in_year_of(year_asked(context, request.time))
    count = request.count
    # A year alone says where the trend stands, but not the season.
    time = row_times(
        context, None if request.time and is_year(request.time) else request.time, 1, field="time"
    )
    sites = len(np.unique(places.points, axis=0))
    approximate = not margins.pareto and unconditional.is_approximate(family, sites)
    _admit(context.budget, family, 0, sites, approximate)
    context.budget.spend(costs.free_fields(family, sites, count, margins.pareto), "/count", _FEWER)
    values, theta = fields.free_fields(
        replace(context.network, margins=margins), family, places, time, count, rng
    )
    if theta is None or theta.error is None:
        return values, SimulationUsed(
            name="extremal_functions",
            exact=not (margins.complete or approximate),
            approximation=_APPROXIMATION if approximate else None,
        )
    too_wide = margins.censors and bool(margins.parameters[RATE].max() * theta.value[0] > 1)
    if too_wide:
        fact = f"These places act like {theta.value[0]:.1f} independent ones, so a Pareto process has its"
        fact += f" margins only at exceedance probabilities under {1 / theta.value[0]:.3g}."
        context.warnings.add("rate_too_high", f"{fact} Raise the threshold, or take a smaller region.")
    return values, SimulationUsed(
        name="pareto",
        exact=not too_wide,
        extremal_coefficient=float(theta.value[0]),
        extremal_coefficient_standard_error=float(theta.error[0]),
    )


def _conditional(
    context: Context,
    request: SimulateRequest,
    family: DNorm,
    places: Places,
    readings: Floats,
    times: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, SimulationUsed]:
    forecaster = forecaster_for(
        context, request, readings, times, schemes.of_model(context.model, context.budget)
    )
    each = costs.forecasts(forecaster, places.points, len(places.points))
    context.budget.spend(len(readings) * each, "/values", _FEWER)
    jobs = []
    for row in range(len(readings)):
        jobs.append(
            fields.ConditionalFields(forecaster.of_rows(slice(row, row + 1)), family, places, request.count)
        )
        _admit(context.budget, family, *jobs[-1].size[:2], jobs[-1].approximate)
        context.budget.spend(costs.conditional_fields(family, *jobs[-1].size), "/count", _FEWER)
    values = np.array([job.draw(rng) for job in jobs])
    by_storms = all(job.by_storms for job in jobs)
    forecast = None if by_storms and not jobs[0].recalibrated else law_used(forecaster)
    approximate = any(job.approximate for job in jobs)
    exact = (
        forecast is None
        and not approximate
        and not context.network.margins.complete
        and bool((np.isfinite(readings).sum(axis=1) == 1).all())
    )
    return values, SimulationUsed(
        name="conditional_storms" if by_storms else "coupled_forecasts",
        exact=exact,
        approximation=_APPROXIMATION if approximate else None,
        forecast=forecast,
    )
