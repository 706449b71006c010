"""/v1/validate."""

from dataclasses import replace
from typing import Any

import numpy as np

from maxlin.compute.fitting import candidates
from maxlin.compute.numerics.arrays import Ints
from maxlin.compute.numerics.cycles import YEAR_DAYS
from maxlin.compute.validation import leave_one_out
from maxlin.compute.validation.scores import group_means
from maxlin.errors import InvalidError
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.fitting import fit
from maxlin.operations.forecasts import forecaster_for, law_used
from maxlin.operations.times import first_disorder, timed_rows
from maxlin.schemas.base import in_request, validated
from maxlin.schemas.fitting import FitRequest
from maxlin.schemas.grid import Readings
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.replies import Errors, Scores, StationScores, ValidateReply
from maxlin.schemas.requests import ValidateRequest
from maxlin.schemas.times import to_days

_FEWER = "Validate on fewer times, or on one region."
_MOST_SERIES_CASES = 30_000
"""A series has far more readings than its scores need."""


def validate(request: ValidateRequest, budget: Budget) -> ValidateReply:
    """Score a model, leaving out one station at a time."""
    context = Context.of(request.model, budget)
    held_out = None
    count = len(request.model.grid.locations)
    budget.admit("fit_stations", count, "/model/grid/locations")
    if request.holdout_years is not None:
        held_out = _held_out_rows(request, request.holdout_years)
        refitted = Context.of(_refitted(context, request, held_out), budget)
        context = replace(refitted, warnings=context.warnings)
    rows = timed_rows(context, Readings(request.history), request.times, "history")
    first = 0 if held_out is None else rows.of_given[-held_out]
    history = rows.readings[first:]
    times = rows.times[first:]
    network = context.network
    scheme = schemes.of_model(context.model, budget)
    forecaster = forecaster_for(context, request, history, times, scheme)
    cases = leave_one_out.scored_cases(forecaster.evidence)
    if not len(cases.rows):
        detail = "No time has readings at two stations, with one over its threshold if there is one."
        raise InvalidError("too_little_data", "/history", f"{detail} Add some.")
    if network.margins.complete and len(cases.rows) > _MOST_SERIES_CASES:
        fact = f"A random {_MOST_SERIES_CASES:,} of the {len(cases.rows):,} readings were scored."
        context.warnings.add("readings_sampled", fact)
        cases = cases.take(
            np.sort(np.random.default_rng(request.seed).permutation(len(cases.rows))[:_MOST_SERIES_CASES])
        )
    budget.spend(costs.validation(forecaster, scheme, len(cases.rows)), "/history", _FEWER)

    has_process = network.dependence.has_process
    if not has_process:
        effect = "so the stated MSE and the forecast's scores are null"
        context.warnings.add("bivariate_family", f"This family only describes the stations, {effect}.")
    outcomes = leave_one_out.validate(
        forecaster,
        scheme,
        cases,
        context.mse_threshold(request.threshold),
        context.model.orientation,
        budget.progress,
    )
    for terms in outcomes.by_method.values():
        terms |= {name: request.model.sign * terms[name] for name in ("bias", "top_bias")}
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
        held_out_rows=held_out,
        method=law_used(forecaster) if has_process else None,
        warnings=context.warnings,
    )


def _held_out_rows(request: ValidateRequest, years: float) -> int:
    """How many of the history's last rows lie within so many years of its end."""
    step = request.model.step_days
    rows = len(request.history)
    if isinstance(request.times, list):
        with in_request("times"):
            days = to_days(request.times)
        if disorder := first_disorder(request.times, days):
            raise disorder
    elif step is None or request.model.recurrence:
        raise InvalidError("times_missing", "/times", "To hold out years, give a time for each row.")
    else:
        days = step * np.arange(rows)
    held_out = int((days > days[-1] - years * YEAR_DAYS + (step or 0) / 2).sum())
    if not 0 < held_out <= rows - 3:
        detail = f"This holds out {held_out} of the {rows} rows. Leave some to score, and at least 3 to fit."
        raise InvalidError("too_little_data", "/holdout_years", detail)
    return held_out


def _refitted(context: Context, request: ValidateRequest, held_out: int) -> ModelDocument:
    """A model with the same options and covariates, fitted without the last rows."""
    model = request.model
    data = {
        "grid": model.grid,
        "history": request.history[:-held_out],
        "times": request.times[:-held_out] if isinstance(request.times, list) else None,
        "covariates": model.margins.covariate_values or None,
    }
    options = _guessed_options(context) if model.options is None else dict(model.options)
    return fit(validated(FitRequest, data | options), context.budget).model


def _guessed_options(context: Context) -> dict[str, Any]:
    """For a model that does not hold its fit's options: those that its parts reveal."""
    model = context.model
    fact = "This model does not hold the options of its fit, so only its families and its sign were repeated."
    context.warnings.add("options_unknown", f"{fact} If it had other options, fit it again.")
    by_segment = isinstance(model.dnorm, list)
    family = (model.dnorm[0] if isinstance(model.dnorm, list) else model.dnorm).family
    fittable = candidates.BY_SEGMENT if by_segment else candidates.SPATIAL
    return {
        "margins": model.margins.family,
        "process": model.process,
        "family": family if family in fittable else "auto",
        "extremes": model.extremes or "maxima",
    }


def _scores(outcomes: leave_one_out.Outcomes, groups: Ints, count: int) -> list[dict[str, Any]]:
    """The fields of `Scores` for each of `count` groups of cases."""
    by_method = {name: group_means(terms, groups, count) for name, terms in outcomes.by_method.items()}
    sizes = np.bincount(groups, minlength=count).tolist()
    return [
        {"count": sizes[i], **mse, **{name: Errors(**means[i]) for name, means in by_method.items()}}
        for i, mse in enumerate(group_means(outcomes.mse, groups, count))
    ]
