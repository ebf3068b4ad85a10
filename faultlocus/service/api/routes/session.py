"""The console's login, and the record of who changed what."""

import logging
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field

from faultlocus.service.api.access import Caller, cookie_name
from faultlocus.service.api.context import Service, ServiceParam
from faultlocus.service.api.guard import login_needed
from faultlocus.service.api.limits import MAX_PAGE_ROWS
from faultlocus.service.api.models.access import AuditPage, Login, Session
from faultlocus.service.api.queries import DEFAULT_PAGE_ROWS, REVISION_PATTERN, Parameters

COOKIE_PATH = "/api/"

router = APIRouter(prefix="/api/v1", tags=["Access"])
logger = logging.getLogger(__name__)


class AuditSelection(Parameters):
    limit: int = Field(DEFAULT_PAGE_ROWS, ge=1, le=MAX_PAGE_ROWS)
    cursor: str | None = Field(None, pattern=REVISION_PATTERN, description="The `next` of the page before.")


@router.get("/session")
async def get_session(request: Request, service: ServiceParam) -> Session:
    """Who the caller is, and their role."""
    if request.state.caller is None:
        raise login_needed()
    return _session(service, request.state.caller)


@router.post("/session")
async def log_in(login: Login, request: Request, response: Response, service: ServiceParam) -> Session:
    """For browsers: keep the token in a cookie that scripts cannot read."""
    if (caller := service.keyring.holder(token := login.token.strip())) is None:
        service.metrics.refused.labels(HTTPStatus.UNAUTHORIZED.value).inc()
        raise HTTPException(HTTPStatus.UNAUTHORIZED, "This token is not valid.", {"www-authenticate": "Bearer"})
    if service.keyring.login_required:
        # Behind a proxy that ends TLS, only the origin tells what the browser uses.
        secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            cookie_name(request), token, path=COOKIE_PATH, secure=secure, httponly=True, samesite="strict"
        )
        logger.info("%r logged in from %s", caller.name, request.client and request.client.host)
    return _session(service, caller)


@router.delete("/session", status_code=HTTPStatus.NO_CONTENT)
async def log_out(request: Request, response: Response) -> None:
    """Remove the cookie."""
    response.delete_cookie(cookie_name(request), path=COOKIE_PATH, httponly=True, samesite="strict")


@router.get("/audit")
async def list_audit_records(selection: Annotated[AuditSelection, Query()], service: ServiceParam) -> AuditPage:
    """Every change that a person or program has made, newest first."""
    found = await service.ledger.audit_page(int(selection.cursor or 2**62), selection.limit + 1)
    page = found[: selection.limit]
    return AuditPage(records=[record for _, record in page], next=str(page[-1][0]) if len(found) > len(page) else None)


def _session(service: Service, caller: Caller) -> Session:
    return Session(
        name=caller.name,
        role=caller.role,
        login_required=service.keyring.login_required,
        demo=service.is_demo,
        tile_url=service.options.tile_url,
        tile_credit=service.options.tile_credit,
    )
