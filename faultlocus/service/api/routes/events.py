"""Reading events."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import JSONResponse, Response

from faultlocus.service.api.context import EventId, Service, ServiceParam, json_response, known_entry
from faultlocus.service.api.geography import features
from faultlocus.service.api.models.events import EventPage, EventView
from faultlocus.service.api.models.geojson import FeatureCollection
from faultlocus.service.api.queries import DEFAULT_PAGE_ROWS, PageSelection, cursor_of
from faultlocus.service.archive.records import Entry

router = APIRouter(prefix="/api/v1", tags=["Events"])


class GeoJsonResponse(JSONResponse):
    media_type = "application/geo+json"


@router.get("/events", response_model=EventPage)
async def list_events(selection: Annotated[PageSelection, Query()], service: ServiceParam) -> Response:
    """Events, newest first."""
    return await _page(service, selection, _listing)


@router.get("/events/{id}")
async def get_event(event_id: EventId, service: ServiceParam) -> EventView:
    """One event."""
    return EventView.of(known_entry(service, event_id))


@router.get("/events.geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def list_events_as_geojson(selection: Annotated[PageSelection, Query()], service: ServiceParam) -> Response:
    """A page of events and their `search` spans, for a map."""
    return await _page(service, selection, partial(_collection, service))


@router.get("/events/{id}/geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def get_event_as_geojson(event_id: EventId, service: ServiceParam) -> Response:
    """One event and its `search` spans, for a map."""
    return await asyncio.to_thread(_collection, service, [known_entry(service, event_id)], None)


async def _page(
    service: Service, selection: PageSelection, render: Callable[[Sequence[Entry], str | None], Response]
) -> Response:
    with service.slow_job() if selection.limit > DEFAULT_PAGE_ROWS else nullcontext():
        entries = await service.ledger.page(selection.filter(service, selection.before), selection.limit + 1)
        page = entries[: selection.limit]
        return await asyncio.to_thread(render, page, cursor_of(page[-1].position) if len(entries) > len(page) else None)


def _listing(entries: Sequence[Entry], cursor: str | None) -> Response:
    return json_response(EventPage(events=[EventView.of(entry) for entry in entries], next=cursor))


def _collection(service: Service, entries: Sequence[Entry], cursor: str | None) -> Response:
    found = [feature for entry in entries for feature in features(service.sites.get(entry.event.site), entry)]
    return json_response(FeatureCollection(features=found, next=cursor), GeoJsonResponse.media_type)
