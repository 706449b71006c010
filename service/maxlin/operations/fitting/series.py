"""What a fit has estimated, as the fields of a model document."""

from dataclasses import asdict
from typing import Any

import numpy as np

from maxlin.compute.fitting import candidates
from maxlin.compute.fitting.recipe import FittedDependence, FittedModel
from maxlin.compute.fitting.series_recipe import FittedSeries
from maxlin.compute.fitting.trend import FittedTrend
from maxlin.compute.forecast.corrections import SituationCalibration
from maxlin.compute.forecast.memory import Memory
from maxlin.compute.forecast.regression_views import RegressionView
from maxlin.compute.forecast.view import View
from maxlin.compute.margins.between_stations import KrigedClimate
from maxlin.compute.margins.series import Climate
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.universal_kriging import Surface
from maxlin.schemas.fitting import FitRequest
from maxlin.schemas.times import Label, as_label

_ERRORS = "location", "log_scale", "shape"


def dependence_fields(request: FitRequest, found: FittedDependence) -> dict[str, Any]:
    spatial = {"family": found.chosen, **found.candidates[found.chosen].parameters}
    if found.segments is None:
        return {"dnorm": spatial}
    name = candidates.BY_SEGMENT[request.family].parameter
    values = found.segments[0].tolist()
    return {"dnorm": [{"family": request.family, name: x} for x in values], "spatial_dnorm": spatial}


def maxima_fields(request: FitRequest, fitted: FittedModel, last: Label | None) -> dict[str, Any]:
    """The margins and the blend of a model of block maxima or of single events."""
    network = fitted.network
    fit = fitted.margin_fit
    learned = fitted.blend
    fields: dict[str, Any] = {}
    if fit is not None:
        gpd = network.margins.censors
        names = ("threshold", "scale", "shape", "rate") if gpd else ("location", "scale", "shape")
        between = fit.between
        parameters = network.margins.parameters.copy()
        parameters[0] *= request.sign
        fields["margins"] = {
            "family": "gpd" if gpd else "gev",
            **dict(zip(names, parameters, strict=True)),
            "between": {
                "name": "kriging",
                "location": _surface(between.location),
                "scale": _surface(between.scale),
                "covariates": request.covariates or None,
                "powers": between.terrain.powers.tolist() or None,
                "scale_power": between.scale_power or None,
            },
            "uncertainty": dict(zip(_ERRORS, fit.standard_errors, strict=True)),
        }
        _add_trend(fields["margins"], request, fitted.trend, last)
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


def series_fields(request: FitRequest, fitted: FittedSeries, last: Label | None) -> dict[str, Any]:
    """The margins and the blend of a model of raw readings."""
    recurrence = fitted.recurrence
    blend = fitted.blend
    margins = recurrence.margins
    calibration = blend.corrections[-1]
    climate = Climate.of(margins.parameters, margins.terms)
    between = margins.between
    assert isinstance(between, KrigedClimate)
    assert isinstance(calibration, SituationCalibration)
    assert blend.uncertainty is not None
    law = {
        "family": "series",
        "logarithmic": margins.logarithmic,
        "level": _rounded(climate.level.T, np.exp(climate.log_spread[0].min())),
        "log_spread": _rounded(climate.log_spread.T),
        "dry_logit": _rounded(climate.dry_logit.T) if margins.has_atom else None,
        "knots": _rounded(climate.knots.T),
        "log_tail_scale": _rounded(climate.log_tail_scale[0]),
        "shape": _rounded(climate.shape[0, 0]),
        "extremal_index": recurrence.extremal_index,
        "months": list(recurrence.months),
        "between": {
            "surface": _surface(between.surface),
            "covariates": request.covariates or None,
            "powers": between.terrain.powers.tolist(),
            "distances": between.terrain.distances.tolist(),
        },
        "uncertainty": {
            name: _rounded(row, row.min())
            for name, row in zip(_ERRORS, blend.uncertainty.standard_errors[:3], strict=True)
        },
    }
    _add_trend(law, request, fitted.trend, last)
    learned = {
        "rate": fitted.rate,
        "knots": _rounded(calibration.knots),
        "weights": _rounded(blend.weights),
        **{
            view.name: _regression(view, memory)
            for view, memory in zip(blend.views[1:], fitted.memories, strict=True)
        },
        "gauged": _rounded(calibration.gauged),
        "ungauged": _rounded(calibration.ungauged),
        "repeats": np.clip(_rounded(fitted.repeats), 1e-4, 0.999),
    }
    return {"margins": law, "series_blend": learned}


def _surface(surface: Surface) -> dict[str, Any]:
    return {name: value for name, value in asdict(surface).items() if name != "sign"}


def _add_trend(
    margins: dict[str, Any], request: FitRequest, trend: FittedTrend | None, last: Label | None
) -> None:
    if trend is not None:
        times = {"last": last, "middle": as_label(trend.times.middle)}
        margins["trend"] = {"slope": request.sign * trend.slopes, **times}
        margins["uncertainty"]["slope"] = trend.errors


def _regression(view: View, memory: Memory) -> dict[str, Any]:
    assert isinstance(view, RegressionView)
    law = view.stations
    return {
        "field": asdict(view.field),
        "means": _rounded(law.means),
        "parents": law.parents,
        "coefficients": _rounded(np.concatenate(law.coefficients, axis=1)),
        "deviations": _rounded(law.deviations.T, law.deviations.min() * 10),
        "memory": _rounded(memory.shares),
        "persistence": _rounded(memory.persistence),
    }


def _rounded(values: Floats, unit: float = 1.0) -> Floats:
    """To a ten-thousandth of the unit or finer. Further digits are noise, and would triple the document."""
    return np.asarray(np.round(values, 4 - int(np.clip(np.nan_to_num(np.floor(np.log10(unit))), -100, 100))))
