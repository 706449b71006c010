"""Logs as one JSON object a line, on standard error."""

import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def _line(level: int, message: str, fields: dict[str, object]) -> str:
    entry = {"time": datetime.now(UTC), "level": logging.getLevelName(level).lower(), "message": message}
    if (current := request_id.get()) is not None:
        entry["request_id"] = current
    return orjson.dumps(entry | fields).decode()


class JsonFormatter(logging.Formatter):
    """A record's `fields` become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        return _line(record.levelno, record.getMessage(), trace | getattr(record, "fields", {}))


def log_request(level: int, fields: dict[str, object]) -> None:
    """A request's line. The logging module's records would add a tenth to a small request's time."""
    if logging.getLogger("maxlin").isEnabledFor(level):
        sys.stderr.write(_line(level, "request", fields) + "\n")


def configuration(level: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": JsonFormatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "loggers": {"python_multipart": {"level": "CRITICAL"}},  # it logs a client's slips as errors
        "root": {"handlers": ["stderr"], "level": level.upper()},
    }
