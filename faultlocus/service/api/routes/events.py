"""Reading events."""

import asyncio
from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import JSONResponse, Response

from faultlocus.service.api.context import EventId, Service, ServiceParam, json_response, known_entry
from faultlocus.service.api.geography import features
from faultlocus.service.api.models.events import EventPage, EventView
from faultlocus.service.api.models.geojson import FeatureCollection
from faultlocus.service.api.queries import PageSelection, cursor_of
from faultlocus.service.archive.records import Entry

router = APIRouter(prefix="/api/v1", tags=["Events"])


class GeoJsonResponse(JSONResponse):
    media_type = "application/geo+json"


@router.get("/events", response_model=EventPage)
async def list_events(selection: Annotated[PageSelection, Query()], service: ServiceParam) -> Response:
    """Events, newest first."""
    entries, cursor = await _page(service, selection)
    return await asyncio.to_thread(
        lambda: json_response(EventPage(events=list(map(EventView.of, entries)), next=cursor))
    )


@router.get("/events/{id}")
async def get_event(event_id: EventId, service: ServiceParam) -> EventView:
    """One event."""
    return EventView.of(known_entry(service, event_id))


@router.get("/events.geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def list_events_as_geojson(selection: Annotated[PageSelection, Query()], service: ServiceParam) -> Response:
    """A page of events and their `search` spans, for a map."""
    return await asyncio.to_thread(_collection, service, *await _page(service, selection))


@router.get("/events/{id}/geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def get_event_as_geojson(event_id: EventId, service: ServiceParam) -> Response:
    """One event and its `search` spans, for a map."""
    return await asyncio.to_thread(_collection, service, [known_entry(service, event_id)], None)


async def _page(service: Service, selection: PageSelection) -> tuple[list[Entry], str | None]:
    entries = await service.ledger.page(selection.filter(service, selection.before), selection.limit + 1)
    page = entries[: selection.limit]
    return page, cursor_of(page[-1].position) if len(entries) > len(page) else None


def _collection(service: Service, entries: Sequence[Entry], cursor: str | None) -> Response:
    found = [feature for entry in entries for feature in features(service.sites.get(entry.event.site), entry)]
    return json_response(FeatureCollection(features=found, next=cursor), GeoJsonResponse.media_type)
