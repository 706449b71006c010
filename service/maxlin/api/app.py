"""The application. It can be served alone, under a prefix, or mounted in another application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from maxlin.api import pages, routes
from maxlin.api.buffers import Buffers
from maxlin.api.errors import problem
from maxlin.api.metrics import Metrics
from maxlin.api.middleware import Observe, UnderPrefix, response
from maxlin.api.pool import Pool
from maxlin.errors import RefusalError
from maxlin.settings import Settings


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    app = FastAPI(
        lifespan=_lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        openapi_url=None,
        redirect_slashes=False,
        exception_handlers={RefusalError: _refused, HTTPException: _no_route, ClientDisconnect: _client_left},
    )
    app.state.settings = settings
    app.state.buffers = Buffers(settings)
    app.state.pool = Pool(settings)
    app.state.metrics = Metrics()
    app.include_router(routes.router)
    app.include_router(pages.router)
    app.mount("/static", StaticFiles(directory=pages.PACKAGE / "web"))
    app.mount("/example", StaticFiles(directory=pages.PACKAGE / "example"))
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["Authorization", "Content-Encoding", "X-Request-ID"],
            expose_headers=["Maxlin-Warnings", "Retry-After", "X-Request-ID"],
        )
    paths = {getattr(route, "path", "") for route in (*routes.router.routes, *pages.router.routes)}
    app.add_middleware(Observe, metrics=app.state.metrics, routes=paths)
    app.add_middleware(UnderPrefix, prefix=settings.root_path)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    try:
        await app.state.pool.require_ready()
        yield
    finally:
        await app.state.pool.close()


async def _refused(_: Request, error: RefusalError) -> Response:
    return response(problem(error))


async def _no_route(_: Request, error: HTTPException) -> Response:
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    refusal = RefusalError(code, "", "There is no such route for this method. /docs lists them.")
    return response(problem(refusal, error.status_code)._replace(headers=dict(error.headers or {})))


async def _client_left(_: Request, error: ClientDisconnect) -> Response:
    return Response(status_code=499)  # nginx's code, which only the log and the metrics see
