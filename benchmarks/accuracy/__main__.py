"""Score maxlin's default fit beside ordinary methods, on parts of a history that none of them has seen.

The history holds annual maxima, or readings a day apart or less. A ratio under 1 means that maxlin beats the
best baseline. docs/accuracy.md explains the tasks.
"""

import argparse
import warnings

import numpy as np

from benchmarks.accuracy.history import History
from benchmarks.accuracy.tasks import TASKS
from maxlin.errors import MaxlinError, quoted
from maxlin.library import files
from maxlin.operations.budget import Budget
from maxlin.operations.tables import Files, matching_covariate, tables
from maxlin.schemas.grid import as_points
from maxlin.schemas.options import TableOptions


def read(history, stations, covariates):
    table = tables(Files(files.contents(history), files.contents(stations)), TableOptions(), Budget())
    names = [matching_covariate(name, list(table.covariates), "") for name in covariates.split(",") if name]
    grid, chosen = table.grid, {name: table.covariates[name] for name in names}
    return History(
        table.history,
        np.array(table.times),
        as_points(grid.locations),
        grid.embed()[1],
        grid.coordinates,
        chosen,
    )


def task_names(text):
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in TASKS:
            raise argparse.ArgumentTypeError(
                f"There is no task {quoted(name)}. Choose from {', '.join(TASKS)}."
            )
    return names


def print_table(rows):
    """As Markdown, and each row as soon as it is known."""
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if number == 0:
            print(f"{'| --- ' * len(row)}|")
    print()


def score(history, asked):
    """Print the tables of the tasks that were asked for, or else of all that suit the history."""
    lacks = {name: TASKS[name].lack(history) for name in asked or TASKS}
    reasons = [f"The task {name} does not apply: it needs {lack}." for name, lack in lacks.items() if lack]
    suited = [name for name, lack in lacks.items() if not lack]
    if reasons and (asked or not suited):
        raise MaxlinError("\n".join(reasons))
    print(*reasons, sep="\n", end="\n\n" if reasons else "")
    for name in suited:
        print(f"## {name}\n", flush=True)
        print_table(TASKS[name].rows(history))


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("history", help="a file or a folder, as for maxlin fit")
    parser.add_argument("--stations", help="the stations' coordinates, if the history lacks them")
    parser.add_argument(
        "--covariates", default="", help="columns that every method may use, with commas between"
    )
    parser.add_argument(
        "--tasks",
        type=task_names,
        help=f"some of {', '.join(TASKS)}, with commas between; by default all that suit the history",
    )
    given = parser.parse_args(arguments)
    try:
        score(read(given.history, given.stations, given.covariates), given.tasks)
    except MaxlinError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):  # parts of a history are short, and every fit would say so
        main()
