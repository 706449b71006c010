"""A compute process: takes jobs from the socket that is its standard input, one at a time."""

import gc
import logging.config
import pickle
import signal
import socket
import struct
import traceback
from contextlib import suppress

from maxlin.api import logs
from maxlin.api.errors import failure, problem
from maxlin.api.jobs import Job, budget_for, execute
from maxlin.errors import RefusalError
from maxlin.settings import Settings

SIZES = struct.Struct("!QQ")
"""A message is these two sizes, a pickled head, and a body that is left as it is."""


def opening(head: object, body: bytes | memoryview) -> bytes:
    pickled = pickle.dumps(head)
    return SIZES.pack(len(pickled), len(body)) + pickled


def _answer(job: Job, settings: Settings) -> tuple[object, bytes | memoryview]:
    """The outcome without its body and the traceback of a failure, and then the body."""
    trace = None
    try:
        outcome = execute(job, settings, budget_for(job, settings, settings.max_work_seconds))
    except RefusalError as error:
        outcome = problem(error)
    except Exception:
        outcome, trace = failure(), traceback.format_exc()
    return (outcome._replace(body=b""), trace), outcome.body


def serve_jobs() -> None:
    # A signal to the whole process group must not cut short the requests under way.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # A million parsed points would set off the cycle collector over and over. It runs between jobs.
    gc.freeze()
    gc.disable()
    with socket.socket(fileno=0) as channel, channel.makefile("rb") as incoming:
        channel.setblocking(True)
        channel.sendall(opening("ready", b""))
        while len(sizes := incoming.read(SIZES.size)) == SIZES.size:
            head_size, body_size = SIZES.unpack(sizes)
            job, settings = pickle.loads(incoming.read(head_size))
            head, body = _answer(job._replace(body=incoming.read(body_size)), settings)
            channel.sendall(opening(head, body))
            channel.sendall(body)
            del body
            gc.collect()


if __name__ == "__main__":
    logging.config.dictConfig(logs.configuration("warning"))
    logging.captureWarnings(True)
    with suppress(ConnectionError):
        serve_jobs()
