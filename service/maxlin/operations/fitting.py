"""/v1/fit."""

from dataclasses import asdict
from typing import Any

import numpy as np

from maxlin.compute.fitting import candidates, diagnostics
from maxlin.compute.fitting.margins import MarginModel, gpd_thresholds, probabilities
from maxlin.compute.fitting.recipe import DependencePlan, FittedModel, fit_model
from maxlin.compute.margins.laws import Margins
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Floats
from maxlin.errors import InvalidError
from maxlin.operations import costs, fit_checks, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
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

_SMALLER = "Fit fewer stations or times, reduce the series with `block`, or name one family."
_KNOWN_MARGINS = ("standard", "unit_frechet")


def fit(request: FitRequest, budget: Budget) -> FitReply:
    """Fit a model to a station history."""
    grid, history = request.grid, request.history
    budget.admit("fit_stations", len(grid.locations), "/grid/locations")
    with in_request("grid"):
        space, points = grid.embed()
    family = request.margins.family or ("gpd" if request.process == "generalized_pareto" else "gev")
    process = request.process or ("generalized_pareto" if family == "gpd" else "max_stable")
    pareto, known = process == "generalized_pareto", family in _KNOWN_MARGINS
    fit_checks.refuse_unfit(request, family)
    by_ranks = (request.dependence_margins or ("fitted" if known else "ranks")) == "ranks"
    plan = DependencePlan(space, points, grid.all_names, request.family, request.nugget, by_ranks)
    seconds = costs.fit(len(history), len(points), len(plan.spatial_families), pareto or family == "gpd")
    budget.spend(seconds, "/history", _SMALLER)
    document = {"quantity": request.quantity, "process": process, "grid": grid, "margins": {"family": family}}

    def scheme_for(network: Network) -> Scheme:
        return schemes.resolve(None, network, budget)[1]

    margins = _known_margins(document, history) if known else _margin_model(request, family, points, pareto)
    fitted = fit_model(history, margins, plan, scheme_for if request.calibrate else None, budget.progress)
    model, found = _as_model(document | _fitted_fields(request, fitted)), _diagnostics(request, fitted)
    return FitReply(model=model, diagnostics=found, warnings=fit_checks.warnings(request, found, fitted))


def _known_margins(document: dict[str, Any], history: Floats) -> Margins:
    """Margins that need no fit, after a check that they allow every reading."""
    context = Context.of(validated(Model, document | {"dnorm": {"family": "independence"}}), Budget())
    context.readings(Readings(history), "history")
    return context.network.margins


def _margin_model(request: FitRequest, family: str, points: Floats, pareto: bool) -> MarginModel:
    options, count = request.margins, len(points)
    with in_request("covariates"):
        covariates = per_station(request.covariates, count).T if request.covariates else None
    thresholds = gpd_thresholds(request.history, options.quantile) if family == "gpd" else None
    if options.threshold is not None:
        with in_request("margins"):
            thresholds = np.broadcast_to(per_station({"threshold": options.threshold}, count)[0], count)
    shape = 0.0 if family == "gumbel" else None
    return MarginModel(points, covariates, pareto, options.estimator == "pooled", thresholds, shape)


def _fitted_fields(request: FitRequest, fitted: FittedModel) -> dict[str, Any]:
    """The fields of the model document that were estimated."""
    network, fit, dependence, learned = fitted
    fields: dict[str, Any] = {
        "dnorm": {"family": dependence.chosen, **dependence.candidates[dependence.chosen].parameters}
    }
    if dependence.segments is not None:
        name, values = candidates.BY_SEGMENT[request.family].parameter, dependence.segments[0].tolist()
        fields = {
            "dnorm": [{"family": request.family, name: x} for x in values],
            "spatial_dnorm": fields["dnorm"],
        }
    if fit is not None:
        gpd = network.margins.censors
        names = ("threshold", "scale", "shape", "rate") if gpd else ("location", "scale", "shape")
        surfaces = {"location": asdict(fit.between.location), "scale": asdict(fit.between.scale)}
        fields["margins"] = {
            "family": "gpd" if gpd else "gev",
            **dict(zip(names, network.margins.parameters, strict=True)),
            "between": {"name": "kriging", **surfaces, "covariates": request.covariates or None},
            "uncertainty": dict(zip(("location", "log_scale", "shape"), fit.standard_errors, strict=True)),
        }
    if learned is not None:
        fields["margins"]["uncertainty"]["neighbour_share"] = learned.neighbour_share
        fields["blend"] = {
            "weights": learned.weights,
            "copula": asdict(learned.copula),
            "linear": asdict(learned.linear),
            "gauged_stretch": asdict(learned.calibration.gauged),
            "ungauged_stretch": asdict(learned.calibration.ungauged),
            "floor": learned.floor if np.isfinite(learned.floor) else None,
        }
    return fields


def _as_model(document: dict[str, Any]) -> Model:
    try:
        return Context.of(validated(Model, document), Budget()).model
    except InvalidError as error:
        detail = f"This history gives no usable estimate for {error.faults[0].pointer}."
        raise InvalidError(
            "fit_failed", "/history", f"{detail} Look for wrong readings, or rescale them."
        ) from None


def _diagnostics(request: FitRequest, fitted: FittedModel) -> Diagnostics:
    found, margins = fitted.dependence, None
    summaries = {
        name: CandidateFit(**fit._asdict() | {"family": name}) for name, fit in found.candidates.items()
    }
    tau, p_value = diagnostics.trend(probabilities(request.history))
    if fitted.margin_fit is not None:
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
