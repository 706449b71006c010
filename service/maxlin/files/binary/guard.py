"""The limits within which one file is read."""

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from pathlib import Path

_MEMORY_FOR_A_BYTE = 12
"""An .xls file stores a number in 6 bytes, and its reader needs 72 for it. Other formats need less."""
_SPARE_MEMORY = 64 * 2**20
"""Room for the libraries' own buffers, however small the file and the allowance are."""
_LEAST_SECONDS = 5
"""Of processor time. A sound file of a few kilobytes takes a hundredth of this, and a damaged one may never
end."""
_BYTES_A_SECOND = 250_000
"""About half the speed of the slowest sound files, which have thousands of tiny variables."""


class UnreadableError(Exception):
    """A file is refused. The arguments are a code, and a sentence with its remedy."""


class OverAllowanceError(Exception):
    """A file unpacks to more than is allowed."""


class Guard:
    """Counts what a file unpacks to. It sets no limits on the process, which may be the caller's own."""

    def __init__(self, size: int, allowed: float) -> None:
        self.size = size
        self.allowed = allowed
        self.used = 0

    def expect_buffer(self, size: int) -> None:
        """Refuse the file unless there is room to unpack so many bytes for a moment."""
        if size > max(self.allowed, _SPARE_MEMORY):
            raise OverAllowanceError

    def take(self, size: int) -> None:
        """Count bytes, if possible before they are unpacked."""
        self.used += size
        if self.used > self.allowed:
            raise OverAllowanceError

    @contextmanager
    def sealed(self) -> Iterator[None]:
        """Around all work on the file. Whatever that work needs must have been imported before."""
        yield


class ProcessGuard(Guard):
    """Has the system enforce the limits: no file or socket can be opened, and memory and time are bounded.

    Both bounds grow with the bytes that are counted, so only what a file hides from the count meets them.
    """

    _memory_before: int | None = None

    def take(self, size: int) -> None:
        super().take(size)
        self._bound_memory_and_time()

    @contextmanager
    def sealed(self) -> Iterator[None]:
        self._memory_before = _memory("VmData")
        peak_before = _memory("VmHWM") or 0
        try:
            with _restored("RLIMIT_NOFILE"), _restored("RLIMIT_DATA"):
                _limit("RLIMIT_NOFILE", 0)
                self._bound_memory_and_time()
                yield
        except (UnreadableError, OverAllowanceError):
            raise
        except BaseException:
            # The libraries report a lack of memory as they report damage, so the peak has to tell which.
            self.expect_buffer((_memory("VmHWM") or 0) - peak_before)
            raise
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    def _bound_memory_and_time(self) -> None:
        known = self.size + self.used
        signal.setitimer(signal.ITIMER_PROF, _LEAST_SECONDS + known / _BYTES_A_SECOND)
        if self._memory_before is not None and isfinite(self.allowed):
            counted = _MEMORY_FOR_A_BYTE * max(self.size, self.used)
            _limit("RLIMIT_DATA", int(self._memory_before + _SPARE_MEMORY + self.allowed + counted))


def guard_for_own_process(size: int, allowed: float) -> Guard:
    """The strictest guard that the system has the means for."""
    if sys.platform == "win32":
        return Guard(size, allowed)
    _limit("RLIMIT_CORE", 0)  # a crash must not leave an upload on the disk
    return ProcessGuard(size, allowed)


def _limit(name: str, most: int) -> None:
    import resource  # Windows lacks it

    kind = getattr(resource, name)
    ceiling = resource.getrlimit(kind)[1]
    if ceiling != resource.RLIM_INFINITY:
        most = min(most, ceiling)
    resource.setrlimit(kind, (most, ceiling))


@contextmanager
def _restored(name: str) -> Iterator[None]:
    import resource

    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def _memory(name: str) -> int | None:
    """One of Linux's figures for this process, in bytes. Other systems have none."""
    try:
        found = re.search(rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    except OSError:
        return None
    return 1024 * int(found[1]) if found else None
