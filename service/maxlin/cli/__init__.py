"""The `maxlin` command."""

import os
import sys
from collections.abc import Sequence

from maxlin.cli.arguments import parser, with_negative_lists
from maxlin.cli.console import as_flags
from maxlin.cli.files import FileError
from maxlin.errors import RefusalError
from maxlin.operations.catalogue import guarded


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parser().parse_args(with_negative_lists(sys.argv[1:] if argv is None else argv))
    try:
        with guarded():
            arguments.run(arguments)
    except RefusalError as error:
        lines = (
            f"{pointer.lstrip('/')}: {detail}" if pointer else detail for pointer, detail in error.faults
        )
        sys.exit("\n".join(f"maxlin: error: {as_flags(line)}" for line in lines))
    except FileError as error:
        sys.exit(f"maxlin: error: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        sys.exit(130)
