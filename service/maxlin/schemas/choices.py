"""The options of a fit, as a request gives them and as its model keeps them."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from maxlin.schemas.base import Schema, Share, described
from maxlin.schemas.margins import Parameter
from maxlin.schemas.options import (
    ESTIMATOR_HELP,
    MARGINS_HELP,
    QUANTILE_HELP,
    THRESHOLD_HELP,
    Block,
    Estimator,
    MarginFamily,
    ModelOptions,
    Month,
    Quantile,
)


class MarginOptions(Schema):
    family: MarginFamily | None = described(MARGINS_HELP, "gev", default=None)
    estimator: Estimator = described(ESTIMATOR_HELP, "pooled", default="pooled")
    threshold: Parameter | None = described(
        THRESHOLD_HELP + " One number, or one for each station.", 30, default=None
    )
    quantile: Quantile | None = described(QUANTILE_HELP, 0.9, default=None)

    by_station = ("threshold",)


def _as_options(margins: Any) -> Any:
    return {"family": margins} if isinstance(margins, str) else margins


class FitChoices(ModelOptions):
    """All that a fit is told apart from its data."""

    margins: Annotated[MarginOptions, BeforeValidator(_as_options, MarginOptions | MarginFamily)] = described(
        "A family's name, or that with options.", "gev", default_factory=MarginOptions
    )

    def with_margins(self, family: str) -> "FitChoices":
        """These options alone, without any data, and with the family of margins settled."""
        options = {name: getattr(self, name) for name in FitChoices.model_fields}
        return FitChoices(**options | {"margins": self.margins.model_copy(update={"family": family})})


class BlockChoices(Schema):
    """How the files' raw readings were reduced to extremes before the fit."""

    block: Block
    year_start: Month | None = None
    min_coverage: Share
