"""/v1/fill and /v1/check: the stations' own readings, each seen from the others."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.margins.recurrence import block_return_periods
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.compute.numerics.steps import Rows
from maxlin.compute.validation.checks import REASONS, check_readings
from maxlin.errors import listed
from maxlin.operations import costs, schemes
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.forecasts import (
    chances,
    forecaster_for,
    law_used,
    quantile_columns,
    read_laws,
    warn_of_nulls,
)
from maxlin.operations.times import timed_rows
from maxlin.schemas.replies import CheckReply, FillReply, Finding
from maxlin.schemas.requests import CheckRequest, FillRequest

_FEWER = "Send a shorter stretch of time."


def fill(request: FillRequest, budget: Budget) -> FillReply:
    """A law for each gap, from the neighbours and from the station's readings before and after."""
    context = Context.of(request.model, budget)
    levels = request.levels
    thresholds = np.empty(0) if request.thresholds is None else request.thresholds
    rows, forecaster = _forecaster(context, request, in_time=request.times is not None)
    readings = forecaster.readings
    gaps = np.argwhere(np.isnan(forecaster.readings))
    budget.admit("numbers", len(gaps) * (3 + len(levels) + len(thresholds)), "/values", _FEWER)
    budget.spend(costs.forecasts(forecaster, context.network.points, len(gaps) + 1), "/values", _FEWER)
    quantiles = np.empty((len(gaps), 1 + len(levels)))
    exceedance = np.empty((len(gaps), len(thresholds)))
    floors = context.floors(readings)
    for part, table, sites in forecaster.at_stations(*gaps.T):
        budget.progress("filling", part.start, len(gaps))
        laws = forecaster, table, sites, floors[gaps[part, :1]]
        quantiles[part], exceedance[part] = read_laws(context, *laws, np.append(0.5, levels), thresholds)
    warn_of_nulls(context, quantiles, exceedance, np.isfinite(readings).sum(axis=1)[gaps[:, 0]] == 0)
    gaps[:, 0] = rows.origins[gaps[:, 0]]
    bands = quantile_columns(
        request,
        quantiles[:, 1:] if "levels" in request.model_fields_set else None,
        chances(context, exceedance),
    )

    def table_with_gaps_filled() -> Iterator[Iterable[object]]:
        """A column for each station, then a mark for each, and then any quantiles that were asked for."""
        given = request.values.table(request.model.grid)
        names = context.model.grid.all_names
        layers = np.full((1 + len(bands), *given.shape), np.nan)
        layers[0] = given
        layers[:, gaps[:, 0], gaps[:, 1]] = [
            _rounded(values) for values in (quantiles[:, 0], *bands.values())
        ]
        yield [
            _time_header(request),
            *names,
            *(f"{name}_{suffix}" for suffix in ("filled", *bands) for name in names),
        ]
        for row, label in enumerate(_labels(request)):
            filled = np.isnan(given[row]) & ~np.isnan(layers[0, row])
            yield [label, *layers[0, row].tolist(), *filled.tolist(), *layers[1:, row].ravel().tolist()]

    return FillReply(
        gaps=gaps,
        medians=quantiles[:, 0],
        levels=levels,
        quantiles=quantiles[:, 1:],
        thresholds=request.thresholds,
        **chances(context, exceedance),
        method=law_used(forecaster),
        warnings=context.warnings,
        table=table_with_gaps_filled,
    )


