"""From a located fault to restored supply: what to open, evidence from the field, and faults that recur."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.algorithms.restoration.plan import plan_restoration
from faultlocus.algorithms.restoration.records import RestorationPlan
from faultlocus.service.api.context import AuthorParam, EventId, Service, ServiceParam, SiteParam, known_entry
from faultlocus.service.api.evidence import narrowings, store_evidence
from faultlocus.service.api.models.events import EventView, NewEvidence
from faultlocus.service.api.models.sites import RecurringList, RecurringPlace
from faultlocus.service.api.routes.review import CHANGED, final_entry, site_of
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Evidence
from faultlocus.service.incidents.recurrence import is_alert

MAX_EVIDENCE = 200  # reports on one incident

router = APIRouter(prefix="/api/v1", tags=["Restoration"])


@router.get("/events/{id}/isolation")
async def get_isolation(event_id: EventId, service: ServiceParam) -> RestorationPlan:
    """Advice on what to open around `search`, who is out, and which ties could restore the healthy parts.

    It starts from the network state in which the fault was located.
    """
    entry = known_entry(service, event_id)
    site, event, outcome, narrowed = (
        _located_site(service, entry),
        entry.answer,
        entry.derived.outcome,
        entry.derived.narrowed,
    )
    tripped = outcome.device if outcome and not (narrowed and narrowed.contradicted) else None
    if tripped and tripped.lower() not in site.modelled.network.switching_devices:
        tripped = None
    plan = await service.slowly(
        lambda: plan_restoration(site.grid_with(event.network_state).network, event.search, tripped)
    )
    return plan.model_copy(update={"warnings": [*_cautions(entry), *plan.warnings]})


@router.post("/events/{id}/evidence", responses=CHANGED)
async def add_evidence(event_id: EventId, new: NewEvidence, service: ServiceParam, author: AuthorParam) -> EventView:
    """Narrow `search` by a fault indicator, a device that operated or customers who are out.

    It holds for every shot of the incident. Of several reports on one thing, the last counts.
    """
    site = _located_site(service, final_entry(service, event_id))
    report = FieldReport(**new.model_dump(exclude={"by"}))
    added = Evidence(id=secrets.token_hex(4), by=new.by or author.name, time=datetime.now(UTC), report=report)
    async with site.evidence_lock:
        entry = known_entry(service, event_id)
        if len(evidence := [*entry.review.evidence, added]) > MAX_EVIDENCE:
            raise HTTPException(HTTPStatus.CONFLICT, f"An incident may have {MAX_EVIDENCE} reports.")
        with service.slow_job():
            store_evidence(service, evidence, await narrowings(site, service.ledger.shots(entry), evidence))
        author.audit("add evidence", event_id, id=added.id, **new.model_dump(exclude_none=True))
    await author.commit()
    return EventView.of(known_entry(service, event_id))


@router.delete("/events/{id}/evidence/{report}", responses=CHANGED)
async def withdraw_evidence(
    event_id: EventId,
    report: Annotated[str, Path(description="The `id` in `review.evidence`.")],
    service: ServiceParam,
    author: AuthorParam,
) -> EventView:
    """Withdraw a report. With none left, `search` is the locator's own again."""
    site = site_of(service, known_entry(service, event_id))
    async with site.evidence_lock:
        entry = known_entry(service, event_id)
        evidence = [each for each in entry.review.evidence if each.id != report]
        if len(evidence) == len(entry.review.evidence):
            raise HTTPException(HTTPStatus.NOT_FOUND, f"This event has no report {report[:100]!r}.")
        with service.slow_job():
            store_evidence(service, evidence, await narrowings(site, service.ledger.shots(entry), evidence))
        author.audit("withdraw evidence", event_id, id=report)
    await author.commit()
    return EventView.of(known_entry(service, event_id))


@router.get("/sites/{site}/recurring")
async def list_recurring(site: SiteParam, service: ServiceParam) -> RecurringList:
    """The places where temporary faults of the last year recur, most urgent first."""
    with service.slow_job():
        places = await service.recurring.of(site)
    return RecurringList(site=site.name, places=[RecurringPlace(**dict(each), alert=is_alert(each)) for each in places])


def _located_site(service: Service, entry: Entry) -> ServedSite:
    if not entry.event.search:
        raise HTTPException(HTTPStatus.CONFLICT, "This event has no `search`.")
    return site_of(service, entry)


def _cautions(entry: Entry) -> Iterator[str]:
    """What the plan cannot know from the network and the search alone."""
    outcome, narrowed = entry.derived.outcome, entry.derived.narrowed
    if outcome and outcome.result in ("cleared_itself", "reclose_held", "supply_restored"):
        yield "Supply is on. This plan applies only if the line is taken out for a repair."
    if entry.event.open_phases:
        yield "No device has operated. Treat the conductor as live on both sides."
    if narrowed:
        yield from narrowed.warnings
