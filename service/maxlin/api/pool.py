"""Compute processes behind a bounded queue.

Processes, not threads: only a process can be stopped in the middle of NumPy's work. The standard
library's process pool cannot stop one job without breaking the others.
"""

import asyncio
import logging
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Coroutine
from typing import Any

import numpy as np

from maxlin.api.errors import BusyError, Outcome
from maxlin.api.jobs import Job
from maxlin.api.worker import SIZES, opening
from maxlin.errors import TooLargeError
from maxlin.settings import Settings

_GRACE_SECONDS = 1.0
"""A job whose client has gone gets this long to end by itself: a new process costs about as much."""

_ENVIRONMENT = {
    # The matrices are small, and the cores go to whole blocks of places and to other requests.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # glibc would hand each block's temporary arrays back to the kernel, and fault them in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}

logger = logging.getLogger("maxlin")


class Process:
    def __init__(self) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs:
            environment = _ENVIRONMENT | {k: v for k, v in os.environ.items() if k != "MAXLIN_API_KEYS"}
            command = [sys.executable, "-P", "-m", "maxlin.api.worker"]
            self._child = subprocess.Popen(
                command, stdin=theirs.fileno(), env=environment, start_new_session=True
            )
        self._channel.setblocking(False)

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    async def _read(self, size: int) -> memoryview:
        view, done = np.empty(size, np.uint8).data, 0  # unlike a bytearray, not zeroed first
        while done < size:
            if not (count := await asyncio.get_running_loop().sock_recv_into(self._channel, view[done:])):
                raise ConnectionResetError
            done += count
        return view

    async def receive(self) -> tuple[Any, memoryview]:
        head_size, body_size = SIZES.unpack(await self._read(SIZES.size))
        return pickle.loads(await self._read(head_size)), await self._read(body_size)

    async def run(self, job: Job, settings: Settings) -> Outcome:
        for message in (opening((job._replace(body=b""), settings), job.body), job.body):
            await asyncio.get_running_loop().sock_sendall(self._channel, message)
        (outcome, trace), body = await self.receive()
        if trace is not None:
            logger.error("A job failed", extra={"fields": {"traceback": trace}})
        return Outcome(outcome.status, outcome.media_type, body, outcome.headers)

    async def stop(self) -> None:
        self._child.kill()
        await asyncio.to_thread(self._child.wait)
        self._channel.close()


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings.model_copy(update={"api_keys": []})
        self._idle: asyncio.Queue[Process] = asyncio.Queue()
        self._processes: set[Process] = set()
        self._tasks: set[asyncio.Task[Any]] = set()
        self.jobs = 0
        """Running or waiting."""
        self.ready = False

    async def start(self) -> None:
        await asyncio.gather(*(self._add() for _ in range(self._settings.compute_processes)))
        self.ready = True

    async def close(self) -> None:
        self.ready = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(process.stop() for process in self._processes))

    async def run(self, job: Job) -> Outcome:
        """Cancelling this gives up the job's place in the queue, or ends its work."""
        settings = self._settings
        if self.jobs >= settings.compute_processes + settings.queue_size:
            raise BusyError(
                "busy", "", "The queue is full. Send the request again in a moment, or add replicas."
            )
        self.jobs += 1
        try:
            return await self._work(await self._next_idle(), job)
        finally:
            self.jobs -= 1

    async def _next_idle(self) -> Process:
        try:
            async with asyncio.timeout(self._settings.deadline_seconds):
                while not (process := await self._idle.get()).alive:
                    self._background(self._replace(process))
                return process
        except TimeoutError:
            raise BusyError(
                "busy", "", "The request waited in the queue for its whole deadline. Send it again."
            ) from None

    async def _work(self, process: Process, job: Job) -> Outcome:
        seconds, grace = self._settings.deadline_seconds, 0.0
        work = self._background(process.run(job, self._settings))
        try:
            async with asyncio.timeout(seconds):
                return await asyncio.shield(work)
        except TimeoutError:
            detail = (
                f"The work was stopped after {seconds:g} s (MAXLIN_DEADLINE_SECONDS). Ask for less at a time."
            )
            raise TooLargeError("deadline_exceeded", "", detail) from None
        except OSError:
            logger.error("A compute process died")
            raise BusyError(
                "worker_lost",
                "",
                "The compute process died, perhaps for want of memory. Send the request again, or a "
                "smaller one.",
            ) from None
        except asyncio.CancelledError:
            grace = _GRACE_SECONDS
            raise
        finally:
            self._background(self._release(process, work, grace))

    async def _release(self, process: Process, work: asyncio.Task[Outcome], grace: float) -> None:
        if grace:
            await asyncio.wait([work], timeout=grace)
        if work.done() and not work.cancelled() and work.exception() is None:
            self._idle.put_nowait(process)
            return
        work.cancel()
        await asyncio.wait([work])
        await self._replace(process)

    async def _replace(self, process: Process) -> None:
        await process.stop()
        self._processes.discard(process)
        while True:
            try:
                return await self._add()
            except OSError:
                logger.error("A compute process did not start")
                await asyncio.sleep(1)

    async def _add(self) -> None:
        process = Process()
        self._processes.add(process)
        try:
            await process.receive()
        except OSError:
            await process.stop()
            self._processes.discard(process)
            raise
        self._idle.put_nowait(process)

    def _background(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task
