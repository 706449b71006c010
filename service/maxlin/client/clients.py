"""The blocking and the asynchronous client. The service keeps no state, so any call may be sent again."""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx
import orjson

from maxlin.client import calls
from maxlin.client.calls import Call
from maxlin.client.results import ProblemError, Result, UnreachableError

P = ParamSpec("P")
R = TypeVar("R", bound=Result)

_URL = "http://127.0.0.1:8000"
_TIMEOUT = 630
"""The service's default deadline in its queue, the same at work, and some time to spare."""
_LOST = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)
"""A timeout while waiting for the answer is not here: the same work would only time out again."""
_TRY_AGAIN = (502, 503)
_CONNECT_TIMEOUT = 5
_FIRST_PAUSE = 0.2
_LONGEST_PAUSE = 30.0
"""These are in seconds. The pause doubles with each attempt."""
_MOST_DOUBLINGS = 10
"""More would pass the longest pause anyway, and overflow in the end."""


def _options(url: str, api_key: str | None, timeout: float) -> dict[str, Any]:
    headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
    timeouts = httpx.Timeout(timeout, connect=min(timeout, _CONNECT_TIMEOUT))
    return {"base_url": url, "headers": headers, "timeout": timeouts}


def _pause(attempt: int, retries: int, outcome: httpx.Response | httpx.RequestError) -> float | None:
    """How long to wait before trying again, or None if this outcome is final."""
    busy = isinstance(outcome, httpx.Response) and outcome.status_code in _TRY_AGAIN
    again = busy or isinstance(outcome, _LOST)
    if attempt >= retries or not again:
        return None
    asked = outcome.headers.get("Retry-After", "") if isinstance(outcome, httpx.Response) else ""
    least = float(asked) if asked.isdecimal() else 0.0
    backoff = _FIRST_PAUSE * 2.0 ** min(attempt, _MOST_DOUBLINGS)
    return min(least + random.uniform(0.5, 1) * backoff, _LONGEST_PAUSE)


def _result(call: Call[R], outcome: httpx.Response | httpx.RequestError) -> R:
    if not isinstance(outcome, httpx.Response):
        raise UnreachableError(f"No reply to /{call.path}: {outcome!r}") from outcome
    try:
        document = orjson.loads(outcome.content)
    except orjson.JSONDecodeError:
        document = None
    if outcome.is_success and isinstance(document, dict):
        return call.answered(document)
    problem = document if isinstance(document, dict) else {}
    raise ProblemError(
        outcome.status_code,
        problem.get("code", "unexpected_reply"),
        problem.get("detail", "The reply did not come from maxlin. Check the URL and any proxy."),
        problem.get("errors", []),
        outcome.headers.get("X-Request-ID"),
    )


def _blocking(build: Callable[P, Call[R]]) -> Callable[Concatenate["Client", P], R]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._send(build(*args, **kwargs))

    return calls.as_method(method, build)


def _awaitable(
    build: Callable[P, Call[R]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, R]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await self._send(build(*args, **kwargs))

    return calls.as_method(method, build)


class Client:
    """`timeout` is in seconds. A 503, a proxy's 502 and a lost connection are retried `retries` times."""

    def __init__(
        self, url: str = _URL, *, api_key: str | None = None, timeout: float = _TIMEOUT, retries: int = 4
    ) -> None:
        self._http = httpx.Client(**_options(url, api_key, timeout))
        self._retries = retries

    def _send(self, call: Call[R]) -> R:
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.RequestError
            try:
                outcome = self._http.post(call.path, **call.request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := _pause(attempt, self._retries, outcome)) is None:
                return _result(call, outcome)
            time.sleep(pause)
            attempt += 1

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    tables = _blocking(calls.tables)
    fit = _blocking(calls.fit)
    fit_csv = _blocking(calls.fit_csv)
    predict = _blocking(calls.predict)
    areas = _blocking(calls.areas)
    fill = _blocking(calls.fill)
    check = _blocking(calls.check)
    update = _blocking(calls.update)
    interpolate = _blocking(calls.interpolate)
    simulate = _blocking(calls.simulate)
    return_levels = _blocking(calls.return_levels)
    risk = _blocking(calls.risk)
    validate = _blocking(calls.validate)
    mse = _blocking(calls.mse)
    generator = _blocking(calls.generator)
    dnorm = _blocking(calls.dnorm)


class AsyncClient:
    """As `Client`, with methods to await."""

    def __init__(
        self, url: str = _URL, *, api_key: str | None = None, timeout: float = _TIMEOUT, retries: int = 4
    ) -> None:
        self._http = httpx.AsyncClient(**_options(url, api_key, timeout))
        self._retries = retries

    async def _send(self, call: Call[R]) -> R:
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.RequestError
            try:
                outcome = await self._http.post(call.path, **call.request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := _pause(attempt, self._retries, outcome)) is None:
                return _result(call, outcome)
            await asyncio.sleep(pause)
            attempt += 1

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    tables = _awaitable(calls.tables)
    fit = _awaitable(calls.fit)
    fit_csv = _awaitable(calls.fit_csv)
    predict = _awaitable(calls.predict)
    areas = _awaitable(calls.areas)
    fill = _awaitable(calls.fill)
    check = _awaitable(calls.check)
    update = _awaitable(calls.update)
    interpolate = _awaitable(calls.interpolate)
    simulate = _awaitable(calls.simulate)
    return_levels = _awaitable(calls.return_levels)
    risk = _awaitable(calls.risk)
    validate = _awaitable(calls.validate)
    mse = _awaitable(calls.mse)
    generator = _awaitable(calls.generator)
    dnorm = _awaitable(calls.dnorm)
