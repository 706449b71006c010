"""Uvicorn's HTTP protocol, with time limits on clients that stall, and replies in one piece.

Uvicorn itself times only the wait between requests. A client that sends half a request, or never
reads its reply, would hold its socket and its buffers for good.
"""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from maxlin.settings import Settings


class _OnePiece:
    """Holds a reply's head until its body follows.

    A proxy can send a request to another replica only while it has passed nothing on. A replica that
    died between two writes would leave it with a head and no body.
    """

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop, self._head = transport, loop, b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes | memoryview) -> None:
        if not self._head and data[:9] == b"HTTP/1.1 ":
            self._head = bytes(data)
            self._loop.call_soon(self._flush)  # no body may follow
        else:
            head, self._head = self._head, b""
            self._transport.writelines([head, data])

    def _flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def close(self) -> None:
        self._flush()
        self._transport.close()


class WatchedProtocol(HttpToolsProtocol):
    patience: float | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if WatchedProtocol.patience is None:
            WatchedProtocol.patience = Settings().client_timeout_seconds
        self._body_bytes = 0
        self._last = self._progress()
        self._watch = self._look_later()

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch.cancel()
        super().connection_lost(exc)

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.cycle is not None:
            self.cycle.transport = cast(asyncio.Transport, _OnePiece(self.transport, self.loop))

    def on_body(self, body: bytes) -> None:
        self._body_bytes += len(body)
        super().on_body(body)

    def _progress(self) -> tuple[object, ...]:
        """Header bytes are not in it, so a head that comes drop by drop is a stall too."""
        complete = self.cycle is not None and self.cycle.response_complete
        return self.cycle, complete, self._body_bytes, self.transport.get_write_buffer_size()

    def _look_later(self) -> asyncio.TimerHandle:
        assert self.patience is not None
        return self.loop.call_later(self.patience, self._look)

    def _look(self) -> None:
        cycle, unsent = self.cycle, self.transport.get_write_buffer_size()
        our_turn = cycle is not None and not cycle.more_body and not cycle.response_complete and not unsent
        if self._progress() == self._last and not our_turn:
            self.transport.abort()
        else:
            self._last, self._watch = self._progress(), self._look_later()
