"""/v1/fill."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from maxlin.compute.forecast import answers
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.forecast.memory import rows_drawn_on
from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.steps import Rows
from maxlin.compute.validation.past import Past
from maxlin.operations import costs, tides
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.forecasts import asked_by, chances, law_used, quantile_columns, warn_of_nulls
from maxlin.operations.stretches import (
    SHORTER,
    half_a_step,
    past_of,
    row_labels,
    six_digits,
    stretch_of,
    time_header,
)
from maxlin.schemas.replies import FillReply
from maxlin.schemas.requests import FillRequest
from maxlin.schemas.state import as_state


def fill(request: FillRequest, budget: Budget) -> FillReply:
    """A law for each gap, from the neighbours and from the station's readings before and after."""
    context = Context.of(request.model, budget)
    rows, forecaster = stretch_of(context, request, in_time=request.times is not None)
    gaps = np.argwhere(np.isnan(rows.readings))
    asked = asked_by(request)._replace(levels=np.append(0.5, request.levels))
    numbers_each = 2 + len(asked.levels) + len(asked.thresholds) + bool(request.include)
    budget.admit("numbers", len(gaps) * numbers_each, "/values", SHORTER)
    budget.spend(costs.forecasts(forecaster, context.network.points, len(gaps) + 1), "/values", SHORTER)

    past = past_of(context, request)
    forecaster = forecaster if past is None else _after(context, past, forecaster)
    earlier_rows = len(forecaster.times) - len(rows.times)
    found = answers.in_gaps(forecaster, gaps + np.array([earlier_rows, 0]), asked, budget.progress)
    warn_of_nulls(context, found)

    included = {"tide": _tide(context, rows.times, gaps)} if "tide" in request.include else {}
    gaps[:, 0] = rows.origins[gaps[:, 0]]
    medians = found.quantiles[:, 0]
    quantiles = found.quantiles[:, 1:]
    by_threshold = chances(context, found.exceedance)
    bands = quantile_columns(
        request, quantiles if "levels" in request.model_fields_set else None, by_threshold
    )
    return FillReply(
        gaps=gaps,
        medians=medians,
        levels=request.levels,
        quantiles=quantiles,
        thresholds=request.thresholds,
        **by_threshold,
        **included,
        state=None if past is None else _next_state(context, past, rows),
        method=law_used(forecaster),
        warnings=context.warnings,
        table=partial(_filled_table, request, gaps, medians, bands | included),
    )


def _tide(context: Context, times: Floats, gaps: Ints) -> Floats:
    context.tide_warnings.of_including()
    rows, stations = gaps.T
    return np.asarray(tides.at_places(context.network, context.network.stations, times)[rows, stations])


def _after(context: Context, past: Past, forecaster: Forecaster) -> Forecaster:
    """The forecaster with the sound readings of the past before its own."""
    before = past.before(forecaster.times[0] - half_a_step(context))
    rows = rows_drawn_on(before.trusted, np.isnan(forecaster.readings))
    readings = np.vstack([before.trusted[rows], forecaster.readings])
    return replace(forecaster, readings=readings, times=np.append(before.times[rows], forecaster.times))


def _next_state(context: Context, past: Past, rows: Rows) -> str:
    """Rows that the past has stay as they were checked, so that one state can go to both routes in turn."""
    new = rows.times > past.times.max(initial=-np.inf) + half_a_step(context)
    return as_state(past.followed_by(rows.readings[new], rows.times[new]), context.model)


def _filled_table(
    request: FillRequest, gaps: Ints, medians: Floats, bands: dict[str, Floats]
) -> Iterator[Iterable[object]]:
    """A column for each station, then a mark for each, and then any quantiles and tide that were asked
    for."""
    names = request.model.grid.all_names
    given = request.values.table(request.model.grid)
    layers = np.full((1 + len(bands), *given.shape), np.nan)
    layers[0] = given
    layers[:, gaps[:, 0], gaps[:, 1]] = [six_digits(values) for values in (medians, *bands.values())]
    further = [f"{name}_{suffix}" for suffix in ("filled", *bands) for name in names]
    yield [time_header(request), *names, *further]
    for row, label in enumerate(row_labels(request)):
        filled = np.isnan(given[row]) & ~np.isnan(layers[0, row])
        yield [label, *layers[0, row].tolist(), *filled.tolist(), *layers[1:, row].ravel().tolist()]
