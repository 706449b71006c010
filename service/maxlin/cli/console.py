"""What the command tells its user on standard error."""

import re
import sys
from collections.abc import Iterable

from maxlin.cli.arguments import flag
from maxlin.schemas.options import FitOptions
from maxlin.schemas.replies import Note

_COVARIATES = "Give a value for each place in `covariates`."
_COVARIATE_FILES = "Give each from a GeoTIFF, as in --covariate elevation=dem.tif."
_FLAGS = {*FitOptions.model_fields, "time", "years", "periods", "trend_rate", "method", "count"}


def as_flags(message: str) -> str:
    """Messages name options as the API does."""
    message = message.replace("`times` is not given", "`time` is not given").replace(
        _COVARIATES, _COVARIATE_FILES
    )
    return re.sub(r"`(\w+)`", lambda found: flag(found[1]) if found[1] in _FLAGS else found[0], message)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def warn(notes: Iterable[Note]) -> None:
    for note in notes:
        tell(f"warning: {as_flags(note.message)}")
