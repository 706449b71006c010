"""/v1/fit."""

from typing import Any

import numpy as np

from maxlin.compute.fitting.margins import MarginModel, gpd_thresholds
from maxlin.compute.fitting.recipe import DependencePlan, FittedModel, fit_model
from maxlin.compute.fitting.series_margins import varies_by_ratios
from maxlin.compute.fitting.series_recipe import FittedSeries, History, fit_series
from maxlin.compute.margins.laws import Margins
from maxlin.compute.margins.orientation import Orientation
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError
from maxlin.operations import costs, fit_checks, fit_reports, histories, model_documents, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.times import first_disorder, series_days
from maxlin.operations.warnings import Warnings
from maxlin.schemas.base import in_request, validated
from maxlin.schemas.fitting import FitReply, FitRequest
from maxlin.schemas.grid import Readings
from maxlin.schemas.margins import per_station
from maxlin.schemas.methods import LocalMethod
from maxlin.schemas.model import FORMATS, ModelDocument
from maxlin.schemas.times import Label, step_days, usual_step

_SMALLER = "Fit fewer stations or times, reduce the series with `block`, or name one family."
_KNOWN_MARGINS = ("standard", "unit_frechet")


def fit(request: FitRequest, budget: Budget) -> FitReply:
    """Fit a model to a station history."""
    grid = request.grid
    warnings = Warnings()
    budget.admit("fit_stations", len(grid.locations), "/grid/locations")
    with in_request("grid"):
        space, points = grid.embed()
    request, days = histories.by_year_if_annual(request, warnings)
    step = usual_step(days, request.history)
    raw = step is not None and step_days(step) <= 1
    if raw and days is not None:
        request, days = histories.on_steps(request, days, step_days(str(step)), warnings)
    family = _margins_family(request, raw)
    process = request.process or ("generalized_pareto" if family in ("gpd", "series") else "max_stable")
    pareto = process == "generalized_pareto"
    known = family in _KNOWN_MARGINS
    fit_checks.refuse_unfit(request, family, raw)
    by_ranks = (request.dependence_margins or ("fitted" if known else "ranks")) == "ranks"
    plan = DependencePlan(
        space, points, grid.all_names, request.family, request.nugget, by_ranks, family == "series"
    )
    if family == "series":
        budget.spend(costs.series_fit(*request.history.shape), "/history", "Fit fewer stations or years.")
    else:
        seconds = costs.fit(
            len(request.history), len(points), len(plan.spatial_families), pareto or family == "gpd"
        )
        budget.spend(seconds, "/history", _SMALLER)
    warnings.if_misplaced(grid)
    sent = request.history
    if not known:
        request = histories.screened(request, space, points, not raw and family != "gpd", warnings)
        fit_checks.refuse_unfit(request, family, raw)
    method = LocalMethod(name="local") if grid.dimension > 1 else None
    last = histories.last_time(request, days)
    document = _general_fields(request, last, known) | {"step": step, "process": process, "method": method}
    document["options"] = request.with_margins(family)
    orientation = _orientation(request, family)
    history = orientation.inward(request.history)
    trend = None if known else histories.trend_plan(request, days)

    def scheme_for(network: Network) -> Scheme:
        return schemes.resolve(method, network, budget)[1]

    fitted: FittedModel | FittedSeries
    if family == "series":
        series = _series(request, history, step_days(str(step)))
        fitted = fit_series(series, plan, trend, scheme_for, request.calibrate, budget.progress)
        document |= model_documents.series_fields(request, fitted, last)
        document["margins"]["log_offset"] = orientation.offset
    else:
        document["margins"] = {"family": family}
        margins = (
            _known_margins(document, request)
            if known
            else _margin_model(request, history, family, points, pareto)
        )
        fitted = fit_model(
            history, margins, plan, trend, scheme_for if request.calibrate else None, budget.progress
        )
        document |= model_documents.maxima_fields(request, fitted, last)
    model = _checked(document | model_documents.dependence_fields(request, fitted.dependence))
    found = fit_reports.diagnostics(request, days, fitted, model)
    warnings += fit_checks.warnings(request, found, fitted, raw, sent)
    return FitReply(model=model, diagnostics=found, warnings=warnings)


def _orientation(request: FitRequest, family: str) -> Orientation:
    if request.extremes != "minima" or family != "series" or not varies_by_ratios(request.history):
        return Orientation(request.sign)
    least = np.min(request.history, where=request.history > 0, initial=np.inf)
    return Orientation(-1.0, float(least) * bool((request.history == 0).any()))


def _general_fields(request: FitRequest, last_time: Label | None, known_margins: bool) -> dict[str, Any]:
    return {
        "format": FORMATS[-1],
        "quantity": request.quantity,
        "last_time": last_time,
        "extremes": "minima" if request.extremes == "minima" else None,
        "floor": 0.0 if not known_margins and np.nanmin(request.history) >= 0 else None,
        "grid": request.grid,
    }


def _margins_family(request: FitRequest, raw: bool) -> str:
    """The margins that were asked for, or else those that suit the history and the other options."""
    if request.margins.family is not None:
        return request.margins.family
    if raw and request.process is None and request.margins.estimator == "pooled":
        return "series"
    return "gpd" if request.process == "generalized_pareto" else "gev"


def _series(request: FitRequest, readings: Floats, step: float) -> History:
    days = series_days(request.times or [])
    if disorder := first_disorder(request.times or [], days):
        raise disorder
    return History(readings, days, step, histories.covariates_of(request))


def _known_margins(document: dict[str, Any], request: FitRequest) -> Margins:
    """Margins that need no fit, after a check that they allow every reading."""
    context = Context.of(validated(ModelDocument, document | {"dnorm": {"family": "independence"}}), Budget())
    context.readings(Readings(request.history), "history")
    return context.network.margins


def _margin_model(
    request: FitRequest, history: Floats, family: str, points: Floats, pareto: bool
) -> MarginModel:
    options = request.margins
    count = len(points)
    thresholds = gpd_thresholds(history, options.quantile) if family == "gpd" else None
    if options.threshold is not None:
        with in_request("margins"):
            thresholds = np.broadcast_to(per_station({"threshold": options.threshold}, count)[0], count)
        thresholds = request.sign * thresholds
    shape = 0.0 if family == "gumbel" else None
    covariates = histories.covariates_of(request)
    return MarginModel(points, covariates, pareto, options.estimator == "pooled", thresholds, shape)


def _checked(document: dict[str, Any]) -> ModelDocument:
    try:
        return Context.of(validated(ModelDocument, document), Budget()).model
    except InvalidError as error:
        fact = f"This history gives no usable estimate for {error.faults[0].pointer}."
        raise InvalidError(
            "fit_failed", "/history", f"{fact} Look for wrong readings, or rescale them."
        ) from None
