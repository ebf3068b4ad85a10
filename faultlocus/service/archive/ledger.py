"""The archive as the service sees it: what is on disk, together with what is still on its way there.

An event is served before it is written. A crash in between loses nothing, as the pipeline holds each result
until it is acknowledged, and that happens only after the disk has it.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from faultlocus.events import Event
from faultlocus.network_state import NetworkState
from faultlocus.service.archive.backlog import Acknowledge, Backlog
from faultlocus.service.archive.disk import LOW_SPACE_BYTES, Disk
from faultlocus.service.archive.records import (
    AuditRecord,
    Entry,
    EventFilter,
    Sample,
    StoredWindow,
    maturity,
    microseconds,
)
from faultlocus.service.archive.retention import Retention
from faultlocus.service.archive.schema import blaming
from faultlocus.service.archive.store import Store

MAX_UNSAVED_AUDIT_RECORDS = 10_000
CLOSING_S = 2.0

logger = logging.getLogger(__name__)


class Ledger:
    """Use it from one event loop. A method that is not `async` is atomic."""

    def __init__(self, path: Path, retention: Retention) -> None:
        self.disk = Disk(path, retention)
        self.backlog = Backlog(self.disk)
        self.listeners: list[Callable[[Entry], None]] = []
        self.site_revisions: dict[str, int] = {}  # of each site's latest change since the start
        self._unsaved = self.backlog.changes
        with blaming(path):
            self.states, self.cursors = self.disk.at_once.states(), self.disk.at_once.cursors()
            self._revision = self.disk.at_once.last_revision()
            self._received_us = self.disk.at_once.last_received_us()
            self.sampled_hours = self.disk.at_once.sampled_hours()
        self.first_revision = self._next_revision()  # every change from now on has a higher one
        self.set_cursor("start", self.first_revision)  # clients may hold it, so a clock set back must not undercut it

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.backlog.keep_writing())
            tasks.create_task(self.backlog.keep_acknowledging())

    async def close(self) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(CLOSING_S):
                    await self.backlog.write()
                    await self.backlog.acknowledge()
        finally:
            self.disk.close()

    @property
    def alarms(self) -> list[str]:
        if problem := self.backlog.problem:
            return [f"The archive cannot be written ({problem}). {len(self._unsaved)} changes wait in memory."]
        if self.disk.is_nearly_full:
            return [f"The archive's disk has less than {LOW_SPACE_BYTES >> 20} MB free."]
        return []

    @property
    def can_audit(self) -> bool:
        return len(self._unsaved.audit) < MAX_UNSAVED_AUDIT_RECORDS

    def accept(
        self, event: Event, window: StoredWindow | None, acknowledge: Acknowledge, received_s: float | None = None
    ) -> Entry | None:
        """Take a locator's result, in any order and any number of times. Returns the entry as it was before."""
        try:
            known = self.entry(event.id)
        except (sqlite3.Error, ValueError) as error:
            logger.error("Event %s cannot be read from the archive: %s", event.id, error)
            known = None
        if known is None:
            self._change(self._joining(Entry(event, received_us=self._received(event, received_s))))
        elif maturity(event) >= maturity(known.event) and event != known.event:
            changed = replace(known, event=event)
            self._change(changed if changed.incident == known.incident else self._joining(changed))
        if window and (known is None or event.state == "final" or known.event.state == "provisional"):
            self._unsaved.windows[event.id] = window
        self.backlog.owe(event.id, acknowledge)
        return known

    def review(self, entry: Entry, **fields: object) -> Entry:
        """Change fields of the review of an entry that has just been read."""
        return self._change(replace(entry, review=entry.review.model_copy(update=fields)))

    def derive(self, entry: Entry, **fields: object) -> Entry:
        """Change what is derived of an entry that has just been read. The same values again are no change."""
        derived = entry.derived.model_copy(update=fields)
        return entry if dict(derived) == dict(entry.derived) else self._change(replace(entry, derived=derived))

    def add_sample(self, sample: Sample) -> None:
        self.sampled_hours[sample.site] = sample.hour
        self._unsaved.samples[sample.site] = sample
        self.backlog.wake()

    def set_state(self, site: str, state: NetworkState) -> None:
        self.states[site] = self._unsaved.states[site] = state
        self.backlog.wake()

    def set_cursor(self, follower: str, revision: int) -> None:
        self.cursors[follower] = self._unsaved.cursors[follower] = revision
        self.backlog.wake()

    def audit(self, record: AuditRecord) -> None:
        self._unsaved.audit[self._next_revision()] = record
        self.backlog.wake()

    def entry(self, event_id: str) -> Entry | None:
        return self._unsaved.entries.get(event_id) or self.disk.at_once.entry(event_id)

    def shots(self, entry: Entry) -> list[Entry]:
        """The faults of the entry's incident as they now stand, oldest first. Any other event stands alone."""
        ids = {entry.incident, entry.event.id, *self.disk.at_once.later_shots(entry.incident)}
        ids |= {id_ for id_, other in self._unsaved.entries.items() if other.event.incident == entry.incident}
        found = filter(None, map(self.entry, ids))
        shots = [each for each in found if each.event.kind == "fault" or each.event.id == entry.event.id]
        return sorted(shots, key=lambda shot: shot.position)

    async def window(self, event_id: str) -> StoredWindow | None:
        return self._unsaved.windows.get(event_id) or await self.disk.read(lambda store: store.window(event_id))

    async def page(self, wanted: EventFilter, limit: int) -> list[Entry]:
        """Newest first."""
        unsaved = dict(self._unsaved.entries)
        entries = await self.disk.read(lambda store: store.page(wanted, limit, unsaved))
        entries += filter(wanted.admits, unsaved.values())
        return sorted(entries, key=wanted.position, reverse=True)[:limit]

    async def count(self, wanted: EventFilter) -> int:
        unsaved = dict(self._unsaved.entries)
        saved = await self.disk.read(lambda store: store.count(wanted, unsaved))
        return saved + sum(map(wanted.admits, unsaved.values()))

    async def waiting_incidents(self, site: str) -> int:
        """How many of the site's faults nobody has acknowledged. A reclose sequence counts once."""
        waiting, unsaved = EventFilter(site, "fault", acknowledged=False), dict(self._unsaved.entries)

        def count(store: Store) -> int:
            later = store.waiting_shots(site, unsaved)
            later |= {id_: e.incident for id_, e in unsaved.items() if e.event.incident and waiting.admits(e)}
            firsts = (unsaved.get(incident) or store.entry(incident) for incident in set(later.values()))
            without_first = sum(first is None or not waiting.admits(first) for first in firsts)
            faults = store.count(waiting, unsaved) + sum(map(waiting.admits, unsaved.values()))
            return faults - len(later) + without_first

        return await self.disk.read(count)

    async def changed(self, after: int, through: int, limit: int) -> list[Entry]:
        """The entries whose latest change lies between two revisions, the oldest change first."""
        unsaved = dict(self._unsaved.entries)
        entries = await self.disk.read(lambda store: store.changed(after, through, limit, unsaved))
        entries += (entry for entry in unsaved.values() if after < entry.revision <= through)
        return sorted(entries, key=lambda entry: entry.revision)[:limit]

    async def audit_page(self, before: int, limit: int) -> list[tuple[int, AuditRecord]]:
        """Newest first, each with its revision."""
        records = {revision: record for revision, record in self._unsaved.audit.items() if revision < before}
        records |= await self.disk.read(lambda store: store.audit(before, limit))
        return [(revision, records[revision]) for revision in sorted(records, reverse=True)[:limit]]

    def _received(self, event: Event, received_s: float | None) -> int:
        now_us = time.time_ns() // 1000
        received_us = min(round(received_s * 1e6) if received_s else microseconds(event.time), now_us)
        if self._received_us > now_us:  # this machine's own clock has been set back
            received_us = self._received_us + 1
        self._received_us = max(self._received_us, received_us)
        return received_us

    def _joining(self, entry: Entry) -> Entry:
        """A further shot of an incident that has been acknowledged raises no new alarm."""
        if entry.event.incident and not entry.review.acknowledged:
            with suppress(sqlite3.Error, ValueError):
                for shot in self.shots(entry):
                    if signed := shot.review.acknowledged:
                        return replace(entry, review=entry.review.model_copy(update={"acknowledged": signed}))
        return entry

    def _next_revision(self) -> int:
        # Following the clock, revisions are not used again after a crash, even those that never reached the disk.
        self._revision = max(self._revision + 1, time.time_ns() // 1000)
        return self._revision

    def _change(self, entry: Entry) -> Entry:
        entry = replace(entry, revision=self._next_revision())
        self._unsaved.entries.pop(entry.event.id, None)
        self._unsaved.entries[entry.event.id] = entry
        self.site_revisions[entry.event.site] = entry.revision
        for listener in self.listeners:
            listener(entry)
        self.backlog.wake()  # last, so that the listeners' tasks run ahead of the writing
        return entry
