"""The /v1 routes. An endpoint only moves bytes: a compute process parses, computes and writes the reply."""

import asyncio
import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated, cast

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.requests import ClientDisconnect

from maxlin.api import jobs
from maxlin.api.buffers import BufferedResponse
from maxlin.api.errors import Outcome, UnauthorisedError
from maxlin.operations.catalogue import OPERATIONS

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def require_key(request: Request, bearer: _Bearer) -> None:
    """Digests are compared, all of them, so that timing tells nothing of any key."""
    keys = [key.get_secret_value().encode() for key in request.app.state.settings.api_keys]
    given = hashlib.sha256(bearer.credentials.strip().encode("latin-1") if bearer else b"").digest()
    if keys and not sum(hmac.compare_digest(given, hashlib.sha256(key).digest()) for key in keys):
        detail = "This service needs a key. Send the header Authorization: Bearer <key>."
        raise UnauthorisedError("invalid_key", "", detail)


def _endpoint(route: str) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        headers = request.headers
        buffers = request.app.state.buffers
        job = jobs.Job(
            route,
            headers.get("content-type", ""),
            headers.get("content-encoding", "").strip().lower(),
            jobs.negotiate(route, headers.get("accept", "")),
            request.scope["query_string"].decode("latin-1"),
        )
        jobs.require_readable(job)
        async with buffers.body_of(request) as body:
            outcome = await _unless_client_leaves(request, job._replace(body=body))
        return BufferedResponse(outcome, buffers)

    return answer


async def _unless_client_leaves(request: Request, job: jobs.Job) -> Outcome:
    work = asyncio.ensure_future(request.app.state.pool.run(job))
    hang_up = asyncio.ensure_future(request.receive())
    try:
        with request.app.state.metrics.jobs.track_inprogress():
            await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise ClientDisconnect
        return cast(Outcome, work.result())
    finally:
        work.cancel()
        hang_up.cancel()


router = APIRouter(prefix="/v1", dependencies=[Depends(require_key)])
for name in dict.fromkeys([*OPERATIONS, *jobs.FROM_FILES]):
    router.add_api_route(f"/{name}", _endpoint(name), methods=["POST"], name=name)
