"""What happens around every request: its id, its key, its log line and its metrics."""

import hashlib
import hmac
import logging
import random
import re
import time
from collections.abc import Collection

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from maxlin.api.errors import Outcome, UnauthorisedError, failure, problem
from maxlin.api.logs import log_request, request_id
from maxlin.api.metrics import Metrics

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")

logger = logging.getLogger("maxlin")


def response(outcome: Outcome) -> Response:
    return Response(outcome.body, outcome.status, outcome.headers, outcome.media_type)


def _header(scope: Scope, wanted: bytes) -> bytes:
    return next((value for name, value in scope["headers"] if name == wanted), b"")


class Observe:
    """Logs and metrics name only known routes, so no text of a client's reaches them but a sane id."""

    def __init__(self, app: ASGIApp, metrics: Metrics, routes: Collection[str]) -> None:
        self._app, self._metrics, self._routes = app, metrics, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given, status, start = _header(scope, b"x-request-id"), 0, time.perf_counter()
        own = given if _REQUEST_ID.fullmatch(given) else b"%016x" % random.getrandbits(64)
        token = request_id.set(own.decode())

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", own),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        except Exception:
            logger.exception("A request failed")
            if not status:
                await response(failure())(scope, receive, sending)
        finally:
            route, seconds = (
                scope["path"] if scope["path"] in self._routes else "other",
                time.perf_counter() - start,
            )
            self._metrics.observe(route, status, seconds)
            fields = {
                "method": scope["method"],
                "route": route,
                "status": status,
                "seconds": round(seconds, 6),
            }
            log_request(logging.INFO if route.startswith("/v1") or status >= 400 else logging.DEBUG, fields)
            request_id.reset(token)


class RequireKey:
    """Guards /v1. Digests are compared, all of them, so that timing tells nothing of any key."""

    def __init__(self, app: ASGIApp, keys: Collection[str]) -> None:
        self._app, self._digests = app, [hashlib.sha256(key.encode()).digest() for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith("/v1"):
            scheme, _, key = _header(scope, b"authorization").partition(b" ")
            digest = hashlib.sha256(key.strip()).digest()
            if (
                not sum(hmac.compare_digest(digest, known) for known in self._digests)
                or scheme.lower() != b"bearer"
            ):
                refusal = UnauthorisedError(
                    "invalid_key",
                    "",
                    "This service needs a key. Send the header Authorization: Bearer <key>.",
                )
                return await response(problem(refusal))(scope, receive, send)
        await self._app(scope, receive, send)
