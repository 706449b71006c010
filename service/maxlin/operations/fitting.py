"""/v1/fit."""

from typing import Any

import numpy as np

from maxlin.compute.fitting.margins import MarginModel, gpd_thresholds
from maxlin.compute.fitting.recipe import DependencePlan, FittedModel, fit_model
from maxlin.compute.fitting.series_recipe import FittedSeries, History, fit_series
from maxlin.compute.margins.laws import Margins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError
from maxlin.operations import costs, fit_checks, model_documents, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.times import first_disorder, series_days
from maxlin.schemas.base import in_request, validated
from maxlin.schemas.fitting import (
    CandidateFit,
    CoefficientBin,
    Diagnostics,
    FitReply,
    FitRequest,
    MarginDiagnostics,
    Trend,
)
from maxlin.schemas.grid import Readings
from maxlin.schemas.margins import per_station
from maxlin.schemas.model import Model
from maxlin.schemas.times import step_days, usual_step

_SMALLER = "Fit fewer stations or times, reduce the series with `block`, or name one family."
_KNOWN_MARGINS = ("standard", "unit_frechet")


def fit(request: FitRequest, budget: Budget) -> FitReply:
    """Fit a model to a station history."""
    grid, history = request.grid, request.history
    budget.admit("fit_stations", len(grid.locations), "/grid/locations")
    with in_request("grid"):
        space, points = grid.embed()
    step = usual_step(request.times, history)
    raw = step is not None and step_days(step) <= 1
    family = _margins_family(request, raw)
    process = request.process or ("generalized_pareto" if family in ("gpd", "series") else "max_stable")
    pareto, known = process == "generalized_pareto", family in _KNOWN_MARGINS
    fit_checks.refuse_unfit(request, family, raw)
    by_ranks = (request.dependence_margins or ("fitted" if known else "ranks")) == "ranks"
    plan = DependencePlan(
        space, points, grid.all_names, request.family, request.nugget, by_ranks, family == "series"
    )
    document: dict[str, Any] = {
        "format": 1 if step is None else 2,
        "quantity": request.quantity,
        "step": step,
    }
    document |= {"process": process, "grid": grid, "margins": {"family": family}}

    def scheme_for(network: Network) -> Scheme:
        return schemes.resolve(None, network, budget)[1]

    fitted: FittedModel | FittedSeries
    if family == "series":
        budget.spend(costs.series_fit(*history.shape), "/history", "Fit fewer stations or years.")
        fitted = fit_series(
            _series(request, step_days(str(step))), plan, scheme_for, request.calibrate, budget.progress
        )
        document |= model_documents.series_fields(request, fitted)
    else:
        seconds = costs.fit(len(history), len(points), len(plan.spatial_families), pareto or family == "gpd")
        budget.spend(seconds, "/history", _SMALLER)
        margins = (
            _known_margins(document, history) if known else _margin_model(request, family, points, pareto)
        )
        fitted = fit_model(history, margins, plan, scheme_for if request.calibrate else None, budget.progress)
        document |= model_documents.maxima_fields(request, fitted)
    model = _as_model(document | model_documents.dependence_fields(request, fitted.dependence))
    found = _diagnostics(request, fitted)
    return FitReply(model=model, diagnostics=found, warnings=fit_checks.warnings(request, found, fitted, raw))


def _margins_family(request: FitRequest, raw: bool) -> str:
    """The margins that were asked for, or else those that suit the history and the other options."""
    if request.margins.family is not None:
        return request.margins.family
    if raw and request.process is None and request.margins.estimator == "pooled":
        return "series"
    return "gpd" if request.process == "generalized_pareto" else "gev"


def _covariates(request: FitRequest) -> Floats:
    count = len(request.grid.locations)
    with in_request("covariates"):
        return per_station(request.covariates, count).T if request.covariates else np.empty((count, 0))


def _series(request: FitRequest, step: float) -> History:
    days = series_days(request.times or [])
    if disorder := first_disorder(request.times or [], days):
        raise disorder
    return History(request.history, days, step, _covariates(request))


def _known_margins(document: dict[str, Any], history: Floats) -> Margins:
    """Margins that need no fit, after a check that they allow every reading."""
    context = Context.of(validated(Model, document | {"dnorm": {"family": "independence"}}), Budget())
    context.readings(Readings(history), "history")
    return context.network.margins


def _margin_model(request: FitRequest, family: str, points: Floats, pareto: bool) -> MarginModel:
    options, count = request.margins, len(points)
    covariates = _covariates(request) if request.covariates else None
    thresholds = gpd_thresholds(request.history, options.quantile) if family == "gpd" else None
    if options.threshold is not None:
        with in_request("margins"):
            thresholds = np.broadcast_to(per_station({"threshold": options.threshold}, count)[0], count)
    shape = 0.0 if family == "gumbel" else None
    return MarginModel(points, covariates, pareto, options.estimator == "pooled", thresholds, shape)


def _as_model(document: dict[str, Any]) -> Model:
    try:
        return Context.of(validated(Model, document), Budget()).model
    except InvalidError as error:
        detail = f"This history gives no usable estimate for {error.faults[0].pointer}."
        raise InvalidError(
            "fit_failed", "/history", f"{detail} Look for wrong readings, or rescale them."
        ) from None


def _diagnostics(request: FitRequest, fitted: FittedModel | FittedSeries) -> Diagnostics:
    found, margins = fitted.dependence, None
    summaries = {
        name: CandidateFit(**fit._asdict() | {"family": name}) for name, fit in found.candidates.items()
    }
    tau, p_value = fitted.trend
    if isinstance(fitted, FittedModel) and fitted.margin_fit is not None:
        margins = MarginDiagnostics(
            estimator=request.margins.estimator,
            loglik=fitted.margin_fit.at_site.loglik,
            readings=np.isfinite(request.history).sum(axis=0).tolist(),
        )
    return Diagnostics(
        **dict(summaries[found.chosen]),
        criterion="clic" if len(summaries) > 1 else "requested",
        candidates=list(summaries.values()),
        segment_standard_errors=found.segments and found.segments[1],
        pairs=found.pairs,
        extremal_coefficients=[
            CoefficientBin(distance=d, pairs=int(n), empirical=e, fitted=f)
            for d, n, e, f in zip(*found.coefficients, strict=True)
        ],
        margins=margins,
        trend=Trend(kendall_tau=tau, p_value=p_value),
    )
