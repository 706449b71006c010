"""Labels of times in UTC."""

import re
from datetime import UTC, datetime

_OFFSET = re.compile(r"T[\d:]+[+-][\d:]+$")


def in_utc(label: str) -> str:
    """A time without its offset, which NumPy's dates cannot hold."""
    if not _OFFSET.search(label):
        return label
    return datetime.fromisoformat(label).astimezone(UTC).replace(tzinfo=None).isoformat()
