"""/v1/update."""

from graphlib import CycleError

import numpy as np

from maxlin.compute.dnorms.base import Reach
from maxlin.errors import InvalidError
from maxlin.operations.budget import Budget
from maxlin.operations.context import Context
from maxlin.operations.updating.change import Change
from maxlin.operations.updating.parts import changed
from maxlin.schemas.base import in_request, validated
from maxlin.schemas.model import ModelDocument
from maxlin.schemas.updating import UpdateReply, UpdateRequest

_FIT_AGAIN = "Fit the new network instead."
_VAGUE = 0.5
"""A new station's usual level is called vague if its error is over this share of its readings' spread."""


def update(request: UpdateRequest, budget: Budget) -> UpdateReply:
    """Add, remove and rename stations, without a new fit."""
    context = Context.of(request.model, budget)
    change = Change.of(request, context)
    if change.only_renames:
        model = request.model.model_copy(update={"grid": change.grid})
    else:
        _require_dependence_anywhere(context)
        try:
            with in_request("model"):
                model = changed(request.model, change)
        except CycleError:
            raise InvalidError(
                "out_of_range", "/model/series_blend", f"It is damaged. {_FIT_AGAIN}"
            ) from None
    _warn_of_new_stations(context, change)
    model = Context.of(validated(ModelDocument, model.document()), budget).model
    return UpdateReply(model=model, warnings=context.warnings)


def _require_dependence_anywhere(context: Context) -> None:
    family = context.network.dependence.family
    if family is None or family.reach is Reach.PAIR or not family.has_process:
        fact = "This model's dependence describes only its own stations, so they can only be renamed."
        raise InvalidError("bivariate_family", "/model/dnorm", f"{fact} {_FIT_AGAIN}")


def _warn_of_new_stations(context: Context, change: Change) -> None:
    is_new = np.arange(len(change.points)) >= len(change.kept)
    if not is_new.any():
        return
    fact = f"The stations {change.grid.names(is_new)} have the margins of their places, and no history yet."
    context.warnings.add("new_stations", f"{fact} Fit again once they have one; `like` keeps the options.")
    is_new[is_new] = change.level_errors_in_spreads > _VAGUE
    if is_new.any():
        fact = f"The usual level of {change.grid.names(is_new)} is hardly known."
        effect = (
            "Until a new fit, their readings may seem rarer or commoner than they are, and so move forecasts."
        )
        context.warnings.add("vague_stations", f"{fact} {effect}")
