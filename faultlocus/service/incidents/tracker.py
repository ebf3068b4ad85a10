"""Gives each incident its outcome, and follows those that left supply off until it is back."""

import asyncio
import logging
import time
from collections.abc import Awaitable
from datetime import timedelta

from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.service.api.context import Service
from faultlocus.service.api.evidence import share_evidence
from faultlocus.service.api.sampler import is_steady
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.history import as_measured_now
from faultlocus.service.archive.records import Entry, EventFilter
from faultlocus.service.archive.reviews import Outcome
from faultlocus.service.incidents.outcome import Incident
from faultlocus.service.packing import unpack_window

FOLLOW_S = 24 * 3600
MAX_FOLLOWED = 8  # incidents of one site
MAX_LATER_EVENTS = 20  # read from the archive when results came out of order, or after a restart
POLL_S = 1.0

logger = logging.getLogger(__name__)


class Tracker:
    def __init__(self, service: Service) -> None:
        self._service, self._ledger = service, service.ledger
        self._open: dict[str, dict[str, tuple[Entry, Incident]]] = {name: {} for name in service.sites}  # by incident
        self._turn = asyncio.Lock()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_live_data())
            for site in self._service.sites.values():
                await self._guarded(self._resume(site))
            async for change in self._service.feed.follow(self._ledger.first_revision):
                if change.entry.event.state == "final" and (served := self._service.sites.get(change.entry.event.site)):
                    await self._guarded(self._take(served, change.entry))

    async def _guarded(self, work: Awaitable[None]) -> None:
        """An outcome is an addition: no failure here may stop the events themselves."""
        async with self._turn:
            try:
                await work
            except Exception:
                logger.exception("The outcome of an incident cannot be worked out.")

    async def _resume(self, site: ServedSite) -> None:
        recent = await self._ledger.page(EventFilter(site.name, "fault", order="received"), MAX_LATER_EVENTS)
        for entry in {entry.incident: entry for entry in reversed(recent)}.values():
            outcome = entry.derived.outcome
            if _is_recent(entry) and (outcome is None or outcome.result == "supply_off"):
                await self._assess(site, entry)

    async def _take(self, site: ServedSite, entry: Entry) -> None:
        entry = self._ledger.entry(entry.event.id) or entry
        if entry.derived.outcome:
            return
        others = [followed for key, followed in self._open[site.name].items() if key != entry.incident]
        if others and (window := await self._window(site, entry)):
            for last, incident in others:
                if incident.site is site.site:
                    await self._restore(last, incident, incident.restored_by(window))
        if entry.event.kind == "fault":
            await self._assess(site, entry)

    async def _assess(self, site: ServedSite, entry: Entry) -> None:
        followed = self._open[site.name]
        followed.pop(entry.incident, None)
        if not (shots := [shot for shot in self._ledger.shots(entry) if shot.event.state == "final"]):
            return
        last, events = shots[-1], [shot.event for shot in shots]
        await share_evidence(self._service, site, last)
        if (window := await self._window(site, last)) is None:
            if len(shots) > 1:
                self._publish(Outcome(result="unknown", shots=[event.id for event in events]))
            return
        grid = await asyncio.to_thread(site.grid_with, last.event.network_state) if site.grid else None
        incident = Incident(site.site, grid, events, window)
        outcome = await asyncio.to_thread(incident.outcome)
        if outcome.result == "supply_off" and (restored_s := await self._restored_since(site, last, incident)):
            outcome = await asyncio.to_thread(incident.outcome, restored_s)
        self._publish(outcome)
        if outcome.result == "supply_off":
            followed[last.incident] = last, incident
            if len(followed) > MAX_FOLLOWED:
                del followed[next(iter(followed))]

    async def _restored_since(self, site: ServedSite, last: Entry, incident: Incident) -> float | None:
        wanted = EventFilter(site.name, since=last.event.time + timedelta(microseconds=1))
        for later in reversed(await self._ledger.page(wanted, MAX_LATER_EVENTS)):
            is_other = later.incident != last.incident and later.event.state == "final"
            if is_other and (window := await self._window(site, later)) and (time_s := incident.restored_by(window)):
                return time_s
        return None

    async def _follow_live_data(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            for name in [name for name, followed in self._open.items() if followed]:
                await self._guarded(self._look(self._service.sites[name]))

    async def _look(self, site: ServedSite) -> None:
        block = await self._service.pipeline.latest(site.name)
        for last, incident in list(self._open[site.name].values()):
            if not _is_recent(last):
                del self._open[site.name][last.incident]
            elif incident.site is not site.site:  # the site file was reloaded
                await self._assess(site, last)
            elif block and is_steady(site.site, block):
                await self._restore(last, incident, incident.restored_in(block))

    async def _restore(self, last: Entry, incident: Incident, restored_s: float | None) -> None:
        if restored_s is not None:
            del self._open[last.event.site][last.incident]
            self._publish(await asyncio.to_thread(incident.outcome, restored_s))

    def _publish(self, outcome: Outcome) -> None:
        for entry in filter(None, map(self._ledger.entry, outcome.shots)):
            self._ledger.derive(entry, outcome=outcome)

    async def _window(self, site: ServedSite, entry: Entry) -> Window | None:
        if (stored := await self._ledger.window(entry.event.id)) is None:
            return None
        window = unpack_window(stored.packed)
        if stored.site_json == site.window_json:
            return window
        return as_measured_now(window, Site.model_validate_json(stored.site_json), site.site)


def _is_recent(entry: Entry) -> bool:
    return time.time() - entry.revision / 1e6 < FOLLOW_S
