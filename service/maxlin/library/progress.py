"""A progress bar for long work."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from maxlin.operations.budget import Budget


@contextmanager
def watched() -> Iterator[Budget]:
    """No limits, and a bar once the work has taken half a second on a terminal or in a notebook."""
    disabled = False if "ipykernel" in sys.modules else None
    with tqdm(
        disable=disabled, delay=0.5, leave=False, miniters=0, bar_format="{l_bar}{bar}| {elapsed}"
    ) as bar:

        def progress(stage: str, done: int, total: int) -> None:
            bar.total = total
            bar.set_description(stage, refresh=False)
            bar.update(done - bar.n)

        yield Budget(progress=progress)
