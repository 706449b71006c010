"""The way of a /v1 request: read it within the limits, then answer it here or in a compute process."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope

from maxlin.api import bodies, jobs
from maxlin.api.errors import BusyError, Outcome, StalledError
from maxlin.api.jobs import Job
from maxlin.api.metrics import Metrics
from maxlin.api.pool import Pool
from maxlin.errors import TooLargeError
from maxlin.settings import Settings

_LIGHT_BYTES = 64 * 1024
_LIGHT_SECONDS = 0.004
"""Work this light is done on the event loop, where it never waits behind a fit."""


class Gateway:
    def __init__(self, settings: Settings, pool: Pool, metrics: Metrics) -> None:
        self._settings, self._pool, self._metrics = settings, pool, metrics
        self._buffered = 0

    async def answer(self, route: str, scope: Scope, receive: Receive) -> Outcome:
        headers = {name: value.decode("latin-1") for name, value in scope["headers"]}
        job = Job(
            route,
            headers.get(b"content-type", ""),
            headers.get(b"content-encoding", "").strip().lower(),
            jobs.negotiate(route, headers.get(b"accept", "")),
            scope["query_string"].decode("latin-1"),
        )
        jobs.require_readable(job)
        if int(headers.get(b"content-length", 0)) > self._settings.max_body_bytes:
            raise bodies.too_long(self._settings)
        chunks: list[bytes] = []
        size = 0
        try:
            async with asyncio.timeout(self._settings.deadline_seconds):
                while True:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        raise ClientDisconnect
                    chunks.append(message.get("body", b""))
                    size, self._buffered = size + len(chunks[-1]), self._buffered + len(chunks[-1])
                    self._check_room(size)
                    if not message.get("more_body"):
                        break
            job = job._replace(body=b"".join(chunks))
            chunks.clear()
            return self._if_light(job) or await self._in_pool(job, receive)
        except TimeoutError:
            raise StalledError(
                "body_too_slow", "", "The body did not arrive within the deadline. Send it again."
            ) from None
        finally:
            self._buffered -= size

    def _check_room(self, size: int) -> None:
        if size > self._settings.max_body_bytes:
            raise bodies.too_long(self._settings)
        if size > _LIGHT_BYTES and self._buffered > max(self._settings.max_buffered_bytes, size):
            raise BusyError(
                "busy", "", "Too many large requests are under way. Send this one again in a moment."
            )

    def _if_light(self, job: Job) -> Outcome | None:
        """A small request is tried here on a tiny budget. That also refuses bad ones without any wait."""
        if len(job.body) > _LIGHT_BYTES or job.coding:
            return None
        budget = jobs.budget_for(job, self._settings, min(_LIGHT_SECONDS, self._settings.max_work_seconds))
        try:
            return jobs.execute(job, self._settings, budget)
        except TooLargeError as error:
            if error.code != "too_much_work":
                raise
            budget.seconds = self._settings.max_work_seconds
            budget.spend(0, *budget.last)
            return None

    async def _in_pool(self, job: Job, receive: Receive) -> Outcome:
        work, hang_up = asyncio.create_task(self._pool.run(job)), asyncio.ensure_future(receive())
        try:
            with self._metrics.jobs.track_inprogress():
                await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
            if not work.done():
                raise ClientDisconnect
            return work.result()
        finally:
            work.cancel()
            hang_up.cancel()
