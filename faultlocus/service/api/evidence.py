"""Narrows an incident's `search` by reports from the field. The locator's own answer is kept beside it."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

from faultlocus.algorithms.refinement.evidence import narrow_search
from faultlocus.algorithms.refinement.records import NarrowedSearch
from faultlocus.service.api.context import Service
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Evidence

Narrowings = dict[str, NarrowedSearch | None]  # by event id


async def narrowings(site: ServedSite, shots: Sequence[Entry], evidence: Sequence[Evidence]) -> Narrowings:
    """For each located shot. Raises `InputError` if a report names something that the model lacks."""
    reports = [each.report for each in evidence]

    def narrow(shot: Entry) -> NarrowedSearch | None:
        network = site.grid_with(shot.event.network_state).network
        return narrow_search(network, shot.event, reports) if reports else None

    located = [shot for shot in shots if shot.event.search and shot.event.state == "final"]
    return await asyncio.to_thread(lambda: {shot.event.id: narrow(shot) for shot in located})


def store_evidence(service: Service, evidence: Sequence[Evidence], narrowed: Narrowings) -> None:
    for entry in filter(None, map(service.ledger.entry, narrowed)):
        derived = entry.derived.model_copy(update={"narrowed": narrowed[entry.event.id]})
        service.ledger.review(replace(entry, derived=derived), evidence=list(evidence))


async def share_evidence(service: Service, site: ServedSite, entry: Entry) -> None:
    """Reports that came between two shots hold for the later one too."""
    async with site.evidence_lock:
        shots = service.ledger.shots(entry)
        if evidence := next((shot.review.evidence for shot in shots if shot.review.evidence), None):
            lacking = [shot for shot in shots if not shot.review.evidence]
            store_evidence(service, evidence, await narrowings(site, lacking, evidence))
