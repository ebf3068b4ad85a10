"""What operators add to events."""

import asyncio
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, HTTPException

from faultlocus.service.api.context import Author, AuthorParam, EventId, Service, ServiceParam, SiteParam, known_entry
from faultlocus.service.api.findings import judge
from faultlocus.service.api.limits import MAX_PAGE_ROWS
from faultlocus.service.api.models.events import EventView, NewFinding, NewNote
from faultlocus.service.api.models.sites import Acknowledged
from faultlocus.service.archive.records import Entry, EventFilter
from faultlocus.service.archive.reviews import Note, Signed

MAX_NOTES = 100
NOT_YET_STORED = "The change holds, but waits in memory: the archive cannot be written at present."
CHANGED: dict[int | str, dict[str, Any]] = {202: {"model": EventView, "description": NOT_YET_STORED}}

router = APIRouter(prefix="/api/v1", tags=["Operators"])


@router.post("/events/{id}/acknowledge", responses=CHANGED)
async def acknowledge_event(event_id: EventId, service: ServiceParam, author: AuthorParam) -> EventView:
    """Mark an event as seen. The first acknowledgement stands."""
    entry = _acknowledge(service, author, known_entry(service, event_id))
    await author.commit()
    return EventView.of(entry)


@router.post("/sites/{site}/acknowledge", responses={202: {"model": Acknowledged, "description": NOT_YET_STORED}})
async def acknowledge_site(site: SiteParam, service: ServiceParam, author: AuthorParam) -> Acknowledged:
    """Acknowledge the site's waiting faults, the newest 1,000 at a time. That clears the summary's `alarm`."""
    waiting = await service.ledger.page(EventFilter(site.name, "fault", acknowledged=False), MAX_PAGE_ROWS)
    for entry in reversed(waiting):
        _acknowledge(service, author, service.ledger.entry(entry.event.id) or entry)
        await asyncio.sleep(0)
    await author.commit()
    return Acknowledged(events=[entry.event.id for entry in waiting])


@router.post("/events/{id}/notes", responses=CHANGED)
async def add_note(event_id: EventId, note: NewNote, service: ServiceParam, author: AuthorParam) -> EventView:
    """Add a note. Notes cannot be edited or removed."""
    entry = known_entry(service, event_id)
    if len(entry.review.notes) >= MAX_NOTES:
        raise HTTPException(HTTPStatus.CONFLICT, f"An event may have {MAX_NOTES} notes.")
    added = Note(by=note.by or author.name, time=datetime.now(UTC), text=note.text)
    entry = service.ledger.review(entry, notes=[*entry.review.notes, added])
    author.audit("add note", event_id, **note.model_dump(exclude_none=True))
    await author.commit()
    return EventView.of(entry)


@router.put("/events/{id}/finding", responses=CHANGED)
async def set_finding(event_id: EventId, found: NewFinding, service: ServiceParam, author: AuthorParam) -> EventView:
    """Enter where the crew found the fault. The answer's `review.finding` gives the error."""
    event = known_entry(service, event_id).event
    if event.state != "final":
        raise HTTPException(HTTPStatus.CONFLICT, "The event is still provisional.")
    if (site := service.sites.get(event.site)) is None:
        raise HTTPException(HTTPStatus.CONFLICT, f"Site {event.site} is no longer served.")
    by = found.by or author.name
    finding = await asyncio.to_thread(lambda: judge(site.grid_with(event.network_state), event, found, by))
    entry = service.ledger.review(known_entry(service, event_id), finding=finding)
    author.audit("set finding", event_id, **found.model_dump(exclude_none=True))
    await author.commit()
    return EventView.of(entry)


@router.delete("/events/{id}/finding", responses=CHANGED)
async def remove_finding(event_id: EventId, service: ServiceParam, author: AuthorParam) -> EventView:
    """Withdraw a finding that was entered by mistake."""
    entry = known_entry(service, event_id)
    if entry.review.finding:
        entry = service.ledger.review(entry, finding=None)
        author.audit("remove finding", event_id)
    await author.commit()
    return EventView.of(entry)


def _acknowledge(service: Service, author: Author, entry: Entry) -> Entry:
    if entry.review.acknowledged:
        return entry
    author.audit("acknowledge", entry.event.id)
    return service.ledger.review(entry, acknowledged=Signed(by=author.name, time=datetime.now(UTC)))
