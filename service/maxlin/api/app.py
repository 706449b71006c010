"""The application."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

from maxlin.api import openapi
from maxlin.api.errors import BusyError, problem
from maxlin.api.gateway import PATHS, Gateway, Routes
from maxlin.api.metrics import Metrics
from maxlin.api.middleware import Observe, RequireKey, response
from maxlin.api.pool import Pool
from maxlin.errors import RefusalError
from maxlin.settings import Settings

_PACKAGE = Path(__file__).parent.parent
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'"
}


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    pool, metrics = Pool(settings), Metrics()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            await pool.start()
            gc.freeze()  # all that is loaded by now stays, and need not be searched for cycles
            yield
        finally:
            await pool.close()
            metrics.close()

    app = FastAPI(
        lifespan=lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        openapi_url=None,
        redirect_slashes=False,
        exception_handlers={HTTPException: _no_route},
    )

    @app.get("/healthz")
    async def health() -> Response:
        return JSONResponse({"status": "ok"})

    @app.get("/readyz")
    async def ready() -> Response:
        if not pool.ready:
            return response(
                problem(BusyError("not_ready", "", "The compute processes are not running. Wait a moment."))
            )
        return JSONResponse({"status": "ready"})

    @app.get("/metrics")
    async def prometheus() -> Response:
        return Response(metrics.exposition(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/openapi.json")
    def specification() -> Response:
        return JSONResponse(openapi.document())

    @app.get("/")
    async def page() -> Response:
        return FileResponse(_PACKAGE / "web/index.html", headers=_PAGE_HEADERS)

    @app.get("/docs")
    async def reference() -> Response:
        return FileResponse(_PACKAGE / "web/docs.html", headers=_PAGE_HEADERS)

    routes = {*PATHS, *(getattr(route, "path", "") for route in app.routes)}
    app.mount("/static", StaticFiles(directory=_PACKAGE / "web"))
    app.mount("/example", StaticFiles(directory=_PACKAGE / "example"))
    app.add_middleware(Routes, gateway=Gateway(settings, pool, metrics))
    if settings.api_keys:
        app.add_middleware(RequireKey, keys=[key.get_secret_value() for key in settings.api_keys])
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Encoding", "X-Request-ID"],
            expose_headers=["Maxlin-Warnings", "Retry-After", "X-Request-ID"],
        )
    app.add_middleware(Observe, metrics=metrics, routes=routes)
    return app


async def _no_route(_: Request, error: HTTPException) -> Response:
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    outcome = problem(
        RefusalError(code, "", "There is no such route for this method. /docs lists them."), error.status_code
    )
    return response(outcome._replace(headers=dict(error.headers or {})))
