"""The mathematics runs two threads of its own, and those of BLAS would fight them for the cores."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import OpenBLASController, ThreadpoolController

_controller = cache(ThreadpoolController)
_lock = Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last caller to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limit.callback(_controller().limit(limits=1, user_api="blas").restore_original_limits)
            _hand_over()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
                _hand_over()


def _hand_over() -> None:
    """Let any thread set the next limit. Newer releases of threadpoolctl heed only the one that set the
    last."""
    if hasattr(OpenBLASController, "clear_controlling_thread"):
        OpenBLASController.clear_controlling_thread()
