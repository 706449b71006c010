"""/v1/fit."""

from dataclasses import asdict
from typing import Any

import numpy as np

from maxlin.compute.fitting import calibration, candidates, diagnostics, pairwise_likelihood
from maxlin.compute.fitting.dependence import (
    DependenceFit,
    first_guess,
    fit_dependence,
    fit_segments,
)
from maxlin.compute.fitting.margins import MarginFit, MarginModel, fit_margins, probabilities
from maxlin.compute.margins.laws import Margins
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.geometry import distance
from maxlin.compute.numerics.scoring_rules import station_quantiles
from maxlin.errors import InvalidError
from maxlin.operations import costs, fit_checks
from maxlin.operations.budget import Budget
from maxlin.operations.setup import Setup
from maxlin.schemas.base import Under, validated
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
_ANY_DNORM = {"family": "independence"}
"""Stands in while the margins are checked, before the dependence is fitted."""
_KNOWN_MARGINS = ("standard", "unit_frechet")


def fit(request: FitRequest, budget: Budget) -> FitReply:
    grid, history = request.grid, request.history
    budget.admit_fitted(len(grid.locations), "/grid/locations")
    with Under("grid"):
        points = grid.embed()[1]
    family = request.margins.family or ("gpd" if request.process == "generalized_pareto" else "gev")
    process = request.process or ("generalized_pareto" if family == "gpd" else "max_stable")
    pareto, names = process == "generalized_pareto", _candidate_names(request)
    fit_checks.refuse_unfit(request, family, pareto)
    budget.spend(
        costs.fit(len(history), len(points), len(names), pareto or family == "gpd"), "/history", _SMALLER
    )
    document: dict[str, Any] = {"quantity": request.quantity, "process": process, "grid": grid.document()}

    budget.progress("fitting margins", 0, 1)
    margin_fit = None
    if family in _KNOWN_MARGINS:
        document["margins"] = {"family": family}
        known = Setup(validated(Model, document | {"dnorm": _ANY_DNORM}), Budget())
        margins = known.network.margins
        known.readings(Readings(history), "history")
    else:
        margin_fit = fit_margins(_margin_model(request, family, points, pareto), history)
        margins = margin_fit.margins()
        document["margins"] = _margins_document(request, margin_fit, margins)
        _as_model(document | {"dnorm": _ANY_DNORM})

    by_ranks = (request.dependence_margins or ("fitted" if margin_fit is None else "ranks")) == "ranks"
    log_z, censored = _frechet_scale(history, margins, by_ranks)
    times = len(history) * (1 if censored is None else min(1, 2 * float(np.mean(~censored))))
    data = pairwise_likelihood.PairData(
        log_z, censored, pairwise_likelihood.choose_pairs(points, times), pareto
    )
    if data.single < 3:
        detail = (
            "Neighbouring stations have too few varying readings at the same times. Check that their "
            "times match."
        )
        raise InvalidError("too_little_data", "/history", detail)
    start = *first_guess(data, points), grid.dimension, request.nugget
    fits: dict[str, DependenceFit] = {}
    for name in names:
        budget.progress("fitting dependence", len(fits), len(names))
        fits[name] = fit_dependence(
            candidates.SPATIAL[name](*start), data, points, margin_fit is None and not by_ranks
        )
    chosen = min(fits, key=lambda name: np.nan_to_num(fits[name].clic, nan=np.inf))
    document["dnorm"] = {"family": chosen, **fits[chosen].parameters}
    segment_errors = None
    if request.family in candidates.BY_SEGMENT:
        order, segment = np.argsort(points[:, 0]), candidates.BY_SEGMENT[request.family]
        neighbours = pairwise_likelihood.PairData(log_z, censored, np.stack([order[:-1], order[1:]]), pareto)
        fit_checks.refuse_empty_segments(request, neighbours)
        values, segment_errors = fit_segments(segment, neighbours)
        document["spatial_dnorm"] = document["dnorm"]
        document["dnorm"] = [
            {"family": request.family, segment.parameter: value} for value in values.tolist()
        ]

    if margin_fit is not None and _calibrates(request, margins):
        document |= _calibrated(document, margin_fit, history, budget)
    fitted = fits[chosen].family.norm(np.ones(data.pairs.shape), points[data.pairs])
    bins = diagnostics.coefficient_bins(distance(*points[data.pairs]), data.coefficients, fitted)
    tau, p_value = diagnostics.trend(probabilities(history))
    found = Diagnostics(
        **dict(_summary(chosen, fits[chosen])),
        criterion="clic" if len(names) > 1 else "requested",
        candidates=[_summary(name, one) for name, one in fits.items()],
        segment_standard_errors=segment_errors,
        pairs=data.pairs.shape[1],
        extremal_coefficients=[
            CoefficientBin(distance=d, pairs=int(n), empirical=e, fitted=f)
            for d, n, e, f in zip(*bins, strict=True)
        ],
        margins=None
        if margin_fit is None
        else MarginDiagnostics(
            estimator=request.margins.estimator,
            loglik=margin_fit.own.loglik,
            readings=np.isfinite(history).sum(axis=0).tolist(),
        ),
        trend=Trend(kendall_tau=tau, p_value=p_value),
    )
    notes = fit_checks.warnings(request, found, margin_fit, censored)
    return FitReply(model=_as_model(document), diagnostics=found, warnings=notes)


