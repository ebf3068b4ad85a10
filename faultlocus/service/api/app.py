"""The routes put together, with one form for all errors."""

import asyncio
import logging
import sqlite3
import threading
from collections.abc import AsyncIterator, Sequence
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.responses import JSONResponse
from starlette.routing import compile_path

from faultlocus.errors import InputError
from faultlocus.service.api.context import AuthorParam, Service
from faultlocus.service.api.guard import PUBLIC_PATHS, READING_METHODS
from faultlocus.service.api.models.access import Problem
from faultlocus.service.api.routes import (
    downloads,
    events,
    health,
    incidents,
    meters,
    pages,
    review,
    session,
    sites,
    state,
    stream,
)
from faultlocus.service.scada import routes as scada

MAX_ERRORS_LISTED = 5
MAX_DETAIL_CHARACTERS = 1000
DESCRIPTION = """\
Faults, their locations and the health of the service. Times are UTC in RFC 3339. A field's name ends in its unit, \
and an unknown value is `null`. Where tokens are set up, send one as `Authorization: Bearer TOKEN`: \
`GET` needs the read role and every other method the operate role.

The WebSocket `/api/v1/stream?cursor=&site=&status=` sends an `EventMessage` for each new or changed event, \
a `SettingGroup` when the recommended relay setting group changes and, with `status=true`, \
a `StatusMessage` every second.\
"""
PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request is refused, and `detail` says why."},
    "5XX": {"model": Problem, "description": "The service cannot answer at present."},
}

logger = logging.getLogger(__name__)


class Api(FastAPI):
    _describing = threading.Lock()  # it takes a moment, so it is done in threads

    def openapi(self) -> dict[str, Any]:
        with self._describing:
            return self.openapi_schema or self._describe()

    def _describe(self) -> dict[str, Any]:
        """Adds what FastAPI cannot see: the guard's tokens and the stream's messages."""
        description = super().openapi()
        description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        description["components"]["schemas"] = stream.message_schemas() | description["components"]["schemas"]
        for path, operations in description["paths"].items():
            for operation in operations.values():
                if path not in PUBLIC_PATHS:
                    operation["security"] = [{"token": []}]
                for parameter in operation.get("parameters", []):
                    if parameter["in"] == "query":
                        parameter["allowEmptyValue"] = True
                for status in PROBLEMS:  # FastAPI gives them the media type of the route's own answer
                    schema = {"$ref": "#/components/schemas/Problem"}
                    operation["responses"][status]["content"] = {"application/json": {"schema": schema}}
        return description


def build_app(service: Service, extra_routers: Sequence[APIRouter]) -> FastAPI:
    app = Api(
        title="faultlocus",
        version=version("faultlocus"),
        description=DESCRIPTION,
        docs_url=None,  # it would load scripts from the internet; `pages` has ours
        redoc_url=None,
        openapi_url=None,
        responses=PROBLEMS,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    service.is_demo = bool(extra_routers)
    for module in (events, review, incidents, downloads, sites, state, meters, stream, scada, session, health, pages):
        app.include_router(module.router)
    for router in extra_routers:
        app.include_router(router, dependencies=[Depends(_audited)])
    app.mount("/static", pages.ConsoleFiles())
    app.add_exception_handler(RequestValidationError, _refuse_invalid)
    app.add_exception_handler(InputError, _refuse_invalid)
    app.add_exception_handler(HTTPStatus.METHOD_NOT_ALLOWED, _refuse_method)
    app.add_exception_handler(sqlite3.Error, _report_archive)
    app.add_exception_handler(Exception, _report_bug)
    return app


async def _audited(request: Request, author: AuthorParam) -> AsyncIterator[None]:
    yield
    if request.method not in READING_METHODS:
        body = (await request.body()).decode(errors="replace")[:MAX_DETAIL_CHARACTERS]
        author.audit(request.method, request.scope["path"], body=body)


async def _refuse_invalid(_: Request, error: Exception) -> JSONResponse:
    detail = str(error)
    if isinstance(error, RequestValidationError):
        # Never the value itself, which may be a token.
        found = error.errors()[:MAX_ERRORS_LISTED]
        causes = ((".".join(map(str, each["loc"][1:] or each["loc"])), each["msg"]) for each in found)
        detail = "; ".join(f"{place}: {cause.removeprefix('Value error, ')}" for place, cause in causes)
    return JSONResponse({"detail": detail[:MAX_DETAIL_CHARACTERS]}, HTTPStatus.UNPROCESSABLE_ENTITY)


async def _refuse_method(request: Request, _: Exception) -> JSONResponse:
    """Starlette would name only the methods of the first route with this path."""
    paths = (await asyncio.to_thread(request.app.openapi))["paths"]
    methods = next((paths[path] for path in paths if compile_path(path)[0].match(request.scope["path"])), ["get"])
    allowed = ", ".join(sorted(methods)).upper()
    return JSONResponse({"detail": f"This address takes {allowed}."}, HTTPStatus.METHOD_NOT_ALLOWED, {"allow": allowed})


async def _report_archive(_: Request, error: Exception) -> JSONResponse:
    logger.error("The archive cannot be read: %s", error)
    return JSONResponse({"detail": f"The archive cannot be read: {error}."}, HTTPStatus.SERVICE_UNAVAILABLE)


async def _report_bug(_request: Request, _error: Exception) -> JSONResponse:
    detail = "The service failed to answer this. Its log has the cause."
    return JSONResponse({"detail": detail}, HTTPStatus.INTERNAL_SERVER_ERROR)
