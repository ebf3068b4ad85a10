"""What the archive says of each site, kept between changes so that polling costs next to nothing."""

import time
from dataclasses import dataclass

import numpy as np

from faultlocus.service.api.models.sites import Accuracy, FoundFault
from faultlocus.service.archive.ledger import Ledger
from faultlocus.service.archive.records import Entry, EventFilter

MAX_FINDINGS = 500  # the newest; years of faults on one feeder
TALLY_AGE_S = 60  # retention changes a tally without an event


@dataclass(frozen=True)
class Tally:
    last_fault: Entry | None
    unacknowledged: int
    accuracy: Accuracy


class Tallies:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._kept: dict[str, tuple[int, float, Tally]] = {}  # by site: the revision and time that it is from

    async def of(self, site: str) -> Tally:
        revision, now = self._ledger.site_revisions.get(site, 0), time.monotonic()
        kept = self._kept.get(site)
        if kept is None or kept[0] != revision or now - kept[1] > TALLY_AGE_S:
            kept = self._kept[site] = revision, now, await self._count(site)
        return kept[2]

    async def _count(self, site: str) -> Tally:
        faults = await self._ledger.page(EventFilter(site, "fault", order="received"), 1)
        unacknowledged = await self._ledger.waiting_incidents(site)
        found = await self._ledger.page(EventFilter(site, found=True), MAX_FINDINGS)
        return Tally(faults[0] if faults else None, unacknowledged, _accuracy(site, found))


def _accuracy(site: str, entries: list[Entry]) -> Accuracy:
    faults = [
        FoundFault(event=entry.event.id, time=entry.event.time, finding=entry.review.finding)
        for entry in entries
        if entry.review.finding
    ]
    errors_m = [fault.finding.error_m for fault in faults if fault.finding.error_m is not None]
    return Accuracy(
        site=site,
        findings=len(faults),
        median_error_m=round(float(np.median(errors_m)), 1) if errors_m else None,
        p90_error_m=float(np.quantile(errors_m, 0.9, method="higher")) if errors_m else None,
        same_line_share=sum(fault.finding.same_line for fault in faults) / len(faults) if faults else None,
        in_search_share=sum(fault.finding.in_search for fault in faults) / len(faults) if faults else None,
        faults=faults,
    )
