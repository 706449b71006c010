"""What makes a history unfit for a model, and what a user should know about the one that came out."""

import numpy as np

from maxlin.compute.fitting.calibration import FEWEST_TIMES
from maxlin.compute.fitting.candidates import BY_SEGMENT
from maxlin.compute.fitting.diagnostics import varies
from maxlin.compute.fitting.recipe import FittedModel
from maxlin.errors import InvalidError
from maxlin.schemas.fitting import Diagnostics, FitRequest
from maxlin.schemas.replies import Note

_SHORT_RECORD = 20
_HARDLY_DEPENDENT = 1.8
_MISFIT = 0.15


def refuse_unfit(request: FitRequest, margins: str) -> None:
    history, stations, options = request.history, len(request.grid.locations), request.margins
    faults = [
        (
            history.shape[1] != stations,
            "wrong_length",
            "/history",
            f"A row has {history.shape[1]} readings. Give one for each of the {stations} stations.",
        ),
        (
            request.times is not None and len(request.times) != len(history),
            "wrong_length",
            "/times",
            f"Give one label for each of the {len(history)} rows.",
        ),
        (
            len(history) < 3,
            "too_little_data",
            "/history",
            "A fit needs at least 3 times, and does well from about 20. Add more.",
        ),
        (
            varies(history).sum() < 2,
            "too_little_data",
            "/history",
            "A fit needs at least 2 stations whose readings vary. Add more.",
        ),
        (
            request.family in BY_SEGMENT and request.grid.dimension > 1,
            "bivariate_family",
            "/family",
            "This family is fitted to the segments of a line. In a field use auto.",
        ),
        (
            request.family == "smith" and request.grid.dimension > 3,
            "wrong_dimension",
            "/family",
            "Smith's model is fitted in up to 3 dimensions. Use brown_resnick.",
        ),
        (
            request.family == "smith" and bool(request.nugget),
            "unused_field",
            "/nugget",
            "Smith's model has no nugget. Remove it.",
        ),
        (
            request.family == "extremal_t" and (request.nugget or 0) >= 1,
            "out_of_range",
            "/nugget",
            "An extremal t nugget is under 1. Lower it.",
        ),
        (
            margins != "gpd" and (options.threshold is not None or options.quantile is not None),
            "unused_field",
            "/margins",
            "A threshold or quantile goes with gpd margins. Ask for those, or remove it.",
        ),
        (
            options.threshold is not None and options.quantile is not None,
            "unused_field",
            "/margins/quantile",
            "Give a threshold or a quantile, not both.",
        ),
        (
            margins in ("standard", "unit_frechet") and bool(request.covariates),
            "unused_field",
            "/covariates",
            "Known margins need no covariates. Remove them.",
        ),
        (
            stations < len(request.covariates or ()) + 3 and bool(request.covariates),
            "too_little_data",
            "/covariates",
            "Give at least 3 more stations than covariates.",
        ),
    ]
    for wrong, code, pointer, detail in faults:
        if wrong:
            raise InvalidError(code, pointer, detail)


def warnings(request: FitRequest, found: Diagnostics, fitted: FittedModel) -> list[Note]:
    history, names = request.history, request.grid.names
    margins, counts = fitted.margin_fit, fitted.dependence.counts
    censors = fitted.network.margins.censors or fitted.network.margins.pareto
    short, flat = counts < _SHORT_RECORD / 2, ~varies(history)
    unit = "readings over the threshold" if censors else "years (or other blocks)"
    bins, trend = found.extremal_coefficients, found.trend
    misfit = np.average([abs(b.empirical - b.fitted) for b in bins], weights=[b.pairs for b in bins])
    unfit = np.zeros(len(counts), bool) if margins is None else margins.at_site.unfit
    outliers = np.zeros(len(counts), bool) if margins is None else margins.outliers(history)
    notes = [
        (
            outliers.any(),
            "outliers",
            f"The stations {names(outliers)} have a reading far above all that their margins allow. If it is "
            "an error, remove it.",
        ),
        (
            np.median(counts) < _SHORT_RECORD,
            "few_years",
            f"Too few years of data: a typical station has {np.median(counts):.0f} {unit}. Under "
            f"{_SHORT_RECORD}, tails and return levels are rough.",
        ),
        (
            request.calibrate and len(history) < FEWEST_TIMES,
            "not_calibrated",
            f"With under {FEWEST_TIMES} times, forecasts cannot be cross-validated. They use the pure "
            "max-stable law.",
        ),
        (
            short.any() and not short.all(),
            "short_records",
            f"The stations {names(short)} have under {_SHORT_RECORD // 2} {unit}, so their margins are "
            "rough.",
        ),
        (
            flat.any(),
            "constant_records",
            f"The stations {names(flat)} have no readings, or always the same. They borrow their spread "
            "from the others; check those sensors.",
        ),
        (
            len(counts) < 5,
            "few_stations",
            "With under 5 stations, the fit says little of how dependence and margins change with distance.",
        ),
        (
            unfit.any(),
            "margins_pooled",
            f"Maximum likelihood has no sane optimum at the stations {names(unfit)}. They use the "
            "network's shape.",
        ),
        (
            trend.p_value < 0.01,
            "trend",
            f"The readings {'rise' if trend.kendall_tau > 0 else 'fall'} over time (Kendall's tau "
            f"{trend.kendall_tau:.2f}). The model assumes no trend, so return levels describe the "
            "history's average. Remove the trend first if they are meant for today.",
        ),
        (
            min(bins[0].fitted, bins[0].empirical + 0.1) > _HARDLY_DEPENDENT,
            "weak_dependence",
            "There is hardly any spatial dependence: even near stations have their extremes "
            "independently. Readings say little about the places between them.",
        ),
        (
            misfit > _MISFIT,
            "poor_fit",
            "The fitted extremal coefficients stray from the empirical ones. Look at "
            "diagnostics.extremal_coefficients, and at /v1/validate.",
        ),
        (
            not found.converged,
            "not_converged",
            "The dependence fit stopped before it converged. Try another family, or fix the nugget at 0.",
        ),
    ]
    return [Note(code=code, message=message) for applies, code, message in notes if applies]
