"""The server's end of one compute process.

Processes, not threads: only a process can be stopped in the middle of NumPy's work. The standard
library's process pool cannot stop one job without breaking the others.
"""

import asyncio
import logging
import os
import pickle
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from maxlin.api.errors import BusyError, Outcome, problem
from maxlin.api.jobs import Job
from maxlin.api.worker import SIZES, opening
from maxlin.operations.catalogue import out_of_memory
from maxlin.operations.environment import COMPUTE_ENVIRONMENT
from maxlin.settings import Settings

logger = logging.getLogger("maxlin")

_START = "import gc; gc.disable(); from maxlin.api.worker import main; main()"
"""The cycle collector would take a fifth of the time to load, and a million parsed points would set it off
over and over. It runs only between jobs."""


class Process:
    def __init__(self, short: bool) -> None:
        self.short = short
        """Whether this is the lane for short work."""
        self.killed = False
        self._in_use = asyncio.Lock()

    async def live(self, settings: Settings, started: Callable[["Process"], None]) -> None:
        """Start the process, call `started` once it can take jobs, and return when it has ended."""
        self._channel, theirs = socket.socketpair()
        with self._channel:
            inherited = {k: v for k, v in os.environ.items() if k != "MAXLIN_API_KEYS"}
            environment = COMPUTE_ENVIRONMENT | inherited
            with theirs:
                command = sys.executable, "-P", "-c", _START
                self._child = await asyncio.create_subprocess_exec(
                    *command, stdin=theirs.fileno(), env=environment, start_new_session=True
                )
            try:
                self._channel.setblocking(False)
                await self._exchange((settings.model_copy(update={"api_keys": []}), self.short), b"")
                started(self)
                await self._child.wait()
            finally:
                self.kill()
                async with self._in_use:  # a job under way must see the end before the socket closes
                    await self._child.wait()

    def kill(self) -> None:
        self.killed = True
        with suppress(ProcessLookupError):
            self._child.kill()

    async def run(self, job: Job) -> Outcome | None:
        """The job's outcome, or None if the short lane has handed it on."""
        async with self._in_use:
            try:
                (outcome, trace), body = await self._exchange(job._replace(body=b""), job.body)
            except OSError:
                return await self._outcome_of_death()
        if trace is not None:
            logger.error("A job failed", extra={"fields": {"traceback": trace}})
        return outcome and Outcome(outcome.status, outcome.media_type, body, outcome.headers)

    async def _outcome_of_death(self) -> Outcome:
        """Compiled code aborts when it is refused memory, and would do so again for the same request."""
        expected = self.killed
        self.killed = True
        status = await self._child.wait()
        if not expected:
            logger.error("A compute process died", extra={"fields": {"exit_status": status}})
        killed = BusyError("worker_lost", "", "The compute process was killed. Send the request again.")
        return problem(killed if status == -signal.SIGKILL else out_of_memory())

    async def _exchange(self, head: object, body: bytes) -> tuple[Any, memoryview]:
        for message in (opening(head, body), body):
            await asyncio.get_running_loop().sock_sendall(self._channel, message)
        head_size, body_size = SIZES.unpack(await self._read(SIZES.size))
        return pickle.loads(await self._read(head_size)), await self._read(body_size)

    async def _read(self, size: int) -> memoryview:
        view = np.empty(size, np.uint8).data  # unlike a bytearray, not zeroed first
        done = 0
        while done < size:
            if not (count := await asyncio.get_running_loop().sock_recv_into(self._channel, view[done:])):
                raise ConnectionResetError
            done += count
        return view
