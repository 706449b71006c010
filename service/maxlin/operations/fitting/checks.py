"""What makes a history unfit for any model, and what a user should know about the one that came out."""

from itertools import chain

import numpy as np

from maxlin.compute.fitting.candidates import BY_SEGMENT
from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.extremal_dependence import SMITH_AXES
from maxlin.errors import InvalidError
from maxlin.operations.fitting import tides
from maxlin.operations.fitting.inputs import FitInput
from maxlin.operations.fitting.kind import FitKind, FitOutcome, Notes, Refusals
from maxlin.schemas.fitting import Diagnostics, FitRequest
from maxlin.schemas.replies import Note

FEWEST_ROWS = 3
_SPARE_STATIONS = 3
_FEW_STATIONS = 5
_CLEAR_TREND = 0.01
"""The p-value under which a trend that was not fitted is pointed out."""
_MISFIT = 0.15
"""The mean difference from the empirical extremal coefficients from which a fit is called poor."""


def refuse_unfit(given: FitInput, kind: FitKind) -> None:
    """Refuse a history, or a combination of options, that no model can be fitted to."""
    request = given.request
    of_options = _of_family(request), kind.refusals(given), _of_margins(given), tides.refusals(given)
    for refusal in chain(_of_history(request), *of_options):
        raise InvalidError(*refusal)


def _of_history(request: FitRequest) -> Refusals:
    times, width = request.history.shape
    stations = len(request.grid.locations)
    if width != stations:
        yield (
            "wrong_length",
            "/history",
            f"A row has {width} readings for {stations} stations. Give one each.",
        )
    if request.times is not None and len(request.times) != times:
        yield "wrong_length", "/times", f"Give one label for each of the {times} rows."
    if times < FEWEST_ROWS:
        detail = f"A fit needs {FEWEST_ROWS} times, and does well from about 20. Add more."
        yield "too_little_data", "/history", detail
    if varies(request.history).sum() < 2:
        yield "too_little_data", "/history", "A fit needs at least 2 stations whose readings vary. Add more."


def _of_family(request: FitRequest) -> Refusals:
    family = request.family
    if family in BY_SEGMENT and request.grid.dimension > 1:
        yield "bivariate_family", "/family", "This family fits the segments of a line. In a field use auto."
    if family == "smith" and request.grid.dimension > SMITH_AXES:
        yield (
            "wrong_dimension",
            "/family",
            f"Smith's model fits up to {SMITH_AXES} dimensions. Use brown_resnick.",
        )
    if family == "smith" and request.nugget:
        yield "unused_field", "/nugget", "Smith's model has no nugget. Remove it."
    if family == "extremal_t" and (request.nugget or 0) >= 1:
        yield "out_of_range", "/nugget", "An extremal t nugget is under 1. Lower it."


def _of_margins(given: FitInput) -> Refusals:
    request = given.request
    has_threshold = request.margins.threshold is not None
    has_quantile = request.margins.quantile is not None
    if (has_threshold or has_quantile) and given.family != "gpd":
        yield (
            "unused_field",
            "/margins",
            "A threshold or quantile needs gpd margins. Use those, or remove it.",
        )
    if has_threshold and has_quantile:
        yield "unused_field", "/margins/quantile", "Give a threshold or a quantile, not both."
    if request.covariates and len(given.points) < len(request.covariates) + _SPARE_STATIONS:
        yield (
            "too_little_data",
            "/covariates",
            f"Give at least {_SPARE_STATIONS} more stations than covariates.",
        )


def warnings(sent: FitInput, outcome: FitOutcome, found: Diagnostics) -> list[Note]:
    """What the user should know about the history, and about the model that was fitted to it.

    `sent` is the input before the screening, which has said what it left out.
    """
    left_out = varies(sent.request.history) & ~varies(outcome.given.request.history)
    notes = chain(outcome.notes(left_out), _of_stations(sent.request), _of_model(outcome, found))
    return [Note(code=code, message=message) for code, message in notes]


def _of_stations(request: FitRequest) -> Notes:
    if (constant := ~varies(request.history)).any():
        fact = f"The stations {request.grid.names(constant)} have no readings, or always the same."
        yield "constant_records", f"{fact} They borrow their spread from the others; check those sensors."
    if len(constant) < _FEW_STATIONS:
        fact = (
            f"Under {_FEW_STATIONS} stations say little of how dependence and margins change with distance."
        )
        yield "few_stations", fact


def _of_model(outcome: FitOutcome, found: Diagnostics) -> Notes:
    tau = found.trend.kendall_tau
    if found.trend.p_value < _CLEAR_TREND and outcome.fitted.trend is None:
        fact = f"The readings {'rise' if tau > 0 else 'fall'} over time (Kendall's tau {tau:.2f})."
        effect = "The model has no trend, so return levels describe the history's average."
        yield "trend", f"{fact} {effect} To fit one, give `times` and set `trend` to linear."
    bins = outcome.fitted.dependence.coefficients
    if np.average(np.abs(bins.empirical - bins.fitted), weights=bins.pairs) > _MISFIT:
        fact = (
            "The model's dependence strays from that seen between the stations (the extremal coefficients)."
        )
        yield "poor_fit", f"{fact} Validate the model before you rely on it, or try another `family`."
    if not found.converged:
        yield "not_converged", "The dependence fit did not converge. Try another `family`, or `nugget` 0."
