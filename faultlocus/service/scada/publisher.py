"""Turns the site summaries and the feed of faults into point values and time-stamped events, for one protocol."""

import asyncio
import logging
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Protocol

from faultlocus.errors import InputError
from faultlocus.service.api.context import Service
from faultlocus.service.api.summary import fault_keys, site_summary
from faultlocus.service.archive.records import Entry, EventFilter
from faultlocus.service.archive.reviews import Review
from faultlocus.service.scada.points import FAULT_TYPES, OUTCOMES, POINT_TYPES, Point, Reading
from faultlocus.service.scada.table import PointTable

REFRESH_S = 0.5
MAX_EVENTS = 20_000  # that wait for an absent master; beyond it, the oldest are dropped
# With this many waiting, changes of status are held back, so that a flapping link cannot push out the faults.
MAX_STATUS_BACKLOG = 2_000
REMEMBERED_FAULTS = 10_000
RECENT_FAULTS = 50  # of each site: those whose outcome may still change after a restart
FAULT_KEYS = [each.key for each in POINT_TYPES if each.describes_fault and each.key != "fault_detected"]

logger = logging.getLogger(__name__)


class EventQueue(Protocol):
    @property
    def backlog(self) -> int:
        """The events that no master has confirmed."""

    def report(self, point: Point, reading: Reading, time: datetime) -> None: ...


class Publisher:
    """Keeps `readings` current, and reports each change to `queue`.

    A cursor in the archive marks what the master has confirmed, so the faults after it are sent again after a restart.
    """

    def __init__(
        self, protocol: str, service: Service, table: PointTable, readings: dict[Point, Reading], queue: EventQueue
    ) -> None:
        self._service, self._table, self._readings, self._queue = service, table, readings, queue
        self._cursor_name = f"scada-{protocol}"
        if self._cursor_name not in service.ledger.cursors:
            service.ledger.set_cursor(self._cursor_name, service.feed.head)
        self._start_cursor = self._cursor = service.ledger.cursors[self._cursor_name]
        self._reported: dict[Point, Reading] = {}
        self._announced: dict[str, None] = {}  # ids of faults, oldest first
        self._grids = {name: site.grid for name, site in service.sites.items()}  # those that the table covers
        self._changed_sites: set[str] = set()
        self._changed = asyncio.Event()

    async def prime(self) -> None:
        """Take the first values, which are no events."""
        for site in self._service.sites:
            await self._prepare(site)
            with suppress(sqlite3.Error, ValueError):
                recent = await self._service.ledger.page(EventFilter(site, "fault"), RECENT_FAULTS)
                self._announced |= {entry.event.id: None for entry in recent if entry.revision <= self._start_cursor}
            readings = await self._read(site)
            self._readings.update(readings)
            self._reported.update(readings)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_faults())
            tasks.create_task(self._refresh_changed_sites())
            while True:
                await asyncio.sleep(REFRESH_S)
                self._changed_sites.update(self._service.sites)
                self._changed.set()
                if not self._queue.backlog and self._cursor != self._service.ledger.cursors[self._cursor_name]:
                    self._service.ledger.set_cursor(self._cursor_name, self._cursor)

    async def _follow_faults(self) -> None:
        while True:
            try:
                async for change in self._service.feed.follow(self._cursor):
                    if change.entry.event.site in self._service.sites:
                        if self._is_new_fault(change.entry):
                            self._announce(change.entry)
                        self._changed_sites.add(change.entry.event.site)
                        self._changed.set()
                    self._cursor = change.entry.revision
            except (sqlite3.Error, ValueError) as error:
                logger.error("SCADA: the faults that waited for the master cannot be read: %s", error)
                self._cursor = self._service.feed.head

    def _is_new_fault(self, entry: Entry) -> bool:
        # Revisions follow the clock, so this tells a note on an old fault from one on a fault that the master missed.
        is_old = entry.review != Review() and entry.received_us < self._start_cursor
        return entry.event.kind == "fault" and entry.event.id not in self._announced and not is_old

    def _announce(self, entry: Entry) -> None:
        """All that is known of the fault, changed or not, and then the pulse, so that it finds the values in place."""
        event = entry.event
        self._announced[event.id] = None
        if len(self._announced) > REMEMBERED_FAULTS:
            del self._announced[next(iter(self._announced))]
        values = self._fault_values(entry)
        points = {point.type.key: point for point in self._table.points[event.site]}
        for key, value in values.items():
            if value is not None or self._reported[points[key]].value is not None:
                self._report(points[key], Reading(value), event.time)
        for is_on in (True, False):
            self._report(points["fault_detected"], Reading(is_on), event.time)

    async def _refresh_changed_sites(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            while self._changed_sites:
                await self._refresh(self._changed_sites.pop())
                await asyncio.sleep(0)

    async def _prepare(self, name: str) -> None:
        """Number the names of a reloaded model, and lay it out before a fault's coordinates have to wait for that."""
        site = self._service.sites[name]
        if site.grid is not self._grids[name]:
            self._grids[name] = site.grid
            try:
                self._table.extend({name: site.grid})
            except InputError as error:
                logger.error("SCADA: the new lines of site %s have no numbers: %s", name, error)
        if site.grid and not site.has_layout:
            await asyncio.to_thread(lambda: site.layout)

    async def _refresh(self, site: str) -> None:
        await self._prepare(site)
        revisions = self._service.ledger.site_revisions
        revision, readings = revisions.get(site), await self._read(site)
        if revisions.get(site) != revision:
            return  # a newer fault may have been announced meanwhile; its change brings us back
        self._readings.update(readings)
        if self._queue.backlog < MAX_STATUS_BACKLOG:
            now = datetime.now(UTC)
            for point, reading in readings.items():
                if reading != self._reported[point]:
                    self._report(point, reading, now)

    def _report(self, point: Point, reading: Reading, time: datetime) -> None:
        self._readings[point] = self._reported[point] = reading
        self._queue.report(point, reading, time)

    async def _read(self, site: str) -> dict[Point, Reading]:
        points = self._table.points[site]
        try:
            summary = await site_summary(self._service, self._service.sites[site])
            last_fault = (await self._service.tallies.of(site)).last_fault
        except (sqlite3.Error, ValueError):  # the archive cannot be read, which the API reports
            stale = {point: replace(self._readings.get(point, Reading(None)), is_stale=True) for point in points}
            return stale | {point: Reading(True) for point in points if point.type.key == "service_alarm"}
        is_blind = summary.data_quality == "blind"
        values: Mapping[str, Any] = {
            **dict(summary),
            "blind": is_blind,
            "degraded": summary.data_quality == "degraded",
            "service_alarm": summary.service_alarms > 0,
            "fault_detected": False,
            **self._fault_values(last_fault),
        }
        return {p: Reading(values.get(p.type.key), is_blind and not p.type.valid_when_blind) for p in points}

    def _fault_values(self, entry: Entry | None) -> dict[str, float | None]:
        keys: dict[str, Any] = {"fault_final": False, "fault_broken_conductor": False}
        if entry:
            event = entry.event
            keys = fault_keys(self._service.sites[event.site], entry)
            keys["fault_final"] = event.state == "final"
            keys["fault_broken_conductor"] = bool(keys.get("fault_open_phases"))
            for key, names in (("fault_type", FAULT_TYPES), ("fault_outcome", OUTCOMES)):
                keys[key] = names.index(keys[key]) + 1 if keys.get(key) in names else None
            for key in ("fault_element", "fault_upstream_device", "fault_device"):
                keys[key] = self._table.number_of(event.site, keys.get(key))
        return {key: keys.get(key) for key in FAULT_KEYS}
