"""What makes a history unfit for a model, and what a user should know about the one that came out."""

import calendar
from collections.abc import Iterator
from itertools import chain

import numpy as np

from maxlin.compute.fitting import series_calibration
from maxlin.compute.fitting.calibration import FEWEST_TIMES
from maxlin.compute.fitting.candidates import BY_SEGMENT
from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.recipe import FittedModel
from maxlin.compute.fitting.series_recipe import FittedSeries
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.cycles import YEAR_DAYS
from maxlin.errors import InvalidError
from maxlin.schemas.fitting import Diagnostics, FitRequest
from maxlin.schemas.replies import Note
from maxlin.schemas.times import to_days

_SHORT_RECORD = 20
_SHORT_SERIES = 5
_HARDLY_DEPENDENT = 1.8
_MISFIT = 0.15


def refuse_unfit(request: FitRequest, margins: str, raw: bool) -> None:
    """Refuse a history, or a combination of options, that no model can be fitted to.

    `raw` says that the times are a day apart or less.
    """
    for code, pointer, detail in _faults(request, margins, raw):
        raise InvalidError(code, pointer, detail)


def _faults(request: FitRequest, margins: str, raw: bool) -> Iterator[tuple[str, str, str]]:
    times, width = request.history.shape
    stations = len(request.grid.locations)
    family = request.family
    thresholds = (request.margins.threshold is not None) + (request.margins.quantile is not None)
    if width != stations:
        yield (
            "wrong_length",
            "/history",
            f"A row has {width} readings for {stations} stations. Give one each.",
        )
    if request.times is not None and len(request.times) != times:
        yield "wrong_length", "/times", f"Give one label for each of the {times} rows."
    if times < 3:
        yield "too_little_data", "/history", "A fit needs 3 times, and does well from about 20. Add more."
    if varies(request.history).sum() < 2:
        yield "too_little_data", "/history", "A fit needs at least 2 stations whose readings vary. Add more."
    if family in BY_SEGMENT and request.grid.dimension > 1:
        yield "bivariate_family", "/family", "This family fits the segments of a line. In a field use auto."
    if family == "smith" and request.grid.dimension > 3:
        yield "wrong_dimension", "/family", "Smith's model fits up to 3 dimensions. Use brown_resnick."
    if family == "smith" and request.nugget:
        yield "unused_field", "/nugget", "Smith's model has no nugget. Remove it."
    if family == "extremal_t" and (request.nugget or 0) >= 1:
        yield "out_of_range", "/nugget", "An extremal t nugget is under 1. Lower it."
    if thresholds and margins != "gpd":
        yield (
            "unused_field",
            "/margins",
            "A threshold or quantile needs gpd margins. Use those, or remove it.",
        )
    if margins == "series" and not raw:
        yield "times_missing", "/times", "Series margins need ISO 8601 times, a day apart or less. Give them."
    if margins == "series" and (request.process == "max_stable" or request.margins.estimator != "pooled"):
        yield "unused_field", "/margins", "Series margins take no other `process` or `estimator`. Remove it."
    if thresholds > 1:
        yield "unused_field", "/margins/quantile", "Give a threshold or a quantile, not both."
    if request.covariates and margins in ("standard", "unit_frechet"):
        yield "unused_field", "/covariates", "Known margins need no covariates. Remove them."
    if request.covariates and stations < len(request.covariates) + 3:
        yield "too_little_data", "/covariates", "Give at least 3 more stations than covariates."


def warnings(
    request: FitRequest, found: Diagnostics, fitted: FittedModel | FittedSeries, raw: bool, sent: Floats
) -> list[Note]:
    """What the user should know about the history, and about the model that was fitted to it.

    `sent` is the history before the screening, which has said what it left out.
    """
    left_out = varies(sent) & ~varies(request.history)
    own_kind = (
        _of_series(request, fitted, left_out)
        if isinstance(fitted, FittedSeries)
        else _of_records(request, fitted, raw, left_out)
    )
    notes = chain(own_kind, _of_stations(request, sent), _of_model(request, found, fitted))
    return [Note(code=code, message=message) for code, message in notes]


