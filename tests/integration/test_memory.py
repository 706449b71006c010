"""What a replica holds stays bounded, whatever its clients do."""

import socket
from contextlib import ExitStack

import numpy as np
import pytest

from maxlin.api.examples import SHORTEST
from tests.servers import begun, serve, wait_for
from tests.support import model

MEBIBYTE = 2**20
SURFACE = {"sill": 1, "range": 50, "smooth": 1, "local_sill": 0.1, "local_range": 1, "logarithmic": True}


def kriged(stations, seed):
    rng = np.random.default_rng(seed)
    between = {"name": "kriging", "location": SURFACE, "scale": SURFACE}
    margins = {"family": "gumbel", "location": rng.uniform(1, 2, stations).tolist(), "between": between}
    network = model(rng.uniform(0, 100, (stations, 2)).tolist(), margins=margins)
    return {"model": network, "at": [[50, 50]], "periods": [10]}


@pytest.fixture(scope="module")
def small_buffers():
    with serve(compute_processes=1, max_buffered_bytes=40 * MEBIBYTE) as server:
        yield server


@pytest.fixture(scope="module")
def small_processes():
    with serve(compute_processes=1, max_process_bytes=400 * MEBIBYTE) as server:
        yield server


def test_nothing_of_a_model_outlives_its_request(small_buffers):
    server = small_buffers
    idle = server.mebibytes()
    for seed in range(3):
        assert server.post("return-levels", kriged(2500, seed)).is_success
    wait_for(lambda: server.mebibytes() < idle + 90, 10)  # each model's two factors take 95 MiB


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("return-levels", lambda: kriged(4000, 0)),
        ("interpolate", lambda: SHORTEST | {"at": [0.5] * 4_000_000}),
    ],
    ids=["to compute", "to parse"],
)
def test_a_request_past_a_process_s_memory_gets_413_and_kills_nothing(route, body, small_processes):
    server = small_processes
    workers = server.compute_processes()
    reply = server.post(route, body())
    assert (reply.status_code, reply.json()["code"]) == (413, "out_of_memory")
    assert "MAXLIN_MAX_PROCESS_BYTES" in reply.json()["detail"]
    assert server.post("return-levels", kriged(100, 0)).is_success
    assert server.compute_processes() == workers


def test_replies_that_nobody_reads_are_bounded(small_buffers):
    server = small_buffers
    large = SHORTEST | {"at": {"start": 0, "stop": 1, "count": 1_500_000}}  # a reply of 28 MiB
    with ExitStack() as stack:
        readers = [stack.enter_context(begun(server, "interpolate", large)) for _ in range(12)]
        assert sorted(reader.recv(12)[-3:] for reader in readers) == [b"200"] * 2 + [b"503"] * 10
        assert server.post("interpolate", SHORTEST).is_success
    wait_for(lambda: server.post("interpolate", large).is_success)


@pytest.mark.parametrize("line", [b"X-Filler: " + b"a" * 1000 + b"\r\n", b"a" * 1000])
def test_an_endless_head_is_cut_off(server, line):
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
        connection.sendall(b"POST /v1/interpolate HTTP/1.1\r\nHost: x\r\nX-Long: ")
        with pytest.raises(ConnectionError):
            connection.sendall(line * 30_000)
    assert server.http.get("/healthz").is_success
