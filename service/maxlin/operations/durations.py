"""A request's durations, checked against the model."""

from maxlin.compute.margins.durations import Durations, Window
from maxlin.errors import InvalidError, quoted
from maxlin.schemas.base import in_request, mistake
from maxlin.schemas.durations import duration_days
from maxlin.schemas.model import ModelDocument

_WHOLE = 1e-6
"""A duration may miss a whole number of steps by so much of one, which is the arithmetic's."""


def durations_of(model: ModelDocument, pointer: str) -> Durations:
    """What the model knows of durations. The field at `pointer` is refused if it knows nothing."""
    if model.durations is None or model.series_blend is None:
        fact = "This model knows nothing of durations: it is of maxima, or was made by an older release."
        raise InvalidError("durations_unknown", pointer, f"{fact} Fit it again to the raw series.")
    with in_request("model", "durations"):
        return model.durations.build(len(model.grid.locations))


def windows_of(
    model: ModelDocument, durations: Durations, given: str | list[str], total: bool
) -> list[Window]:
    """The windows that the field `duration` asks for."""
    if isinstance(given, list) and len(set(given)) < len(given):
        raise InvalidError("invalid_request", "/duration", "A duration stands twice. Give each once.")
    windows = []
    for index, text in enumerate(given if isinstance(given, list) else [given]):
        with in_request("duration", *([index] if isinstance(given, list) else [])):
            windows.append(Window(_steps(model, durations, text), total))
    return windows


def _steps(model: ModelDocument, durations: Durations, text: str) -> int:
    steps = duration_days(text) / (model.step_days or 1)
    if round(steps) < 1 or abs(steps - round(steps)) > _WHOLE:
        fact = f"{quoted(text)} is not a whole number of the model's steps of {model.step}."
        raise mistake("out_of_range", f"{fact} Give a multiple of that, or fit readings with a shorter step.")
    if round(steps) > durations.steps[-1]:
        fact = f"The longest duration that this model knows is {durations.steps[-1]:.0f} times {model.step}."
        remedy = "Give a shorter one. A history without many gaps gives up to 31 days."
        raise mistake("out_of_range", f"{fact} {remedy}")
    return round(steps)
