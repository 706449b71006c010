"""Writes the bundled example: simulated annual maximum daily rain at an invented network."""

import csv
from pathlib import Path

import numpy as np
import orjson

from maxlin.operations import simulation, tables
from maxlin.operations.budget import Budget
from maxlin.operations.catalogue import guarded, to_json
from maxlin.schemas.base import validated
from maxlin.schemas.fitting import FitOptions
from maxlin.schemas.requests import SimulateRequest

FOLDER = Path(__file__).parent.parent / "service/maxlin/example"
YEARS = range(1981, 2021)


def write(name, rows):
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main():
    rng = np.random.default_rng(4)
    cells = np.array([(i, j) for j in range(5) for i in range(6)]) + rng.uniform(0.1, 0.9, (30, 2))
    locations = np.round([10, 50] + cells * [0.3, 0.16], 3)
    ids = [f"R{number:02}" for number in range(1, 31)]
    location = 34 + 14 * np.exp(-((cells - [4.2, 1.6]) ** 2).sum(axis=1) / 6)  # a range of hills
    model = {
        "grid": {"locations": locations, "coordinates": "lonlat"},
        "dnorm": {"family": "brown_resnick", "range": 70, "smooth": 1.1},
        "margins": {"family": "gev", "location": location, "scale": 0.28 * location, "shape": 0.12},
    }
    request = validated(SimulateRequest, {"model": model, "at": locations, "count": len(YEARS) + 30})
    values = simulation.simulate(request, Budget()).values.round(1)
    history, later = values[: len(YEARS)], values[len(YEARS) :]
    storm = later[later.max(axis=1).argsort()[-3]]

    rows = [
        [name, *place, year, rain]
        for name, place, record in zip(ids, locations.tolist(), history.T.tolist(), strict=True)
        for year, rain in zip(YEARS, record, strict=True)
        if rng.random() > 0.03
    ]
    title = ["# Simulated data: annual maximum daily rain at an invented network"]
    write("history.csv", [title, ["station", "lon", "lat", "year", "Rain (mm)"], *rows])
    readings = [[name, "NA" if name == "R11" else rain] for name, rain in zip(ids, storm, strict=True)]
    write(
        "readings.csv",
        [["# Simulated data: a year in which R11 failed"], ["station", "Rain (mm)"], *readings],
    )
    places = [["Dam", 11.2, 50.3], ["Bridge", 10.5, 50.5], ["Town", 11.0, 50.6]]
    write("places.csv", [["# Invented places"], ["name", "lon", "lat"], *places])
    fit = tables.fit_files(tables.Files((FOLDER / "history.csv").read_bytes()), FitOptions(), Budget())
    (FOLDER / "fit.json").write_bytes(to_json(fit.document(), orjson.OPT_APPEND_NEWLINE))


if __name__ == "__main__":
    with guarded():
        main()
