"""What /v1/fill and /v1/check share: a stretch of the stations' own readings, each seen from the others."""

from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.steps import Rows
from maxlin.compute.validation.past import Past
from maxlin.errors import InvalidError
from maxlin.operations import schemes
from maxlin.operations.context import Context
from maxlin.operations.forecasts import forecaster_for
from maxlin.schemas.base import in_request
from maxlin.schemas.requests import StretchRequest
from maxlin.schemas.state import from_state

SHORTER = "Send a shorter stretch of time."


def stretch_of(context: Context, request: StretchRequest, in_time: bool = False) -> tuple[Rows, Forecaster]:
    """The request's rows, and a forecaster of them. `in_time` lets it draw on the rows before and after."""
    context.network.dependence.require_process("A forecast")
    context.admit_margins()
    rows = context.clock.rows(context.readings(request.values), request.times, ordered=True)
    scheme = schemes.of_model(context.model, context.budget)
    forecaster = forecaster_for(context, request, rows, scheme, in_time)
    if not forecaster.blend.remembers:
        context.warnings.of_empty_rows(rows.for_each_given().readings, request.values.many)
    return rows, forecaster


def past_of(context: Context, request: StretchRequest) -> Past | None:
    """What the request's state holds of earlier rows; None if its rows cannot follow any."""
    if request.times is not None and context.model.series_blend is not None:
        with in_request("state"):
            count = len(context.network.points)
            return Past.empty(count) if request.state is None else from_state(request.state, context.model)
    if request.state is not None:
        detail = "A state goes with a model of a series, and with `times`. Send those, or remove it."
        raise InvalidError("unused_field", "/state", detail)
    return None


def half_a_step(context: Context) -> float:
    """In days. Times that are closer than this count as one."""
    return (context.model.step_days or 0) / 2


def time_header(request: StretchRequest) -> str:
    return "row" if request.times is None else "time"


def row_labels(request: StretchRequest) -> list[object]:
    if request.times is None:
        return list(range(len(request.values)))
    given = request.times if isinstance(request.times, list) else [request.times]
    return [label if isinstance(label, str) else f"{label:.15g}" for label in given]


def six_digits(values: Floats) -> list[float]:
    """An estimate has no more digits that are worth a table's room."""
    return [float(f"{value:.6g}") for value in values.tolist()]
