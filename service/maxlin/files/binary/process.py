"""The process in which binary files are read, and the caller's end of it."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from maxlin.errors import MissingLibraryError, quoted
from maxlin.files.binary.guard import Guard, OverAllowanceError, UnreadableError, guard_for_own_process
from maxlin.files.source import Source

_START = "from maxlin.files.binary.process import serve; serve()"
_READY = b"\x00"
_ONE_AT_A_TIME = threading.Lock()
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
"""Threads and Arrow's own allocators reserve memory that they never use, which would count as taken."""


class Format(NamedTuple):
    """A kind of binary file."""

    name: str
    read: Callable[..., Any]
    """Takes the file's bytes, a guard, and any further arguments."""
    aborts_without_memory: bool = False
    """Libraries in Rust end the process when they get no memory."""


class _Reading(NamedTuple):
    """What came of a file."""

    value: Any = None
    used: int = 0
    failure: Exception | None = None


class ReadingProcess:
    """Reads files one after another in a process that starts with the first and ends with the `with`."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None:
            with suppress(BrokenPipeError), self._child:
                self._child.kill()

    def read(self, source: Source, kind: Format, *arguments: Any) -> Any:
        """What the format's reader makes of the source, whose allowance pays for it."""
        allowance = source.allowance
        allowed = allowance.most - allowance.used
        if _can_start_python():
            reading = self._ask(kind, source.content, allowed, arguments)
        else:
            with _ONE_AT_A_TIME:
                reading = _attempt(kind, source.content, Guard(len(source.content), allowed), arguments)
        if isinstance(reading.failure, OverAllowanceError | MemoryError):
            allowance.take(sys.maxsize, source.name)
            raise MemoryError  # there is no limit but the machine's
        if isinstance(reading.failure, ImportError):
            raise MissingLibraryError(str(reading.failure))
        if reading.failure is not None:
            raise source.unparsable(*reading.failure.args)
        allowance.take(reading.used, source.name)
        return reading.value

    def _ask(self, kind: Format, content: bytes, allowed: float, arguments: tuple[Any, ...]) -> _Reading:
        child = self._child or self._start()
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            pickle.dump((kind, content, allowed, arguments), child.stdin)
            child.stdin.flush()
            return _Reading(*pickle.load(child.stdout))
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            if child.wait() == -signal.SIGABRT and kind.aborts_without_memory:
                return _Reading(failure=MemoryError())
            return _Reading(failure=_damaged(kind, "its reader crashed or did not finish"))

    def _start(self) -> subprocess.Popen[bytes]:
        environment = os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [sys.executable, "-P", "-c", _START]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        assert self._child.stdout is not None
        while (printed := self._child.stdout.read(1)) != _READY:  # a site's start-up code may print
            if not printed:
                raise ChildProcessError("The process that reads binary files did not start.")
        return self._child


def _can_start_python() -> bool:
    """Where Python is embedded or frozen, its executable is some other program."""
    return Path(sys.executable or "").name.lower().startswith(("python", "platform-python"))


def _damaged(kind: Format, cause: str) -> UnreadableError:
    detail = f"This {kind.name} cannot be read: {cause}. Download or save it again."
    return UnreadableError("not_a_table", detail)


def _attempt(kind: Format, content: bytes, guard: Guard, arguments: tuple[Any, ...]) -> _Reading:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _Reading(kind.read(content, guard, *arguments), guard.used)
    except (UnreadableError, OverAllowanceError) as error:
        return _Reading(failure=error)
    except MemoryError:
        return _Reading(failure=MemoryError())
    except MissingLibraryError as error:
        return _Reading(failure=ImportError(str(error)))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # damage shows as any error at all, and a panic in Rust is no Exception
        return _Reading(failure=_damaged(kind, quoted(error, 99)))


def serve() -> None:
    """Answer the caller until it hangs up. What the libraries print is thrown away."""
    sys.stdout.flush()
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
        os.dup2(nowhere.fileno(), sys.stderr.fileno())
    replies.write(_READY)
    while True:
        replies.flush()
        try:
            kind, content, allowed, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        guard = guard_for_own_process(len(content), allowed)
        pickle.dump(_attempt(kind, content, guard, arguments), replies, pickle.HIGHEST_PROTOCOL)
