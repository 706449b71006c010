"""Running the application under uvicorn."""

import ipaddress
import logging
import logging.config
import os
import signal
import sys
import tempfile
from contextlib import ExitStack

import uvicorn

from maxlin.api import logs
from maxlin.api.metrics import SHARED_DIRECTORY
from maxlin.api.protocol import WatchedProtocol
from maxlin.settings import Settings


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def serve(host: str, port: int, workers: int) -> None:
    settings = Settings()
    configuration = logs.configuration(settings.log_level)
    logging.config.dictConfig(configuration)
    if not settings.api_keys and not _is_loopback(host):
        fact = "Listening beyond loopback without a key."
        logging.getLogger("maxlin").warning(f"{fact} Set MAXLIN_API_KEYS unless the network is trusted.")
    # After a graceful end uvicorn raises the signal again, which would read as a failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if workers > 1 and SHARED_DIRECTORY not in os.environ:
            os.environ[SHARED_DIRECTORY] = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="maxlin-metrics-")
            )
        uvicorn.run(
            "maxlin.api.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=WatchedProtocol,
            h11_max_incomplete_event_size=settings.max_header_bytes,
            ws="none",
            lifespan="on",
            log_config=configuration,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=round(settings.client_timeout_seconds) + 1,
        )
