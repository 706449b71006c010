"""Clocks and memory gauges."""

import socket
import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress
from itertools import cycle

import psutil

MEBIBYTE = 2**20


def seconds(work, repeats=5):
    """The least of some runs after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def allocated(work):
    """The peak of what the work allocates in this process, in MiB."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / MEBIBYTE


def resident(processes):
    total = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / MEBIBYTE


def peak_resident(server, work):
    """The peak of all the server's processes together during the work, in MiB."""
    family = server.family()
    with sampling(lambda: resident(family), 0.003) as samples:
        work()
    return max(samples)


@contextmanager
def sampling(gauge, pause):
    samples, done = [gauge()], threading.Event()

    def watch():
        while not done.wait(pause):
            samples.append(gauge())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def requests_per_second(port, bodies, connections=8, rounds=500):
    """Plain sockets, because an HTTP library would be slower than either server."""
    head = "POST /v1/interpolate HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
    requests = cycle([f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body for body in bodies])
    sockets = [socket.create_connection(("127.0.0.1", port), timeout=30) for _ in range(connections)]
    start = time.perf_counter()
    for one in sockets:
        one.sendall(next(requests))
    for left in reversed(range(rounds)):
        for one in sockets:
            reply = one.recv(65536)
            while not reply.endswith(b"}"):
                reply += one.recv(65536)
            assert reply.startswith(b"HTTP/1.1 200"), reply
            if left:
                one.sendall(next(requests))
    elapsed = time.perf_counter() - start
    for one in sockets:
        one.close()
    return connections * rounds / elapsed
