"""The routes that need no key: the probes, the metrics, the page and the reference."""

from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST

from maxlin.api import openapi

PACKAGE = Path(__file__).parent.parent
_READ = ["GET", "HEAD"]
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:{}; frame-ancestors 'none'"
)

router = APIRouter()


@router.api_route("/healthz", methods=_READ)
async def health() -> Response:
    return JSONResponse({"status": "ok"})


@router.api_route("/readyz", methods=_READ)
async def ready(request: Request) -> Response:
    await request.app.state.pool.require_ready()
    return JSONResponse({"status": "ready"})


@router.api_route("/metrics", methods=_READ)
async def metrics(request: Request) -> Response:
    return Response(request.app.state.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)


@router.api_route("/openapi.json", methods=_READ)
def specification(request: Request) -> Response:
    prefix = request.scope.get("root_path")
    return JSONResponse(openapi.document() | ({"servers": [{"url": prefix}]} if prefix else {}))


@router.api_route("/page.json", methods=_READ)
async def page_settings(request: Request) -> Response:
    settings = request.app.state.settings
    return JSONResponse({"tile_url": settings.tile_url, "tile_credit": settings.tile_credit})


@router.api_route("/", methods=_READ)
async def page(request: Request) -> Response:
    tiles = urlsplit(request.app.state.settings.tile_url.replace("{s}", "*"))
    tile_origin = f" {tiles.scheme}://{tiles.netloc}" if tiles.netloc else ""
    return _html("index.html", tile_origin)


@router.api_route("/docs", methods=_READ)
async def reference() -> Response:
    return _html("docs.html")


def _html(name: str, image_hosts: str = "") -> Response:
    return FileResponse(
        PACKAGE / "web" / name, headers={"Content-Security-Policy": _POLICY.format(image_hosts)}
    )
