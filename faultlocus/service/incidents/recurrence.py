"""Keeps each site's list of recurring faults, and raises the alert on the fault that makes a place urgent."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from faultlocus.algorithms.refinement.records import RecurringFault
from faultlocus.algorithms.refinement.recurring import recurring_faults
from faultlocus.events import Event
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.ledger import Ledger
from faultlocus.service.archive.records import Entry, EventFilter
from faultlocus.service.archive.reviews import Recurrence

HISTORY = timedelta(days=365)
MAX_FAULTS = 2000
PAGE_ROWS = 100  # so that other queries wait little
ALERT_COUNT = 3
SETTLE_S = 2.0  # for a fault's outcome, and between rounds
MAX_AGE_S = 3600  # time alone changes a trend
DUTY = 0.05  # of one core, in a storm

logger = logging.getLogger(__name__)


def is_alert(place: RecurringFault) -> bool:
    return place.count >= ALERT_COUNT and place.last_30_days > 0


class RecurringPlaces:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._places: dict[str, list[RecurringFault]] = {}
        self._fresh_until: dict[str, float] = {}  # by site, on the monotonic clock
        self._turn = asyncio.Lock()
        ledger.listeners.append(self._note)

    def alerts(self, site: str) -> int:
        return sum(map(is_alert, self._places.get(site, ())))

    async def of(self, site: ServedSite) -> list[RecurringFault]:
        """Most urgent first."""
        async with self._turn:
            if site.grid and time.monotonic() > self._fresh_until.get(site.name, -1):
                self._fresh_until[site.name] = time.monotonic() + MAX_AGE_S
                try:
                    self._places[site.name] = await self._find(site)
                except BaseException:
                    self.forget(site.name)
                    raise
                self._raise_alerts(self._places[site.name])
        return self._places.get(site.name, [])

    def forget(self, site: str) -> None:
        self._fresh_until.pop(site, None)

    async def keep_current(self, sites: Sequence[ServedSite]) -> None:
        while True:
            await asyncio.sleep(SETTLE_S)
            started_s = time.monotonic()
            for site in sites:
                try:
                    await self.of(site)
                except Exception:
                    logger.exception("The recurring faults cannot be listed.", extra={"site": site.name})
                    self._fresh_until[site.name] = time.monotonic() + MAX_AGE_S
            await asyncio.sleep((time.monotonic() - started_s) / DUTY)

    def _note(self, entry: Entry) -> None:
        if entry.event.state == "final" and (entry.event.kind == "fault" or entry.review.finding):
            self.forget(entry.event.site)

    async def _find(self, site: ServedSite) -> list[RecurringFault]:
        now, entries = datetime.now(UTC), list[Entry]()
        wanted = EventFilter(site.name, "fault", since=now - HISTORY)
        while len(entries) < MAX_FAULTS and (page := await self._ledger.page(wanted, PAGE_ROWS)):
            entries += page
            wanted = replace(wanted, before=page[-1].position)
        if len(entries) < 2:
            return []
        return await asyncio.to_thread(
            lambda: recurring_faults(site.grid_with(site.state).network, _unrepaired(entries), now)
        )

    def _raise_alerts(self, places: list[RecurringFault]) -> None:
        for place in filter(is_alert, places):
            entry = self._ledger.entry(place.events[-1])
            if entry and not entry.derived.recurrence:
                alert = Recurrence(place=place.id, **place.model_dump(include={"count", "last_30_days", "trend"}))
                for shot in self._ledger.shots(entry):
                    self._ledger.derive(shot, recurrence=alert)
                logger.warning("%d faults have recurred on %s.", place.count, place.location.element)


def _unrepaired(entries: Sequence[Entry]) -> list[Event]:
    """The temporary faults, less those whose cause a crew has since found."""
    repairs = [(entry.event, entry.review.finding.location) for entry in entries if entry.review.finding]

    def is_repaired(event: Event) -> bool:
        return any(
            (found.incident or found.id) == (event.incident or event.id)
            or (
                found.time >= event.time
                and _phases(found) & _phases(event)
                and any(span.element.lower() == place.element.lower() for span in event.search)
            )
            for found, place in repairs
        )

    return [
        entry.answer
        for entry in entries
        if entry.event.state == "final"
        and not (entry.derived.outcome and entry.derived.outcome.result in ("supply_off", "supply_restored"))
        and not is_repaired(entry.answer)
    ]


def _phases(event: Event) -> set[str]:
    return set(event.fault_type or "ABC") - {"G"}
