"""What the command tells its user on standard error."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from maxlin.operations.budget import Budget
from maxlin.schemas.options import FitOptions
from maxlin.schemas.replies import Note


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_flags(message: str) -> str:
    """Messages name options as the API does."""
    return re.sub(
        r"`(\w+)`", lambda found: flag(found[1]) if found[1] in FitOptions.model_fields else found[0], message
    )


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def warn(notes: Iterable[Note]) -> None:
    for note in notes:
        tell(f"warning: {as_flags(note.message)}")


@contextmanager
def watched() -> Iterator[Budget]:
    """No limits, and a progress bar once the work has taken half a second on a terminal."""
    with tqdm(disable=None, delay=0.5, leave=False, miniters=0, bar_format="{l_bar}{bar}| {elapsed}") as bar:

        def progress(stage: str, done: int, total: int) -> None:
            bar.total = total
            bar.set_description(stage, refresh=False)
            bar.update(done - bar.n)

        yield Budget(progress=progress)
