"""Runs Python programs in forks of one process, which has already loaded maxlin and its libraries.

Loading them takes longer than most examples of the manual do.

    python warm_python.py listen SOCKET
    python warm_python.py ask SOCKET ARGUMENT...

The second stands in for `python ARGUMENT...`, with its folder, environment, streams and exit status.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
from importlib import import_module

_LOADED = "maxlin.cli.commands", "scipy.stats", "pandas", "xarray", "matplotlib.pyplot"
_STREAMS = [0, 1, 2]


def ask(address, *arguments):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(address)
        socket.send_fds(connection, [b"."], _STREAMS)
        connection.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")
        sys.exit(connection.recv(1)[0])


def listen(address):
    """Prints a line once it is ready. Only the forks get past `_fork_for_each_connection`."""
    for name in _LOADED:
        import_module(name)
    gc.freeze()  # or each fork would copy and search all these objects when it ends
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        print(flush=True)
        connection = _fork_for_each_connection(listener)
    with connection:
        _fork_and_report_the_exit(connection)
        arguments = _take_the_callers_place(connection)
    _run(*arguments)


def _fork_for_each_connection(listener):
    signal.signal(signal.SIGCHLD, lambda *_: os.wait())
    while True:
        connection, _ = listener.accept()
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return connection
        connection.close()


def _fork_and_report_the_exit(connection):
    if program := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
        connection.sendall(bytes([status % 256]))
        os._exit(0)


def _take_the_callers_place(connection):
    _, streams, _, _ = socket.recv_fds(connection, 1, len(_STREAMS))
    for theirs, own in zip(streams, _STREAMS, strict=True):
        os.dup2(theirs, own)
        os.close(theirs)
    with connection.makefile() as lines:
        arguments, folder, environment = json.loads(lines.readline())
    os.chdir(folder)
    os.environ.update(environment)
    return arguments


def _run(flag, *rest):
    match flag, *rest:
        case "-m", module, *arguments:
            sys.argv[1:] = arguments
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case "-c", program:
            exec(program, {"__name__": "__main__"})
        case ("-",):
            exec(sys.stdin.read(), {"__name__": "__main__"})
        case _:
            sys.exit("Only `-m MODULE ...`, `-c PROGRAM` and `-` can be run here.")


if __name__ == "__main__":
    {"listen": listen, "ask": ask}[sys.argv[1]](*sys.argv[2:])
