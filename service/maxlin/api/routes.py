"""The way of a /v1 request: read it within the limits, then answer it here or in a compute process."""

import asyncio
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from maxlin.api import bodies, jobs
from maxlin.api.errors import BusyError, MethodError, Outcome, StalledError, problem
from maxlin.api.jobs import Job
from maxlin.api.metrics import Metrics
from maxlin.api.middleware import response
from maxlin.api.pool import Pool
from maxlin.errors import RefusalError, TooLargeError
from maxlin.operations.catalogue import OPERATIONS
from maxlin.settings import Settings

PATHS = {f"/v1/{route}": route for route in (*OPERATIONS, *jobs.FROM_FILES)}

_CLIENT_CLOSED = 499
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
        size, more, deadline = 0, True, time.monotonic() + self._settings.deadline_seconds
        try:
            while more:
                # The protocol cuts off a client that stalls; this one has kept trickling.
                if time.monotonic() > deadline:
                    raise StalledError(
                        "body_too_slow", "", "The body did not arrive within the deadline. Send it again."
                    )
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                chunks.append(message.get("body", b""))
                size, self._buffered = size + len(chunks[-1]), self._buffered + len(chunks[-1])
                self._check_room(size)
                more = message.get("more_body", False)
            job = job._replace(body=b"".join(chunks))
            chunks.clear()
            return self._if_light(job) or await self._in_pool(job, receive)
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


class Routes:
    """The /v1 routes. FastAPI's own would parse a body on the event loop, before any limit."""

    def __init__(self, app: ASGIApp, gateway: Gateway) -> None:
        self._app, self._gateway = app, gateway

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] not in PATHS:
            return await self._app(scope, receive, send)
        try:
            if scope["method"] != "POST":
                raise MethodError("method_not_allowed", "", "This route takes POST. /docs has an example.")
            outcome = await self._gateway.answer(PATHS[scope["path"]], scope, receive)
        except RefusalError as error:
            outcome = problem(error)
        except ClientDisconnect:
            outcome = Outcome(_CLIENT_CLOSED, "text/plain", b"", {})
        await response(outcome)(scope, receive, send)
