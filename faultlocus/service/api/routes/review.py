"""What operators add to events."""

import asyncio
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, HTTPException

from faultlocus.service.api.context import Author, AuthorParam, EventId, Service, ServiceParam, SiteParam, known_entry
from faultlocus.service.api.findings import judge
from faultlocus.service.api.limits import MAX_PAGE_ROWS
from faultlocus.service.api.models.events import Acknowledgement, EventView, NewFinding, NewNote
from faultlocus.service.api.models.sites import Acknowledged
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry, EventFilter
from faultlocus.service.archive.reviews import Note, Signed

MAX_NOTES = 100
NOT_YET_STORED = "The change holds, but waits in memory: the archive cannot be written at present."
CHANGED: dict[int | str, dict[str, Any]] = {202: {"model": EventView, "description": NOT_YET_STORED}}

router = APIRouter(prefix="/api/v1", tags=["Operators"])


@router.post("/events/{id}/acknowledge", responses=CHANGED)
async def acknowledge_event(
    event_id: EventId, service: ServiceParam, author: AuthorParam, body: Acknowledgement | None = None
) -> EventView:
    """Mark an event as seen, with every shot of its incident, later ones too. The first acknowledgement stands."""
    _acknowledge(service, author, known_entry(service, event_id), body)
    entry = known_entry(service, event_id)
    await author.commit()
    return EventView.of(entry)


@router.delete("/events/{id}/acknowledge", responses=CHANGED)
async def undo_acknowledgement(event_id: EventId, service: ServiceParam, author: AuthorParam) -> EventView:
    """Make the incident wait again."""
    for shot in service.ledger.shots(known_entry(service, event_id)):
        if shot.review.acknowledged:
            service.ledger.review(shot, acknowledged=None)
            author.audit("undo acknowledge", shot.event.id)
    entry = known_entry(service, event_id)
    await author.commit()
    return EventView.of(entry)


@router.post("/sites/{site}/acknowledge", responses={202: {"model": Acknowledged, "description": NOT_YET_STORED}})
async def acknowledge_site(
    site: SiteParam, service: ServiceParam, author: AuthorParam, body: Acknowledgement | None = None
) -> Acknowledged:
    """Acknowledge the site's waiting faults, the newest 1,000 at a time. That clears the summary's `alarm`."""
    waiting = await service.ledger.page(EventFilter(site.name, "fault", acknowledged=False), MAX_PAGE_ROWS)
    for entry in reversed(waiting):
        _acknowledge(service, author, entry, body)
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
    """Enter where the crew found the fault and its cause, or that they found nothing.

    The answer's `review.finding` gives the error.
    """
    entry, by = final_entry(service, event_id), found.by or author.name
    if found.is_nothing:
        entry = service.ledger.review(entry, finding=None, nothing_found=Signed(by=by, time=datetime.now(UTC)))
    else:
        site, event = site_of(service, entry), entry.answer
        finding = await asyncio.to_thread(lambda: judge(site.grid_with(event.network_state), event, found, by))
        entry = service.ledger.review(known_entry(service, event_id), finding=finding, nothing_found=None)
    author.audit("set finding", event_id, **found.model_dump(exclude_none=True))
    await author.commit()
    return EventView.of(entry)


@router.delete("/events/{id}/finding", responses=CHANGED)
async def remove_finding(event_id: EventId, service: ServiceParam, author: AuthorParam) -> EventView:
    """Withdraw a finding that was entered by mistake."""
    entry = known_entry(service, event_id)
    if entry.review.finding or entry.review.nothing_found:
        entry = service.ledger.review(entry, finding=None, nothing_found=None)
        author.audit("remove finding", event_id)
    await author.commit()
    return EventView.of(entry)


def final_entry(service: Service, event_id: str) -> Entry:
    entry = known_entry(service, event_id)
    if entry.event.state != "final":
        raise HTTPException(HTTPStatus.CONFLICT, "The event is still provisional.")
    return entry


def site_of(service: Service, entry: Entry) -> ServedSite:
    if (site := service.sites.get(entry.event.site)) is None:
        raise HTTPException(HTTPStatus.CONFLICT, f"Site {entry.event.site} is no longer served.")
    return site


def _acknowledge(service: Service, author: Author, entry: Entry, body: Acknowledgement | None) -> None:
    named = body.model_dump(exclude_none=True) if body else {}
    signed = Signed(by=named.get("by", author.name), time=datetime.now(UTC))
    for shot in service.ledger.shots(entry):
        if not shot.review.acknowledged:
            author.audit("acknowledge", shot.event.id, **named)
            service.ledger.review(shot, acknowledged=signed)
