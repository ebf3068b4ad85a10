"""The console's files, and the API's description for programs and for people."""

import asyncio
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.staticfiles import StaticFiles

from faultlocus.service.console import STATIC_FOLDER

REFERENCE_FOLDER = Path(__file__).parents[1] / "reference"
REVALIDATE = {"cache-control": "no-cache"}  # so that a browser never mixes the files of two releases
# On Windows, Python takes media types from the registry, where these are often wrong.
MEDIA_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}

router = APIRouter(include_in_schema=False)


class ConsoleFiles(StaticFiles):
    def __init__(self) -> None:
        super().__init__(directory=STATIC_FOLDER)

    def file_response(self, full_path: Any, *args: Any, **keywords: Any) -> Response:
        response = super().file_response(full_path, *args, **keywords)
        response.headers.update(REVALIDATE)
        if media_type := MEDIA_TYPES.get(Path(full_path).suffix):
            response.headers["content-type"] = media_type
        return response


@router.get("/")
async def get_console() -> Response:
    return FileResponse(STATIC_FOLDER / "index.html", headers=REVALIDATE)


@router.get("/openapi.json")
async def get_description(request: Request) -> Response:
    return Response((await asyncio.to_thread(_documents, request.app))[0], media_type="application/json")


@router.get("/docs")
async def get_reference(request: Request) -> Response:
    return HTMLResponse((await asyncio.to_thread(_documents, request.app))[1])


@router.get("/docs.css")
async def get_reference_style() -> Response:
    return FileResponse(REFERENCE_FOLDER / "page.css", media_type=MEDIA_TYPES[".css"], headers=REVALIDATE)


@lru_cache(1)
def _documents(app: FastAPI) -> tuple[str, str]:
    """Made once, as anyone may ask for them."""
    from faultlocus.service.api.reference import render_reference

    return json.dumps(app.openapi()), render_reference(app.openapi())
