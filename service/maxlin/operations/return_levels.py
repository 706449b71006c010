"""/v1/return-levels."""

import numpy as np

from maxlin.compute.margins.recurrence import block_probabilities
from maxlin.compute.margins.uncertainty import level_errors, site_margins
from maxlin.compute.numerics.arrays import Floats, blocks
from maxlin.errors import InvalidError
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.operations.context import FEWER, Context
from maxlin.schemas.base import in_request
from maxlin.schemas.replies import ReturnLevelsReply
from maxlin.schemas.requests import ReturnLevelsRequest


def return_levels(request: ReturnLevelsRequest, budget: Budget) -> ReturnLevelsReply:
    """The levels that are exceeded once in a period."""
    context, model = Context.of(request.model, budget), request.model
    network, recurrence, (asked, probabilities) = context.network, model.recurrence, _probabilities(request)
    with in_request("model", "margins"):
        margins, uncertainty = network.margins, model.margins.errors(len(network.points))
    at = context.places(request, len(asked) * (1 if uncertainty is None else 2))
    count, standard = len(at.locations), margins.exceeded_with(probabilities)[:, None]
    if uncertainty is not None:
        budget.spend(costs.return_levels(network, count, len(asked)), "/at", FEWER)
    levels, errors = np.empty((2, count, len(asked)))
    for part in blocks(count, 1, 4096):
        sites = site_margins(margins, uncertainty, network.points, at.embedded.take(part))
        if recurrence is not None:
            levels[part] = recurrence.levels(sites.parameters, probabilities).T
            errors[part] = recurrence.level_errors(sites, probabilities, levels[part].T).T
        else:
            levels[part] = margins.restore(standard, sites.parameters).T
            errors[part] = np.nan if uncertainty is None else level_errors(margins, sites, standard).T
    if margins.censors and np.isnan(levels).any():
        message = "Levels under the margins' threshold are null. Ask for periods over 1 / rate."
        context.warnings.add("below_threshold", message)
    else:
        context.warnings.if_not_finite(levels)
    if recurrence is not None and request.years is None:
        fact = f"`periods` counts readings, one each {model.step}, and not years."
        context.warnings.add("periods_in_steps", f"{fact} For return periods in years, give `years`.")
    columns = {f"level_{period:.15g}": levels[:, i] for i, period in enumerate(asked)}
    if uncertainty is not None:
        columns |= {f"standard_error_{period:.15g}": errors[:, i] for i, period in enumerate(asked)}
    return ReturnLevelsReply(
        periods=asked if request.years is None else 1 / probabilities,
        years=request.years,
        step=model.step,
        levels=levels,
        standard_errors=None if uncertainty is None else errors,
        warnings=context.warnings,
        layout=at.layout(columns),
    )


def _probabilities(request: ReturnLevelsRequest) -> tuple[Floats, Floats]:
    """The periods as they were asked for, and the chance that one step of the history tops each level."""
    years, step, recurrence = request.years, request.model.step_days, request.model.recurrence
    if years is None and request.periods is not None:
        return request.periods, 1 / request.periods
    if years is None or request.periods is not None:
        raise InvalidError(
            "invalid_request", "/periods", "Give either `periods`, in steps of the history, or `years`."
        )
    if step is None:
        detail = "This model does not know its step. Give `periods`, or set model.step, such as P1Y."
        raise InvalidError("step_unknown", "/years", detail)
    probabilities = (
        block_probabilities(years, step) if recurrence is None else recurrence.probabilities(years)
    )
    if (wrong := probabilities >= 1).any():
        detail = f"Every reading tops the level of {years[wrong][0]:g} years. Ask for a longer period."
        raise InvalidError("out_of_range", f"/years/{wrong.argmax()}", detail)
    return years, probabilities
