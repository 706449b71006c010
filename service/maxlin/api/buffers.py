"""One bound on the bytes that the server holds for its clients: their bodies, and replies not yet read."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from maxlin.api.bodies import too_long
from maxlin.api.errors import BusyError, Outcome, StalledError
from maxlin.settings import Settings

_CHUNK_BYTES = 2**18
_NEVER_REFUSED_BYTES = 2**16
"""A connection's own buffers hold this much in any case."""
_SMALL_SHARE = 1 / 256
"""A body or a reply under this share of the limit is small."""


class Buffers:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.held = 0

    def require_room(self, size: int, held_already: int = 0) -> None:
        """Refuse a body or reply while others fill the buffers. Small ones have as much again in reserve."""
        limit = self.settings.max_buffered_bytes
        room = 2 * limit if size < _SMALL_SHARE * limit else limit
        if size > _NEVER_REFUSED_BYTES and self.held - held_already > room:
            detail = "Too many large requests or replies are under way. Send this one again in a moment."
            raise BusyError("busy", "", detail)

    @asynccontextmanager
    async def body_of(self, request: Request) -> AsyncIterator[bytes]:
        """The request's body, read within the limits. It counts as held until the context ends."""
        most = self.settings.max_body_bytes
        size = 0
        chunks = []
        if int(request.headers.get("content-length", 0)) > most:
            raise too_long(self.settings)
        try:
            async with asyncio.timeout(self.settings.deadline_seconds):
                async for chunk in request.stream():
                    chunks.append(chunk)
                    size += len(chunk)
                    self.held += len(chunk)
                    if size > most:
                        raise too_long(self.settings)
                    self.require_room(size, size)
            chunks = [b"".join(chunks)]
            yield chunks[0]
        except TimeoutError:
            detail = "The body did not arrive within the deadline. Send it again."
            raise StalledError("body_too_slow", "", detail) from None
        finally:
            self.held -= size


class BufferedResponse(Response):
    """A reply that is sent as fast as the client reads it, and counts as held until then."""

    def __init__(self, outcome: Outcome, buffers: Buffers) -> None:
        buffers.require_room(len(outcome.body))
        super().__init__(outcome.body, outcome.status, outcome.headers, outcome.media_type)
        self._buffers = buffers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = len(self.body)
        self._buffers.held += size
        try:
            with suppress(TimeoutError):  # the server then closes the connection
                async with asyncio.timeout(self._buffers.settings.deadline_seconds):
                    head = {"status": self.status_code, "headers": self.raw_headers}
                    await send({"type": "http.response.start", **head})
                    for start in range(0, size or 1, _CHUNK_BYTES):
                        end = start + _CHUNK_BYTES
                        chunk = bytes(self.body[start:end])
                        more = end < size
                        await send({"type": "http.response.body", "body": chunk, "more_body": more})
        finally:
            self._buffers.held -= size
