"""Predicts extremes between measuring stations.

The names exported here are the Python interface that later releases keep. Every other module is internal.
They are loaded at their first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maxlin.client.clients import AsyncClient, Client
    from maxlin.client.results import ProblemError, Result, UnreachableError
    from maxlin.errors import MaxlinError, MaxlinWarning
    from maxlin.library.model import Model, fit, load

__all__ = [
    "AsyncClient",
    "Client",
    "MaxlinError",
    "MaxlinWarning",
    "Model",
    "ProblemError",
    "Result",
    "UnreachableError",
    "__version__",
    "fit",
    "load",
]
__version__ = "1.0.0"

_HOMES = {
    **dict.fromkeys(("AsyncClient", "Client"), "client.clients"),
    **dict.fromkeys(("ProblemError", "Result", "UnreachableError"), "client.results"),
    **dict.fromkeys(("MaxlinError", "MaxlinWarning"), "errors"),
    **dict.fromkeys(("Model", "fit", "load"), "library.model"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'maxlin' has no attribute {name!r}")
    return getattr(import_module(f"maxlin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
