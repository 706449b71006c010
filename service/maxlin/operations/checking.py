"""/v1/check."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats, Ints
from maxlin.compute.validation.checks import REASONS, check_readings
from maxlin.errors import listed
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.forecasts import law_used
from maxlin.operations.stretches import SHORTER, row_labels, six_digits, stretch_of, time_header
from maxlin.schemas.replies import CheckReply, Finding
from maxlin.schemas.requests import CheckRequest

_ARRAYS = 4


def check(request: CheckRequest, budget: Budget) -> CheckReply:
    """Which readings are suspect, and how rare each one is."""
    context = Context.of(request.model, budget)
    model = request.model
    rows, forecaster = stretch_of(context, request)
    budget.admit("numbers", _ARRAYS * rows.readings.size, "/values", SHORTER)
    budget.spend(costs.forecasts(forecaster, context.network.points, rows.readings.size), "/values", SHORTER)

    verdicts = check_readings(
        forecaster, None if request.times is None else model.sound_sensor, budget.progress
    )
    periods = model.recurrence.return_periods(rows.readings, rows.times)

    came = ~np.isnan(request.values.table(model.grid))
    reasons = np.where(came, verdicts.reasons[rows.of_given], 0)
    figures = {"probability": verdicts.probability, "expected": verdicts.expected, "return_period": periods}
    figures = {name: rows.as_they_came(array, came) for name, array in figures.items()}
    findings = [
        Finding(row=row, station=model.grid.name(station), reason=REASONS[reasons[row, station] - 1])
        for row, station in np.argwhere(reasons).tolist()
    ]
    _warn(context, request, findings, came & np.isnan(figures["probability"]))
    return CheckReply(
        suspect=request.values.shaped(reasons > 0),
        **{name: request.values.shaped(array) for name, array in figures.items()},
        findings=findings,
        method=law_used(forecaster),
        warnings=context.warnings,
        table=partial(_table, request, reasons, figures),
    )


def _warn(context: Context, request: CheckRequest, findings: list[Finding], unjudged: Bools) -> None:
    warnings = context.warnings
    if findings:
        labels = row_labels(request)
        suspects = listed([f"{one.station} at {labels[one.row]}" for one in findings])
        warnings[:] = [note for note in warnings if note.code != "suspect_readings"]
        fact = f"{len(findings)} readings fit neither their station nor its neighbours: {suspects}."
        warnings.add("suspect_readings", f"{fact} If they are wrong, send null in their place.")
    if unjudged.any():
        warnings.add("not_judged", f"{unjudged.sum()} readings have no other in their row to be judged by.")
    if context.model.step is None:
        fact = "The model does not know its step, so return periods are in steps of its history."
        warnings.add("step_unknown", f"{fact} For years, set model.step, such as P1Y for annual maxima.")


def _table(request: CheckRequest, reasons: Ints, figures: dict[str, Floats]) -> Iterator[Iterable[object]]:
    """A line for each reading."""
    given = request.values.table(request.model.grid)
    yield [time_header(request), "station", "value", "suspect", "reason", *figures]
    for row, label in enumerate(row_labels(request)):
        columns = [six_digits(array[row]) for array in figures.values()]
        cells = zip(
            request.model.grid.all_names, given[row].tolist(), reasons[row].tolist(), *columns, strict=True
        )
        for name, value, reason, *rest in cells:
            yield [label, name, value, reason > 0, ("", *REASONS)[reason], *rest]
