"""Where a watcher's readings come from and its events go, and the plainest such feed."""

import os
from abc import ABC, abstractmethod
from queue import Empty, Queue
from threading import Thread
from typing import Any, ClassVar

from maxlin.watch.lines import LONGEST_LINE

_CHUNK = 2**14
_CHUNKS_AHEAD = 4


class Feed(ABC):
    is_ordered: ClassVar[bool]
    """Whether readings come in order of time and can be left waiting, as in a file. The readings' own times
    then also say when a row has waited."""

    ended = False
    subscribed = False
    """Whether a broker has agreed to pass the readings on."""
    outage: str | None = None
    """Why no reading can come at present."""

    @abstractmethod
    def receive(self, patience: float) -> list[bytes]:
        """The lines that have come, after waiting for at most so many seconds."""

    @abstractmethod
    def confirm(self) -> None:
        """All the lines so far are safe."""

    @abstractmethod
    def publish(self, events: list[tuple[int, bytes]]) -> list[int]:
        """Send events with their ids. Returns the ids that have arrived since the last call."""

    @abstractmethod
    def close(self) -> None: ...


def drained(queue: Queue[Any], patience: float, most: int) -> list[Any]:
    items: list[Any] = []
    try:
        while len(items) < most:
            items.append(queue.get(timeout=0 if items else patience))
    except Empty:
        pass
    return items


class Pipe(Feed):
    """Lines from a file descriptor. A thread reads it, since rows must close while nothing comes."""

    is_ordered = True

    def __init__(self, descriptor: int) -> None:
        self._chunks: Queue[bytes] = Queue(_CHUNKS_AHEAD)
        self._rest = b""
        Thread(target=self._read, args=[descriptor], daemon=True).start()

    def _read(self, descriptor: int) -> None:
        try:
            while chunk := os.read(descriptor, _CHUNK):
                self._chunks.put(chunk)
        finally:
            self._chunks.put(b"")

    def receive(self, patience: float) -> list[bytes]:
        if not (chunks := drained(self._chunks, patience, 1)):
            return []
        self.ended = not chunks[0]
        *lines, rest = (self._rest + (chunks[0] or b"\n")).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[: LONGEST_LINE + 1]
        return lines

    def confirm(self) -> None:
        """A pipe cannot send anything again."""

    def publish(self, events: list[tuple[int, bytes]]) -> list[int]:
        return [number for number, _ in events]

    def close(self) -> None:
        """The thread ends with the process."""
