"""Keys, logs, metrics, overload, deadlines, bad clients and shutdown."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from maxlin.api.examples import REQUESTS, SHORTEST
from tests.servers import serve, wait_for

HEAVY = REQUESTS["predict"]
ENDLESS = HEAVY | {"at": {"start": 0, "stop": 70, "count": 2_000_000}}
"""Minutes of work."""


def head(route, length):
    return (
        f"POST /v1/{route} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: "
        f"{length}\r\n\r\n"
    ).encode()


def begun(server, route, body):
    """A connection that has sent a whole request and reads nothing."""
    content = json.dumps(body).encode()
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    connection.sendall(head(route, len(content)) + content)
    return connection


def test_keys_guard_the_routes_and_stay_out_of_the_log():
    with serve(
        api_keys="first-secret, second-secret", cors_origins="https://maps.example", log_level="debug"
    ) as server:
        for header in ({}, {"Authorization": "Bearer first-secre"}, {"Authorization": "Basic first-secret"}):
            reply = server.post("interpolate", SHORTEST, headers=header)
            assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        allowed = {"Authorization": "Bearer second-secret", "Origin": "https://maps.example"}
        assert (
            server.post("predict", HEAVY, headers=allowed).headers["Access-Control-Allow-Origin"]
            == "https://maps.example"
        )
        assert server.http.get("/first-secret?key=first-secret").status_code == 404
        assert server.http.get("/healthz").is_success
        assert "secret" not in json.dumps(server.log())


def test_it_warns_when_it_listens_beyond_loopback_without_a_key(server):
    with serve("--host", "0.0.0.0") as open_to_all:
        assert "MAXLIN_API_KEYS" in open_to_all.log()[0]["message"]
    assert not [entry for entry in server.log() if "MAXLIN_API_KEYS" in entry["message"]]


def test_cors_is_off_by_default(server):
    assert (
        "Access-Control-Allow-Origin"
        not in server.post("interpolate", SHORTEST, headers={"Origin": "https://a.example"}).headers
    )


def test_the_log_has_the_request_id_and_only_a_sane_one(server):
    server.post("interpolate", SHORTEST, headers={"X-Request-ID": "storm-17"})
    wait_for(
        lambda: (
            [(e["route"], e["status"]) for e in server.log() if e.get("request_id") == "storm-17"]
            == [("/v1/interpolate", 200)]
        )
    )
    assert (
        server.post("interpolate", SHORTEST, headers={"X-Request-ID": '"<b>'})
        .headers["X-Request-ID"]
        .isalnum()
    )


def test_metrics_add_up_over_several_workers():
    with serve("--workers", "2", compute_processes=1) as server:
        wait_for(lambda: sum("startup complete" in entry["message"] for entry in server.log()) == 2)
        with (
            httpx.Client(headers={"Connection": "close"}, trust_env=False) as http,
            ThreadPoolExecutor(8) as threads,
        ):
            list(threads.map(lambda _: http.post(f"{server.url}/v1/interpolate", json=SHORTEST), range(200)))
        wait_for(lambda: server.metric('maxlin_requests_total{route="/v1/interpolate",status="200"}') == 200)
        assert server.metric('maxlin_request_seconds_count{route="/v1/interpolate"}') == 200


def test_overload_gives_503_and_hanging_up_frees_the_queue_and_the_worker():
    with serve(compute_processes=1, queue_size=1, max_work_seconds=1e6) as server:
        with begun(server, "predict", ENDLESS), begun(server, "predict", ENDLESS):
            wait_for(lambda: server.metric("maxlin_jobs") == 2)
            refused = server.post("predict", HEAVY)
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
            assert server.http.get("/healthz").is_success
            assert server.post("interpolate", SHORTEST).is_success
        wait_for(lambda: server.metric("maxlin_jobs") == 0)
        assert server.post("predict", HEAVY, timeout=30).is_success
        assert len(server.family()) == 2


def test_the_deadline_stops_the_work_and_a_dead_worker_is_replaced():
    with serve(compute_processes=1, deadline_seconds=1, max_work_seconds=1e6) as server:
        for stop in (
            lambda _: server.post("predict", ENDLESS).json()["code"] == "deadline_exceeded",
            lambda w: not w.kill(),
        ):
            worker = server.family()[1]
            assert stop(worker)
            wait_for(lambda: server.post("predict", HEAVY).is_success)
            assert not worker.is_running()


def test_clients_that_stall_are_cut_off_and_leave_nothing_behind():
    with serve(client_timeout_seconds=0.5) as server:
        own = server.family()[0]
        server.http.close()

        def connections():
            return [c for c in own.net_connections() if c.status != "LISTEN"]

        stalled = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(3)]
        stalled[1].sendall(b"POST /v1/interpolate HTTP/1.1\r\nHo")
        stalled[2].sendall(head("interpolate", 1000) + b"{")
        stalled.append(
            begun(server, "interpolate", SHORTEST | {"at": {"start": 0, "stop": 1, "count": 2_000_000}})
        )
        wait_for(
            lambda: (
                [entry["status"] for entry in server.log() if "route" in entry] in ([499, 200], [200, 499])
            )
        )
        wait_for(lambda: not connections())
        for connection in stalled:
            connection.close()
        assert not [entry for entry in server.log() if entry["level"] == "error"]


@pytest.mark.parametrize("workers", ["1", "2"])
def test_sigterm_finishes_the_requests_under_way(workers):
    with serve("--workers", workers, compute_processes=1) as server, ThreadPoolExecutor(1) as thread:
        reply = thread.submit(
            server.post, "predict", HEAVY | {"at": {"start": 0, "stop": 70, "count": 20_000}}
        )
        wait_for(lambda: server.metric("maxlin_jobs") == 1)
        workers = [process for process in server.family() if "maxlin.api.worker" in process.cmdline()]
        server.process.terminate()
        assert len(reply.result().json()["quantiles"]) == 20_000
        assert server.process.wait(30) == 0
        assert not any(worker.is_running() for worker in workers)
