"""Predicts extremes between measuring stations.

The names exported here are the Python interface that later releases keep. Every other module is internal.
"""

from maxlin.client.clients import AsyncClient, Client
from maxlin.client.results import MaxlinError, ProblemError, Result, UnreachableError

__all__ = [
    "AsyncClient",
    "Client",
    "MaxlinError",
    "ProblemError",
    "Result",
    "UnreachableError",
    "__version__",
]
__version__ = "1.0.0"
