"""How the service itself is doing."""

import sqlite3
from contextlib import suppress
from http import HTTPStatus
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import generate_latest
from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from faultlocus.service.api.context import ServiceParam
from faultlocus.service.status import Readiness, Status

PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/api/v1/status")
async def get_status(service: ServiceParam) -> Status:
    """Every stream and site, and the service's alarms. At most a second old."""
    return await service.status()


@router.get("/healthz")
async def get_health() -> Health:
    """Answers while the API's process runs."""
    return Health()


@router.get("/readyz", responses={503: {"model": Readiness, "description": "It is not ready."}})
async def get_readiness(request: Request, response: Response, service: ServiceParam) -> Readiness:
    """200 once the models are loaded and Redis and the workers answer. Seeing the reasons needs the read role."""
    readiness = await service.pipeline.readiness()
    if not readiness.ready:
        response.status_code = HTTPStatus.SERVICE_UNAVAILABLE
    if request.state.caller is None:
        return Readiness(ready=readiness.ready)
    return readiness.model_copy(update={"warnings": [*readiness.warnings, *service.alarms]})


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(service: ServiceParam) -> Response:
    """The metrics of all roles, for Prometheus."""
    metrics, ledger = service.metrics, service.ledger
    metrics.ready.set((await service.pipeline.readiness()).ready)
    metrics.archive_writable.set(ledger.backlog.problem is None)
    metrics.archive_unsaved.set(len(ledger.backlog.changes))
    metrics.archive_bytes.set(ledger.disk.used_bytes)
    metrics.stream_clients.set(service.stream_clients)
    for webhook in service.webhooks:
        metrics.webhook_failing.labels(webhook.name).set(webhook.problem is not None)
    for site in service.sites:
        metrics.recurring.labels(site).set(service.recurring.alerts(site))
    with suppress(sqlite3.Error):  # the other metrics matter most when the disk has failed
        for site in service.sites:
            metrics.unacknowledged.labels(site).set((await service.tallies.of(site)).unacknowledged)
    return Response(await service.pipeline.metrics() + generate_latest(metrics.registry), media_type=PROMETHEUS_TEXT)
