"""Reading events."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import JSONResponse, Response

from faultlocus.service.api.context import EventId, Service, ServiceParam, known_entry
from faultlocus.service.api.geography import features
from faultlocus.service.api.models.events import EventPage, EventView
from faultlocus.service.api.models.geojson import FeatureCollection
from faultlocus.service.api.queries import DEFAULT_PAGE_ROWS, PageSelection, cursor_of
from faultlocus.service.archive.records import Entry

router = APIRouter(prefix="/api/v1", tags=["Events"])


class GeoJsonResponse(JSONResponse):
    media_type = "application/geo+json"


@router.get("/events", response_model=EventPage)
async def list_events(
    selection: Annotated[PageSelection, Query()], request: Request, service: ServiceParam
) -> Response:
    """Events, newest first."""
    return await _page(service, selection, request, _listing)


@router.get("/events/{id}")
async def get_event(event_id: EventId, service: ServiceParam) -> EventView:
    """One event."""
    return EventView.of(known_entry(service, event_id))


@router.get("/events.geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def list_events_as_geojson(
    selection: Annotated[PageSelection, Query()], request: Request, service: ServiceParam
) -> Response:
    """A page of events and their `search` spans, for a map."""
    return await _page(service, selection, request, partial(_collection, service))


@router.get("/events/{id}/geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def get_event_as_geojson(event_id: EventId, service: ServiceParam) -> Response:
    """One event and its `search` spans, for a map."""
    return await asyncio.to_thread(_collection, service, [known_entry(service, event_id)], None, [])


async def _page(
    service: Service, selection: PageSelection, request: Request, render: Callable[..., Response]
) -> Response:
    wanted, warnings = selection.filter(service, selection.before), selection.warnings(service, request.query_params)
    with service.slow_job() if selection.limit > DEFAULT_PAGE_ROWS else nullcontext():
        entries = await service.ledger.page(wanted, selection.limit + 1)
        page = entries[: selection.limit]
        cursor = cursor_of(wanted.position(page[-1])) if len(entries) > len(page) else None
        return await asyncio.to_thread(render, page, cursor, warnings)


def _listing(entries: Sequence[Entry], cursor: str | None, warnings: list[str]) -> Response:
    return _answer(EventPage(events=[EventView.of(entry) for entry in entries], next=cursor, warnings=warnings))


def _collection(service: Service, entries: Sequence[Entry], cursor: str | None, warnings: list[str]) -> Response:
    found = [feature for entry in entries for feature in features(service.sites.get(entry.event.site), entry)]
    return _answer(FeatureCollection(features=found, next=cursor, warnings=warnings), GeoJsonResponse.media_type)


def _answer(page: EventPage | FeatureCollection, media_type: str = JSONResponse.media_type) -> Response:
    return Response(page.model_dump_json(exclude=None if page.warnings else {"warnings"}), media_type=media_type)
