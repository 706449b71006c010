"""A forecast that is too large for one reply: resolved once as a whole, and then answered in pieces."""

from typing import NamedTuple

import numpy as np

from maxlin.compute.maxlinear.case_weights import outside_hulls
from maxlin.compute.maxlinear.schemes.base import Scheme
from maxlin.compute.numerics.arrays import Bools, Floats, gap_patterns, on_one_thread
from maxlin.compute.numerics.steps import Rows
from maxlin.files.writing import Layout
from maxlin.operations import forecasts
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.schemas.replies import Note, PredictReply
from maxlin.schemas.requests import PredictRequest

_OVERFLOW = Note(
    code="undefined",
    message="Some figures are null: they lie beyond what the margins or the arithmetic can express.",
)
"""The one warning that shows only in the answers. It has no count, so that every piece gives the same."""


class WholeForecast(NamedTuple):
    """What depends on all the rows or on all the places."""

    rows: Rows
    """Lined up on the model's steps, which a piece could not do alone."""
    places: Layout
    warnings: list[Note]


def resolve(request: PredictRequest) -> WholeForecast:
    """Refuse and warn as /v1/predict would, without making a forecast."""
    context = Context.of(request.model, Budget())
    context.network.dependence.require_process("A forecast")
    at = context.places(request, numbers_each=0)
    rows = forecasts.rows_for(context, request.values, request.times, request.over_time)
    scheme = forecasts.scheme_for(context, request.method)
    forecasts.forecaster_for(context, request, rows, scheme)  # for its warnings about the readings
    if request.outside != "nearest":
        outside = _ever_outside(scheme, rows.readings, at.embedded.points)
        if outside.any():
            context.warnings.of_outside(request, outside)
    if context.network.margins.censors:
        context.warnings.add("below_threshold", forecasts.BELOW_THRESHOLD)
    return WholeForecast(rows, at.blank, context.warnings)


def predict_piece(request: PredictRequest, rows: Rows) -> PredictReply:
    """The reply for some of the resolved rows at the request's places. Its warnings are of those alone."""
    context = Context.of(request.model, Budget())
    with on_one_thread():
        return forecasts.predict_rows(context, request, context.places(request, numbers_each=0), rows)


def early_warnings(whole: WholeForecast, sample: PredictReply) -> list[Note]:
    """Those of the whole, and any that every piece would repeat, which one piece is enough to show."""
    known = {note.code for note in (*whole.warnings, _OVERFLOW)}
    return [*whole.warnings, *(note for note in sample.warnings if note.code not in known)]


def late_warnings(piece: PredictReply) -> list[Note]:
    """Those that could not be given before the piece was answered."""
    return [_OVERFLOW] if any(note.code == _OVERFLOW.code for note in piece.warnings) else []


def _ever_outside(scheme: Scheme, readings: Floats, points: Floats) -> Bools:
    """The places that lie outside the reporting stations in any row. No array has all rows by all places."""
    outside = np.zeros(len(points), bool)
    for reporting, _ in gap_patterns(~np.isnan(readings)):
        outside |= outside_hulls(scheme, reporting[None], points)[0]
    return outside
