"""/v1/validate."""

from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Ints
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.validation import leave_one_out
from maxlin.compute.validation.scores import group_means
from maxlin.errors import InvalidError
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.forecasts import forecaster_for, law_used
from maxlin.schemas.grid import Readings
from maxlin.schemas.replies import Errors, Scores, StationScores, ValidateReply
from maxlin.schemas.requests import ValidateRequest

_FEWER = "Validate on fewer times, or on one region."


def validate(request: ValidateRequest, budget: Budget) -> ValidateReply:
    """Score a model, leaving out one station at a time."""
    context = Context.of(request.model, budget)
    network, count = context.network, len(request.model.grid.locations)
    budget.admit("fit_stations", count, "/model/grid/locations")
    history = context.readings(Readings(request.history), "history")
    scheme = schemes.resolve(None, context.network, context.budget)[1]
    forecaster = forecaster_for(context, request, history, scheme)
    cases = len(leave_one_out.scored_cases(forecaster.evidence).rows)
    if not cases:
        detail = (
            "No time has readings at two stations, with one over its threshold if there is one. Add some."
        )
        raise InvalidError("too_little_data", "/history", detail)
    budget.spend(costs.validation(forecaster, scheme, cases), "/history", _FEWER)

    has_process = network.dependence.has_process
    if not has_process:
        effect = "so the stated MSE and the forecast's scores are null"
        context.warnings.add("bivariate_family", f"This family only describes the stations, {effect}.")
    covariates = list(request.model.margins.covariate_values.values())
    places = Places(network.points, np.column_stack(covariates) if covariates else None)
    outcomes = leave_one_out.validate(
        forecaster, scheme, places, context.mse_threshold(request.threshold), budget.progress
    )
    by_station = _scores(outcomes, outcomes.stations, count)
    idle = np.bincount(outcomes.stations, minlength=count) == 0
    if idle.any():
        message = f"Nothing could be predicted at the stations {request.model.grid.names(idle)}."
        context.warnings.add("station_not_scored", message)
    return ValidateReply(
        overall=Scores(**_scores(outcomes, 0 * outcomes.stations, 1)[0]),
        stations=[
            StationScores(station=request.model.grid.name(i), **one) for i, one in enumerate(by_station)
        ],
        method=law_used(forecaster) if has_process else None,
        warnings=context.warnings,
    )


def _scores(outcomes: leave_one_out.Outcomes, groups: Ints, count: int) -> list[dict[str, Any]]:
    """The fields of `Scores` for each of `count` groups of cases."""
    by_method = {name: group_means(terms, groups, count) for name, terms in outcomes.by_method.items()}
    sizes = np.bincount(groups, minlength=count).tolist()
    return [
        {"count": sizes[i], **mse, **{name: Errors(**means[i]) for name, means in by_method.items()}}
        for i, mse in enumerate(group_means(outcomes.mse, groups, count))
    ]
