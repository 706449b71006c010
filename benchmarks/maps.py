"""Many maps of simulated rain, as rows of the table of `benchmarks.speed`.

python -m benchmarks.maps [memory|workers]
"""

import io
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.measure import resident, sampling, show
from benchmarks.networks import daily_rain
from maxlin.cli import main
from maxlin.operations.catalogue import guarded, to_json
from tests.clusters import cluster
from tests.support import MAXLIN

FEW_DAYS = 30
COARSE_STEP = 0.04
"""In degrees. It gives about 1,700 cells."""
PERCENTILES = ",".join(f"{level / 100}" for level in range(1, 100))
"""With so many levels, keeping the longer job's answers would take about 400 MiB."""
MEMORY_TARGET = 1.15
"""Only the readings may grow. The rest allows for the allocator."""
SAMPLE_SECONDS = 0.05

TIMED_DAYS = 64
FINE_STEP = 0.016
"""About 11,000 cells. One worker then needs 10 to 25 s, in 16 chunks."""
WORKERS_TARGET = 0.65

LAZY_SUM = f"""
import maxlin
model = maxlin.load("model.json")
raster = model.raster(step={COARSE_STEP})
maps = model.predict("days.csv", raster, levels=[{PERCENTILES}], chunks={{"time": 3}})
maps.sum("time", skipna=False).compute()
"""


def prepare(days):
    """Write the model and so many days' readings, and remove the last store."""
    with guarded():
        rain, model = daily_rain()
    Path("model.json").write_bytes(to_json(model))
    frame = pd.DataFrame(rain.values, pd.Index(rain.labels, name="date"), model["grid"]["ids"])
    frame[:days].to_csv("days.csv")
    shutil.rmtree("maps.zarr", ignore_errors=True)


def question(step, days_a_chunk):
    chunks = f"time={days_a_chunk}"
    return ["predict", "model.json", "days.csv", "--step", str(step), "-o", "maps.zarr", "--chunks", chunks]


def peak(command, days):
    """The most MiB that a command and all its processes hold together."""
    prepare(days)
    process = psutil.Popen(command, stderr=subprocess.DEVNULL)

    def family():
        try:
            return resident([process, *process.children(recursive=True)])
        except psutil.NoSuchProcess:
            return 0

    with sampling(family, SAMPLE_SECONDS) as samples:
        assert process.wait() == 0
    return max(samples)


def run_memory():
    store = [*MAXLIN, *question(COARSE_STEP, 3), "--levels", PERCENTILES, "--workers", "2"]
    for workload, command in (
        ("Ten times the days, to Zarr on two workers: memory", store),
        ("Ten times the days, the sum of a lazy dataset: memory", [sys.executable, "-c", LAZY_SUM]),
    ):
        few = peak(command, FEW_DAYS)
        many = peak(command, 10 * FEW_DAYS)
        show(workload, f"{many:,.0f} MiB / {few:,.0f} MiB", many / few, MEMORY_TARGET, many)


def timed(running, workers):
    """The command's seconds on a running cluster, and the CPU seconds of the workers and of all else."""
    others = [psutil.Process(), psutil.Process(running.scheduler.pid)]

    def clocks():
        used = [sum(sum(one.cpu_times()[:2]) for one in group) for group in (workers, others)]
        return np.array([time.perf_counter(), *used])

    def run(days, days_a_chunk):
        prepare(days)
        start = clocks()
        with redirect_stderr(io.StringIO()):
            main([*question(FINE_STEP, days_a_chunk), "--scheduler", running.address])
        return clocks() - start

    run(days=2 * len(workers), days_a_chunk=1)  # every worker loads the package
    return run(TIMED_DAYS, days_a_chunk=4)


def run_workers():
    with cluster(workers=2) as running:
        workers = [psutil.Process(worker.pid) for worker in running.workers]
        two, work_of_two, _ = timed(running, workers)
        memory = resident(workers)
        running.workers[1].terminate()
        running.workers[1].wait()
        one, work_of_one, serial = timed(running, workers[:1])
    show("Maps to Zarr, two workers / one", f"{two:.1f} s / {one:.1f} s", two / one, WORKERS_TARGET, memory)
    measured = f"{work_of_two:.1f} s / {work_of_one:.1f} s"
    show("The same: the workers' CPU time", measured, work_of_two / work_of_one, 2 * WORKERS_TARGET, memory)
    print(
        f"Beside one worker, the command and the scheduler took {serial:.1f} s of CPU time.", file=sys.stderr
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for run in (run_memory, run_workers):
            if "".join(sys.argv[1:]) in run.__name__:
                run()
