"""Many maps on Dask clusters of separate processes."""

import os
from unittest import mock

import dask
import pytest
import xarray as xr

import maxlin
from maxlin.cli import main
from tests.clusters import cluster
from tests.maps.support import (
    CHUNKS_OF_A_STORE,
    COMMAND,
    MAXIMA,
    YEARS,
    assert_same,
    assert_store_is_right,
    told,
    watch_writes,
)
from tests.support import failure

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("ignore::maxlin.MaxlinWarning")]
HALF = CHUNKS_OF_A_STORE // 2


@pytest.fixture(scope="module")
def remote():
    """The tests take it apart in their order: first a worker, and then the scheduler."""
    with cluster(workers=2) as running:
        yield running


def test_a_lazy_dataset_is_computed_on_a_cluster_and_warns_once(remote):
    readings = YEARS[:6].assign(R11=9999)
    raster = MAXIMA.raster(step=0.2)
    with told() as eager_notes:
        eager = MAXIMA.predict(readings, raster).to_xarray()
    with told() as notes:
        found = MAXIMA.predict(readings, raster, chunks={"time": 1}).compute(scheduler=remote.client)
    assert_same(found, eager)
    assert notes == eager_notes != []


def test_a_worker_of_another_release_is_refused(remote, monkeypatch):
    monkeypatch.setattr(maxlin, "__version__", "0.1")
    assert "this job is for 0.1" in failure(*COMMAND, "--scheduler", remote.address)


def test_a_worker_that_is_killed_half_way_loses_nothing(remote, monkeypatch):
    written = watch_writes(monkeypatch, HALF, remote.workers[0].kill)
    main([*COMMAND, "--scheduler", remote.address])
    assert remote.workers[0].wait() < 0
    assert len(written) == len(set(written)) == CHUNKS_OF_A_STORE
    assert_store_is_right()


def test_a_run_that_loses_its_scheduler_carries_on_in_processes_of_this_machine(remote, monkeypatch):
    before = watch_writes(monkeypatch, HALF, remote.scheduler.kill)
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        assert "scheduler went away" in failure(*COMMAND, "--scheduler", remote.address)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr("maps.zarr")
    after = watch_writes(monkeypatch)
    with mock.patch.dict(os.environ):  # Dask leaves its workers' variables behind
        main([*COMMAND, "--workers", "2"])
    assert len(before + after) == len({*before, *after}) == CHUNKS_OF_A_STORE
    assert_store_is_right()
