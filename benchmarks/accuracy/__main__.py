"""Score maxlin's default fit beside ordinary methods, on parts of a history that none of them has seen.

The history holds annual maxima, or readings a day apart or less. A ratio under 1 means that maxlin beats the
best baseline. docs/accuracy.md explains the tasks.
"""

import argparse
import warnings

import numpy as np

from benchmarks.accuracy.forecasts import check_rows, forecast_rows
from benchmarks.accuracy.history import History
from benchmarks.accuracy.levels import level_rows
from maxlin.errors import MaxlinError, RefusalError
from maxlin.library import files
from maxlin.operations.budget import Budget
from maxlin.operations.tables import Files, matching_covariate, tables
from maxlin.schemas.grid import as_points
from maxlin.schemas.options import TableOptions

SCORES = {"forecasts": forecast_rows, "levels": level_rows, "check": check_rows}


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


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("history", help="a file or a folder, as for maxlin fit")
    parser.add_argument("--stations", help="the stations' coordinates, if the history lacks them")
    parser.add_argument(
        "--covariates", default="", help="columns that every method may use, with commas between"
    )
    parser.add_argument(
        "--only", choices=SCORES, help="one table; levels are for maxima, and check for a series"
    )
    given = parser.parse_args(arguments)
    try:
        history = read(given.history, given.stations, given.covariates)
        for name in [given.only] if given.only else ["forecasts", "check" if history.is_series else "levels"]:
            for number, row in enumerate(SCORES[name](history)):
                print(
                    f"| {' | '.join(row)} |",
                    end=f"\n{'| --- ' * len(row)}|\n" if number == 0 else "\n",
                    flush=True,
                )
            print()
    except (MaxlinError, RefusalError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):  # parts of a history are short, and every fit would say so
        main()
