"""Compute processes behind a bounded queue, with a lane for short work.

A job takes any general process that is free. While all are busy, it may try the short lane instead: one
more process, which hands a job back to the queue as soon as it proves long.
"""

import asyncio
import logging
from collections.abc import Coroutine
from contextvars import Context
from typing import Any, TypeVar

from maxlin.api.errors import BusyError, Outcome
from maxlin.api.jobs import Job
from maxlin.api.process import Process
from maxlin.errors import TooLargeError
from maxlin.settings import Settings

T = TypeVar("T")

_GRACE_SECONDS = 1.0
"""A job whose client has gone gets this long to end by itself: a new process costs about as much."""
_SHORT_BYTES = 2**20
"""Parsing cannot be interrupted, so a larger body does not try the short lane."""
_SHORT_QUEUE = 1000
_SHORT_DEADLINE_SECONDS = 2.0
"""The short lane is killed if compiled code keeps it from handing a job back for this long."""


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._processes: set[Process] = set()
        self._idle: list[Process] = []
        self._waiting: dict[asyncio.Future[Process], bool] = {}
        """In order of arrival, each with whether it may try the short lane."""
        self._tasks: set[asyncio.Task[Any]] = set()
        self._first_starts: list[asyncio.Event] = []

    async def require_ready(self) -> None:
        """Refuse unless a general process runs. The first call starts them: a mounted app has no start-up."""
        if not self._tasks:
            self._first_starts.clear()
            for short in [False] * self._settings.compute_processes + [True]:
                self._first_starts.append(asyncio.Event())
                self._background(self._keep_alive(short, self._first_starts[-1]), Context())
        for tried in self._first_starts:
            await tried.wait()
        if not self._ready:
            raise _not_ready()

    @property
    def _ready(self) -> bool:
        return any(not process.short for process in self._processes)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def run(self, job: Job) -> Outcome:
        """The job's outcome. Cancelling this gives up its place in the queue, or ends its work."""
        if not self._tasks:
            await self.require_ready()
        may_be_short = len(job.body) <= _SHORT_BYTES
        outcome = None
        queue_deadline = asyncio.get_running_loop().time() + self._settings.deadline_seconds
        while outcome is None:
            outcome = await self._supervise(await self._acquire(may_be_short, queue_deadline), job)
            may_be_short = False
        return outcome

    async def _acquire(self, may_be_short: bool, deadline: float) -> Process:
        turn: asyncio.Future[Process] = asyncio.get_running_loop().create_future()
        ahead = sum(kind == may_be_short for kind in self._waiting.values())
        self._waiting[turn] = may_be_short
        self._dispatch()
        try:
            if not turn.done() and ahead >= (_SHORT_QUEUE if may_be_short else self._settings.queue_size):
                detail = "The queue is full. Send the request again in a moment, or add replicas."
                raise BusyError("busy", "", detail)
            async with asyncio.timeout_at(deadline):
                return await turn
        except (TimeoutError, asyncio.CancelledError) as error:
            if turn.done() and not turn.cancelled() and not turn.exception():  # its turn had just come
                self._offer(turn.result())
            detail = "The request waited in the queue for its whole deadline. Send it again."
            raise BusyError("busy", "", detail) if isinstance(error, TimeoutError) else error from None
        finally:
            self._waiting.pop(turn, None)

    async def _supervise(self, process: Process, job: Job) -> Outcome | None:
        seconds = self._settings.deadline_seconds
        work = self._background(process.run(job))
        work.add_done_callback(lambda _: self._offer(process))
        try:
            async with asyncio.timeout(_SHORT_DEADLINE_SECONDS if process.short else seconds):
                return await asyncio.shield(work)
        except TimeoutError:
            process.kill()
            if process.short:
                return None
            detail = f"The work was stopped after {seconds:g} s (MAXLIN_DEADLINE_SECONDS)."
            raise TooLargeError("deadline_exceeded", "", f"{detail} Ask for less at a time.") from None
        except asyncio.CancelledError:
            asyncio.get_running_loop().call_later(
                _GRACE_SECONDS, lambda: None if work.done() else process.kill()
            )
            raise

    def _offer(self, process: Process) -> None:
        self._idle.append(process)
        self._dispatch()

    def _dispatch(self) -> None:
        """Give each idle process, the general ones first, to the first job that may use it."""
        idle = sorted((p for p in self._idle if not p.killed), key=lambda p: p.short)
        self._idle = []
        for process in idle:
            turns = (t for t, may_be_short in self._waiting.items() if may_be_short or not process.short)
            if turn := next((turn for turn in turns if not turn.done()), None):
                turn.set_result(process)
                del self._waiting[turn]
            else:
                self._idle.append(process)

    async def _keep_alive(self, short: bool, tried: asyncio.Event) -> None:
        """Run one process after another in one of the pool's places."""

        def started(process: Process) -> None:
            self._processes.add(process)
            self._offer(process)
            tried.set()

        while True:
            process = Process(short)
            try:
                await process.live(self._settings, started)
            except OSError:
                logging.getLogger("maxlin").error("A compute process did not start")
                tried.set()
                for turn in () if self._ready or short else [t for t in self._waiting if not t.done()]:
                    turn.set_exception(_not_ready())
                await asyncio.sleep(1)
            finally:
                self._processes.discard(process)

    def _background(self, work: Coroutine[Any, Any, T], context: Context | None = None) -> asyncio.Task[T]:
        task = asyncio.create_task(work, context=context)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


def _not_ready() -> BusyError:
    return BusyError("not_ready", "", "The compute processes are not running. Wait a moment.")
