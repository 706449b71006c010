"""/v1/validate."""

from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Ints
from maxlin.compute.numerics.geometry import Places
from maxlin.compute.validation import leave_one_out
from maxlin.errors import InvalidError
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.forecasts import forecaster_for, law_used
from maxlin.operations.setup import Setup
from maxlin.schemas.grid import Readings
from maxlin.schemas.replies import Errors, Scores, StationScores, ValidateReply
from maxlin.schemas.requests import ValidateRequest

_FEWER = "Validate on fewer times, or on one region."


def validate(request: ValidateRequest, budget: Budget) -> ValidateReply:
    setup = Setup(request.model, budget)
    network, count = setup.network, len(request.model.grid.locations)
    budget.admit_fitted(count, "/model/grid/locations")
    history = setup.readings(Readings(request.history), "history")
    forecaster = forecaster_for(setup, request, history)
    cases = len(leave_one_out.scored_cases(forecaster)[0])
    if not cases:
        detail = (
            "No time has readings at two stations, with one over its threshold if there is one. Add some."
        )
        raise InvalidError("too_little_data", "/history", detail)
    budget.spend(costs.validation(forecaster, cases), "/history", _FEWER)

    has_process = network.dependence.has_process
    if not has_process:
        setup.warn(
            "bivariate_family",
            "This family only describes the stations, so the stated MSE and the forecast's scores are null.",
        )
    covariates = list(request.model.margins.covariate_values.values())
    places = Places(network.points, np.column_stack(covariates) if covariates else None)
    outcomes = leave_one_out.validate(
        forecaster, places, setup.mse_threshold(request.threshold), budget.progress
    )
    by_station = _scores(outcomes, outcomes.stations, count)
    idle = np.bincount(outcomes.stations, minlength=count) == 0
    if idle.any():
        setup.warn(
            "station_not_scored",
            f"Nothing could be predicted at the stations {request.model.grid.names(idle)}.",
        )
    return ValidateReply(
        overall=Scores(**_scores(outcomes, 0 * outcomes.stations, 1)[0]),
        stations=[
            StationScores(station=request.model.grid.name(i), **one) for i, one in enumerate(by_station)
        ],
        method=law_used(forecaster) if has_process else None,
        warnings=setup.notes,
    )


def _scores(outcomes: leave_one_out.Outcomes, groups: Ints, count: int) -> list[dict[str, Any]]:
    columns: dict[str, list[Any]] = {
        "count": np.bincount(groups, minlength=count).tolist(),
        "mse_stated": leave_one_out.means(outcomes.stated_mse, groups, count).tolist(),
        "mse_seen": leave_one_out.means(outcomes.squared_error, groups, count).tolist(),
    }
    for method, figures in outcomes.figures.items():
        means = {name: leave_one_out.means(values, groups, count) for name, values in figures.items()}
        means["rmse"] = np.sqrt(means["rmse"])
        columns[method] = [
            Errors(**{name: float(mean[i]) for name, mean in means.items()}) for i in range(count)
        ]
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]
