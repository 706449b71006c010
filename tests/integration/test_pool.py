"""The compute processes: the queue, the lane for short work, deadlines and deaths."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from fastapi.testclient import TestClient

from maxlin.api.app import create_app
from maxlin.api.examples import REQUESTS
from maxlin.settings import Settings
from tests.servers import ENDLESS, FORECAST, LONG, begun, free_port, running, serve, wait_for
from tests.support import BROWN_RESNICK, model


def processor_seconds(process):
    return sum(process.cpu_times()[:2])


@pytest.fixture(scope="module")
def single():
    with serve(compute_processes=1, max_work_seconds=1e6) as server:
        yield server


@pytest.fixture
def idle(single):
    """A server with one general process, which has no job and has been replaced if it was killed."""
    wait_for(lambda: single.metric("maxlin_jobs") == 0 and single.http.get("/readyz").is_success)
    return single


def test_the_server_itself_computes_nothing_however_small_the_request():
    """Every gauge of a ring is as far from its middle, so all of them enter each norm."""
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    request = {
        "model": model((100 * np.c_[np.cos(angles), np.sin(angles)]).round(2).tolist(), BROWN_RESNICK),
        "values": [-1] * 200,
        "at": {"start": -0.1, "stop": 0.1, "count": 8},
        "method": {"name": "kernel", "bandwidth": 0.3},
    }
    with serve(compute_processes=1) as server:
        worker = server.compute_processes()[0]
        before = processor_seconds(worker)
        with begun(server, "interpolate", request):
            wait_for(lambda: processor_seconds(worker) > before + 0.5)
            assert server.http.get("/healthz").is_success
            assert server.metric("maxlin_jobs") == 1


def test_short_work_passes_a_full_queue_and_hanging_up_frees_it():
    with serve(compute_processes=1, queue_size=1, max_work_seconds=1e6) as server:
        with begun(server, "predict", ENDLESS), begun(server, "predict", ENDLESS):
            wait_for(lambda: server.metric("maxlin_jobs") == 2)
            refused = server.post("predict", LONG)
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
            assert server.post("predict", FORECAST).is_success
            assert server.post("fit", REQUESTS["fit"] | {"family": "none"}).status_code == 422
        wait_for(lambda: server.metric("maxlin_jobs") == 0)
        assert server.post("predict", LONG).is_success
        assert len(server.compute_processes()) == 2


def test_a_job_that_is_handed_on_gets_the_same_answer(idle):
    server = idle
    with ThreadPoolExecutor(1) as thread:
        expected, lane = server.post("predict", LONG).content, server.compute_processes()[-1]
        wait_for(lambda: server.metric("maxlin_jobs") == 0)
        before = processor_seconds(lane)
        with begun(server, "predict", ENDLESS):
            wait_for(lambda: server.metric("maxlin_jobs") == 1)
            reply = thread.submit(server.post, "predict", LONG)
            wait_for(lambda: processor_seconds(lane) > before + 0.05)
            assert server.post("predict", FORECAST).is_success
            assert not reply.done()
        assert reply.result().content == expected
        assert lane.is_running()


def test_the_deadline_stops_the_work_and_its_process_is_replaced():
    with serve(compute_processes=1, deadline_seconds=1, max_work_seconds=1e6) as server:
        worker = server.compute_processes()[0]
        assert server.post("predict", ENDLESS).json()["code"] == "deadline_exceeded"
        wait_for(lambda: not worker.is_running() and server.http.get("/readyz").is_success)


@pytest.mark.parametrize(
    ("death", "code"), [(signal.SIGKILL, "worker_lost"), (signal.SIGABRT, "out_of_memory")]
)
def test_only_a_death_from_outside_invites_a_retry(death, code, idle):
    server = idle
    with ThreadPoolExecutor(1) as thread:
        worker, reply = server.compute_processes()[0], thread.submit(server.post, "predict", ENDLESS)
        wait_for(lambda: server.metric("maxlin_jobs") == 1)
        worker.send_signal(death)
        assert reply.result().json()["code"] == code
        assert server.post("predict", LONG).is_success


def test_compute_processes_end_with_a_killed_server():
    with serve(max_work_seconds=1e6) as server, begun(server, "predict", ENDLESS):
        wait_for(lambda: server.metric("maxlin_jobs") == 1)
        workers = server.compute_processes()
        server.process.kill()
        wait_for(lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers), 10)
    assert len(workers) == 3


def test_readiness_follows_whether_a_process_can_start(tmp_path):
    python, port = tmp_path / "python", free_port()
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    program = f"import sys, maxlin.cli; sys.executable = {str(python)!r}; maxlin.cli.main()"
    command = [sys.executable, "-c", program, "serve", "--port", str(port)]
    with running(command, port, env=os.environ | {"MAXLIN_COMPUTE_PROCESSES": "1"}) as server:
        python.rename(tmp_path / "gone")
        for process in server.compute_processes():
            process.kill()
        wait_for(lambda: server.http.get("/readyz").status_code == 503)
        assert server.post("predict", FORECAST).json()["code"] == "not_ready"
        assert server.http.get("/healthz").is_success
        (tmp_path / "gone").rename(python)
        wait_for(lambda: server.http.get("/readyz").is_success)
        assert server.post("predict", FORECAST).is_success


def test_an_application_can_be_started_twice():
    app = create_app(Settings(compute_processes=1, deadline_seconds=30))
    for _ in range(2):
        with TestClient(app) as client:
            assert client.post("/v1/predict", json=FORECAST).is_success
