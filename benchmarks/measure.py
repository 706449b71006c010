"""Clocks and memory gauges."""

import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress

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


def show(workload, measured, ratio, target, memory):
    """Print a row of the Markdown table."""
    goal = f"≤ {target:g}{'' if ratio <= target else ', missed'}"
    print(f"| {workload} | {measured} | {ratio:.2f} | {goal} | {memory:,.0f} MiB |", flush=True)


def in_milliseconds(own, base):
    return f"{own * 1e3:,.0f} ms / {base * 1e3:,.0f} ms"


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
    samples = [gauge()]
    done = threading.Event()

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
