"""`maxlin watch` on simulated rain, as rows of the table of `benchmarks.speed`.

python -m benchmarks.live [cycle|memory]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson
import psutil

from benchmarks.measure import in_milliseconds, resident, show
from benchmarks.networks import in_process, kriging_seconds, places_amid
from maxlin.operations.catalogue import guarded, to_json
from tests import simulated
from tests.support import MAXLIN

GAPS = 0.05
TIMED_ROWS = 30
FILLING_ROWS = 17
"""The state is full after so many rows, and only later ones are timed."""
LONG = 10_000
INDICES = "parents", "witnesses"


def fitted(stations, years, later):
    rain = simulated.rain(stations=stations, years=years)
    with guarded():
        model = in_process("fit", **rain.rows(slice(-later)).fit_request).document()["model"]
    return model, rain.rows(slice(-later, None))


def side_by_side(model, rain, copies):
    """A network of so many times the stations, without the long wait for its fit."""
    count = len(rain.locations)

    def tiled(part, name=""):
        if isinstance(part, dict):
            return {key: tiled(value, key) for key, value in part.items()}
        if np.shape(part)[:1] != (count,):
            return part
        if isinstance(part, list):
            return part * copies
        return np.concatenate([part + count * copy if name in INDICES else part for copy in range(copies)])

    width = 1.02 * np.ptp(rain.locations[:, 0])
    locations = np.concatenate([rain.locations + np.array([width * copy, 0]) for copy in range(copies)])
    larger = rain._replace(locations=locations, values=np.tile(rain.values, copies))
    return tiled(model) | {"grid": larger.fit_request["grid"]}, larger


def watched(model, rain, places):
    """For each row with an event, when that came and the watcher's memory in MiB."""
    ids = model["grid"]["ids"]
    reporting = np.random.default_rng(0).random(rain.values.shape) > GAPS
    labels = rain.labels
    lines = (f"{labels[row]},{ids[one]},{rain.values[row, one]}\n" for row, one in np.argwhere(reporting))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.json").write_bytes(to_json(model))
        Path(folder, "feed.csv").write_text("".join(lines))
        np.savetxt(
            Path(folder, "at.csv"),
            places_amid(rain.locations, places),
            "%f",
            ",",
            header="lon,lat",
            comments="",
        )
        flags = ["--at", "at.csv", "--thresholds", "40", "--state", "watch.db"]
        seen = {}
        with Path(folder, "feed.csv").open() as feed:
            command = [*MAXLIN, "watch", "model.json", *flags]
            with subprocess.Popen(command, cwd=folder, stdin=feed, stdout=subprocess.PIPE) as process:
                watcher = [psutil.Process(process.pid)]
                for line in process.stdout:
                    if (label := orjson.loads(line)["time"]) not in seen:
                        seen[label] = time.perf_counter(), resident(watcher)
    assert process.returncode == 0
    return np.array(list(seen.values())).T


def run_cycle():
    network = fitted(600, 2, FILLING_ROWS + TIMED_ROWS)
    base = kriging_seconds()
    for workload, target, copies in (
        ("A cycle of `maxlin watch`, 600 stations and 100 places", 2, 1),
        ("Ten times the stations / that cycle", 12, 10),
    ):
        times, memory = watched(*side_by_side(*network, copies), places=100)
        own = np.diff(times[FILLING_ROWS:]).mean()
        show(workload, in_milliseconds(own, base), own / base, target, memory.max())
        base = own


def run_memory():
    _, memory = watched(*fitted(12, 32, LONG), places=3)
    early = memory[len(memory) // 10]
    late = memory[-10]
    workload = f"The watcher's memory after {LONG:,} rows / after {LONG // 10:,}"
    show(workload, f"{late:.1f} MiB / {early:.1f} MiB", late / early, 1.05, memory.max())


if __name__ == "__main__":
    for run in (run_cycle, run_memory):
        if "".join(sys.argv[1:]) in run.__name__:
            run()