def check(request: CheckRequest, budget: Budget) -> CheckReply:
    """Which readings are suspect, and how rare each one is."""
    context = Context.of(request.model, budget)
    model = request.model
    rows, forecaster = _forecaster(context, request)
    names = model.grid.all_names
    labels = _labels(request)
    readings = forecaster.readings
    repeats = None
    budget.admit("numbers", 4 * readings.size, "/values", _FEWER)
    budget.spend(costs.forecasts(forecaster, context.network.points, readings.size), "/values", _FEWER)
    if model.series_blend is not None and model.step_days and request.times is not None:
        repeats = model.series_blend.sound_sensor(model.step_days)
    reasons, probability, expected = check_readings(forecaster, repeats, budget.progress)
    expected = context.as_answers(expected)
    today = context.network.margins.detrend(readings, forecaster.times)
    if model.sign < 0:
        reasons = np.choose(reasons, [0, 2, 1, 3])
    if (recurrence := model.recurrence) is not None:
        periods = recurrence.return_periods(today)
    else:
        periods = block_return_periods(context.network.margins, today, model.step_days)
    unjudged = np.isnan(probability) & ~np.isnan(readings)
    if rows.joined:
        absent = np.isnan(request.values.table(model.grid))
        reasons = np.where(absent, 0, reasons[rows.of_given])
        probability, expected, periods = (
            np.where(absent, np.nan, array[rows.of_given]) for array in (probability, expected, periods)
        )
    findings = [
        Finding(row=row, station=names[i], reason=REASONS[reasons[row, i] - 1])
        for row, i in np.argwhere(reasons).tolist()
    ]
    _warn_of_check(
        context,
        [f"{one.station} at {labels[one.row]}" for one in findings],
        unjudged,
    )
    arrays = {
        "suspect": reasons > 0,
        "probability": probability,
        "expected": expected,
        "return_period": periods,
    }

    def table_of_readings() -> Iterator[Iterable[object]]:
        given = request.values.table(model.grid)
        yield [_time_header(request), "station", "value", "suspect", "reason", *list(arrays)[1:]]
        for row, label in enumerate(labels):
            figures = np.array(
                [given[row], *map(_rounded, (probability[row], expected[row], periods[row]))]
            ).T
            for name, reason, (value, *rest) in zip(
                names, reasons[row].tolist(), figures.tolist(), strict=True
            ):
                yield [label, name, value, reason > 0, ("", *REASONS)[reason], *rest]

    shaped: dict[str, Any] = {
        name: array if request.values.many else array[0] for name, array in arrays.items()
    }
    return CheckReply(
        **shaped,
        findings=findings,
        method=law_used(forecaster),
        warnings=context.warnings,
        table=table_of_readings,
    )


def _forecaster(context: Context, request: CheckRequest, in_time: bool = False) -> tuple[Rows, Forecaster]:
    context.network.dependence.require_process("A forecast")
    context.admit_margins()
    remembers = in_time and context.model.series_blend is not None and request.law == "auto"
    rows = timed_rows(context, request.values, request.times, ordered=True, needs_one=not remembers)
    scheme = schemes.of_model(context.model, context.budget)
    return rows, forecaster_for(context, request, rows.readings, rows.times, scheme, in_time)


def _warn_of_check(context: Context, suspects: list[str], unjudged: Bools) -> None:
    if suspects:
        context.warnings[:] = [note for note in context.warnings if note.code != "suspect_readings"]
        fact = f"{len(suspects)} readings fit neither their station nor its neighbours: {listed(suspects)}."
        context.warnings.add("suspect_readings", f"{fact} If they are wrong, send null in their place.")
    if unjudged.any():
        context.warnings.add(
            "not_judged", f"{unjudged.sum()} readings have no other in their row to be judged by."
        )
    if context.model.step is None:
        fact = "The model does not know its step, so return periods are in steps of its history."
        context.warnings.add(
            "step_unknown", f"{fact} For years, set model.step, such as P1Y for annual maxima."
        )


def _time_header(request: CheckRequest) -> str:
    return "row" if request.times is None else "time"


def _labels(request: CheckRequest) -> list[object]:
    if request.times is None:
        return list(range(len(request.values)))
    given = request.times if isinstance(request.times, list) else [request.times]
    return [label if isinstance(label, str) else f"{label:.15g}" for label in given]


def _rounded(values: Floats) -> list[float]:
    """An estimate has no more than six digits that are worth a table's room."""
    return [float(f"{value:.6g}") for value in values.tolist()]