def _candidate_names(request: FitRequest) -> list[str]:
    """Smith's model has no nugget, and extremal t's is under 1."""
    if request.family in candidates.SPATIAL:
        return [request.family]
    nugget = request.nugget or 0
    return [
        "brown_resnick",
        *["extremal_t"] * (nugget < 1),
        *["smith"] * (nugget == 0 and request.grid.dimension <= 3),
    ]


def _margin_model(request: FitRequest, family: str, points: Floats, pareto: bool) -> MarginModel:
    options, count, thresholds = request.margins, len(points), None
    with Under("covariates"):
        covariates = per_station(request.covariates, count).T if request.covariates else None
    if options.threshold is not None:
        with Under("margins"):
            thresholds = np.broadcast_to(per_station({"threshold": options.threshold}, count)[0], count)
    elif family == "gpd":
        level = options.quantile or float(np.clip(1 - 15 / len(request.history), 0.75, 0.95))
        thresholds = station_quantiles(request.history, level)
    if thresholds is not None and (request.history > thresholds).sum() < 3:
        raise InvalidError("too_little_data", "/margins", "Hardly a reading exceeds the threshold. Lower it.")
    shape = 0.0 if family == "gumbel" else None
    return MarginModel(points, covariates, pareto, options.estimator == "pooled", thresholds, shape)


def _margins_document(request: FitRequest, fit: MarginFit, margins: Margins) -> dict[str, Any]:
    names = ("threshold", "scale", "shape", "rate") if margins.censors else ("location", "scale", "shape")
    surfaces = {"location": asdict(fit.spread.location), "scale": asdict(fit.spread.scale)}
    return {
        "family": "gpd" if margins.censors else "gev",
        **dict(zip(names, margins.parameters, strict=True)),
        "between": {"name": "kriging", **surfaces, "covariates": request.covariates or None},
        "uncertainty": dict(zip(("location", "log_scale", "shape"), fit.standard_errors, strict=True)),
    }


def _frechet_scale(history: Floats, margins: Margins, by_ranks: bool) -> tuple[Floats, Bools | None]:
    """log z, and which readings are censored. A record without any spread says nothing of dependence."""
    given = margins.standardise(history)
    standard, censored = given.values, given.censored
    if censored is None and margins.pareto:  # without a threshold of their own, the top tenth counts
        censored, standard = standard < -0.1, np.maximum(standard, -0.1)
    if by_ranks:
        ranked = margins.exceeded_with(1 - probabilities(history))
        standard = ranked if censored is None else np.where(censored, standard, ranked)
    log_z = -np.log(np.clip(-standard, 1e-12, 50))
    return np.where(fit_checks.varies(history), log_z, np.nan), censored


def _calibrates(request: FitRequest, margins: Margins) -> bool:
    enough = (np.isfinite(request.history).sum(axis=1) > 1).sum() >= calibration.FEWEST_TIMES
    return bool(request.calibrate and margins.blends and enough and len(request.history.T) > 2)


def _calibrated(document: dict[str, Any], fit: MarginFit, history: Floats, budget: Budget) -> dict[str, Any]:
    setup = Setup(_as_model(document), budget)
    scheme = setup.scheme(None, 0)[1]
    learned = calibration.calibrate(setup.network, fit, scheme, history, budget.progress)
    errors = document["margins"]["uncertainty"] | {"neighbour_share": learned.neighbour_share}
    blend = {
        "weights": learned.weights,
        "copula": asdict(learned.copula),
        "linear": asdict(learned.linear),
        "gauged_stretch": asdict(learned.calibration.gauged),
        "ungauged_stretch": asdict(learned.calibration.ungauged),
        "floor": learned.floor if np.isfinite(learned.floor) else None,
    }
    return {"blend": blend, "margins": document["margins"] | {"uncertainty": errors}}


def _as_model(document: dict[str, Any]) -> Model:
    try:
        model = validated(Model, document)
        Setup(model, Budget())
    except InvalidError as error:
        detail = (
            f"This history gives no usable estimate for {error.faults[0].pointer}. Look for wrong "
            "readings, or rescale them."
        )
        raise InvalidError("fit_failed", "/history", detail) from None
    return model


def _summary(name: str, fit: DependenceFit) -> CandidateFit:
    fields = fit._asdict()
    return CandidateFit(**fields | {"family": name})