def _of_records(
    request: FitRequest, fitted: FittedModel, raw: bool, left_out: Bools
) -> Iterator[tuple[str, str]]:
    history = request.history
    names = request.grid.names
    counts = fitted.dependence.counts
    fit = fitted.margin_fit
    censors = fitted.network.margins.censors or fitted.network.margins.pareto
    unit = "readings over the threshold" if censors else "years (or other blocks)"
    if raw and fit and not censors:
        fact = "These are raw readings, a day apart or less, and a GEV describes only maxima."
        yield "raw_series", f"{fact} Use series `margins`, or reduce the readings with `block`."
    if fit and (outliers := fit.outliers(request.sign * history)).any():
        fact = f"The stations {names(outliers)} have a reading far beyond all that their margins allow."
        yield "outliers", f"{fact} If it is an error, remove it."
    if np.median(counts) < _SHORT_RECORD:
        fact = f"Too few years of data: a typical station has {np.median(counts):.0f} {unit}."
        yield "few_years", f"{fact} Under {_SHORT_RECORD}, tails and return levels are rough."
    if request.calibrate and len(history) < FEWEST_TIMES:
        fact = f"With under {FEWEST_TIMES} times, forecasts cannot be cross-validated."
        yield "not_calibrated", f"{fact} They use the pure max-stable law."
    if (short := (counts < _SHORT_RECORD / 2) & ~left_out).any() and not short.all():
        fact = f"The stations {names(short)} have under {_SHORT_RECORD // 2} {unit}"
        yield "short_records", f"{fact}, so their margins are rough."
    if fit and fit.at_site.unfit.any():
        fact = f"Maximum likelihood has no sane optimum at the stations {names(fit.at_site.unfit)}."
        yield "margins_pooled", f"{fact} They use the network's shape."


def _of_series(request: FitRequest, fitted: FittedSeries, left_out: Bools) -> Iterator[tuple[str, str]]:
    counts = np.isfinite(request.history).sum(axis=0)
    months = fitted.recurrence.months
    span = np.ptp(to_days([(request.times or [])[end] for end in (0, -1)])) / YEAR_DAYS
    years = np.minimum(counts / fitted.recurrence.steps_a_year, span if span < 1 else np.inf)
    if np.median(years) < _SHORT_SERIES:
        fact = f"Too few years of data: a typical station has {np.median(years):.1f}."
        yield "few_years", f"{fact} Under {_SHORT_SERIES}, the seasons and the return levels are rough."
    elif (short := (years < 1) & ~left_out).any():
        fact = f"The stations {request.grid.names(short)} have under a year of readings"
        yield "short_records", f"{fact}, so they take much of their climate from the others."
    if request.calibrate and len(request.history) < series_calibration.FEWEST_TIMES:
        fact = f"With under {series_calibration.FEWEST_TIMES} times, forecasts cannot be cross-validated."
        yield "not_calibrated", f"{fact} Their intervals may be too narrow."
    if len(months) < 12:
        fact = f"The history covers only {', '.join(calendar.month_abbr[month] for month in months)}."
        yield "part_of_year", f"{fact} Forecasts and return levels hold for those months."


def _of_stations(request: FitRequest, history: Floats) -> Iterator[tuple[str, str]]:
    names = request.grid.names
    if (constant := ~varies(history)).any():
        fact = f"The stations {names(constant)} have no readings, or always the same."
        yield "constant_records", f"{fact} They borrow their spread from the others; check those sensors."
    if history.shape[1] < 5:
        yield (
            "few_stations",
            "Under 5 stations say little of how dependence and margins change with distance.",
        )


def _of_model(
    request: FitRequest, found: Diagnostics, fitted: FittedModel | FittedSeries
) -> Iterator[tuple[str, str]]:
    bins = found.extremal_coefficients
    tau = found.trend.kendall_tau
    if found.trend.p_value < 0.01 and fitted.trend is None:
        fact = f"The readings {'rise' if tau > 0 else 'fall'} over time (Kendall's tau {tau:.2f})."
        effect = "The model has no trend, so return levels describe the history's average."
        yield "trend", f"{fact} {effect} To fit one, give `times` and set `trend` to linear."
    if isinstance(fitted, FittedModel) and min(bins[0].fitted, bins[0].empirical + 0.1) > _HARDLY_DEPENDENT:
        fact = "There is hardly any spatial dependence: even near stations have their extremes independently."
        yield "weak_dependence", f"{fact} Readings say little about the places between them."
    if np.average([abs(b.empirical - b.fitted) for b in bins], weights=[b.pairs for b in bins]) > _MISFIT:
        fact = "The fitted extremal coefficients stray from the empirical ones."
        yield "poor_fit", f"{fact} Look at diagnostics.extremal_coefficients, and at /v1/validate."
    if not found.converged:
        yield "not_converged", "The dependence fit did not converge. Try another family, or a nugget of 0."
