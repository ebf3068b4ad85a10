"""The trigger role: share out the sites, read their slots, and queue a window for each disturbance."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from faultlocus.grid.site import Site
from faultlocus.service.broker import roster
from faultlocus.service.broker.checkpoints import Cut, Holder
from faultlocus.service.broker.connection import BLOCK_MS, Broker, BrokerError
from faultlocus.service.broker.frames import Entry, SlotReader, entry_order, frames_key
from faultlocus.service.broker.roster import BEAT_S, FAREWELL_S, Member, Report, SiteReport
from faultlocus.service.catalog import Reloads
from faultlocus.service.logs import Condition
from faultlocus.service.workers.site_trigger import SiteTrigger

ENTRIES_PER_READ = 20  # for each site; bounds a turn while a backlog is worked off
CHECKPOINT_S = 4.0  # on quiet data. A later checkpoint loses nothing: it only lengthens the replay.
BLIND_AFTER_S = 1.0
FLUSH_AFTER_S = 3.0  # of silence; longer than ingest needs to come back after Redis has

log = logging.getLogger(__name__)


@dataclass
class _Holding:
    trigger: SiteTrigger
    slots: SlotReader
    cursor: bytes  # the last entry that was read
    fed_s: float
    saved_s: float
    read_at_s: float = 0  # UTC
    is_flushed: bool = False

    def report(self, now_s: float) -> SiteReport:
        lag_s = max(self.read_at_s - entry_order(self.cursor)[0] / 1000, 0)  # how long that entry had been in Redis
        report = self.trigger.report(now_s - self.fed_s < BLIND_AFTER_S and not self.slots.is_foreign, lag_s)
        if self.slots.is_foreign:
            report.warnings.append("Ingest runs with another version of the site file, so its data cannot be used.")
        return report


def share_out(workers: Sequence[Report]) -> dict[str, str]:
    """Each site's worker, evenly among those that offer it. Every worker computes the same."""
    loads = dict.fromkeys(sorted(worker.name for worker in workers), 0)
    offers: dict[str, list[str]] = {}
    for worker in sorted(workers, key=lambda worker: worker.name):
        for site in worker.offered:
            offers.setdefault(site, []).append(worker.name)
    shares = {}
    for site in sorted(offers, key=lambda site: (len(offers[site]), site)):
        shares[site] = min(offers[site], key=loads.__getitem__)
        loads[shares[site]] += 1
    return shares


class TriggerWorker:
    def __init__(
        self, sites: Sequence[Site], broker: Broker, restarts: int = 0, reloads: Reloads | None = None
    ) -> None:
        self._sites, self._broker, self._reloads = {site.name: site for site in sites}, broker, reloads or Reloads()
        self._member = Member(broker, "trigger", restarts)
        self._holder = Holder(broker, self._member.name)
        self._held: dict[bytes, _Holding] = {}  # by the key of the site's frames
        self._asked_s = 0.0  # when the last read that was answered began
        self._is_committing = False
        self._blindness = {name: Condition(log, "the site is watched again", name) for name in self._sites}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._member.keep_beating(self._report))
            tasks.create_task(self._follow_reloads())
            try:
                await self._broker.persist(self._work)
            except asyncio.CancelledError:
                await self._save_all()
                raise

    async def _follow_reloads(self) -> None:
        async for catalog in self._reloads:
            self._sites = {site.name: site for site in catalog.sites}

    async def _work(self) -> None:
        try:
            while True:
                await self._take_share()
                until_s = time.monotonic() + BEAT_S
                while time.monotonic() < until_s and await self._read():
                    pass
                await self._flush_silent()
        except BrokerError:
            self._held.clear()  # what reached Redis is unknown, so go back to the checkpoints
            raise

    async def _take_share(self) -> None:
        """A site whose file has changed is taken anew, so that its trigger relearns from the slots in Redis."""
        shares = share_out(await roster.alive(self._broker, "trigger"))
        mine = [site for name, site in self._sites.items() if shares.get(name) == self._member.name]
        is_held = await self._holder.still_held([site.name for site in mine])
        self._held = {key: held for key, held in self._held.items() if is_held.get(held.trigger.site.name)}
        for site in mine:
            held = self._held.get(key := frames_key(site.name).encode())
            if held and (held.trigger.site is site or held.trigger.site == site):
                held.trigger.site = site
                continue
            slots = SlotReader(site)
            checkpoint, unfinished = await self._holder.take(site.name, slots.layouts)
            trigger, now_s = SiteTrigger(site, checkpoint, unfinished), time.monotonic()
            self._held[key] = _Holding(trigger, slots, checkpoint.rewind.encode(), fed_s=now_s, saved_s=now_s)
            log.debug("took the site", extra={"site": site.name})

    async def _read(self) -> bool:
        """One turn. False if the sites must be shared out again."""
        if not self._held:
            await asyncio.sleep(BEAT_S / 4)
            return False
        asked_s = time.monotonic()
        streams = (*self._held, *[held.cursor for held in self._held.values()])
        reply = await self._broker.call("XREAD", "COUNT", ENTRIES_PER_READ, "BLOCK", BLOCK_MS, "STREAMS", *streams)
        now_s, utc_s = time.monotonic(), time.time()
        for key, entries in sorted(reply or (), key=_urgency):
            held = self._held[key]
            await held.slots.fetch_layouts(self._broker, entries)
            held.fed_s, held.cursor, held.read_at_s, held.is_flushed = now_s, entries[-1][0], utc_s, False
            cuts = held.trigger.feed(held.slots.runs(entries))
            if cuts or now_s - held.saved_s > CHECKPOINT_S or held.trigger.unsaved_s > CHECKPOINT_S:
                await self._commit(held, cuts)
        self._asked_s = asked_s
        return True

    async def _flush_silent(self) -> None:
        """Finish what the trigger has seen of a site whose PMUs fell silent, perhaps for the fault itself."""
        silent = [held for held in self._held.values() if self._asked_s - held.fed_s > FLUSH_AFTER_S]
        if silent := [held for held in silent if not held.is_flushed]:
            heard = {site for report in await roster.alive(self._broker, "ingest") for site in report.sites}
            for held in silent:
                site = held.trigger.site
                may_be_buffered = site.name not in heard and self._asked_s - held.fed_s < site.concentrator.buffer_s
                if held.trigger.owes_final or not may_be_buffered:
                    held.is_flushed = True
                    await self._commit(held, held.trigger.flush())

    async def _commit(self, held: _Holding, cuts: Sequence[Cut]) -> None:
        held.saved_s, self._is_committing = time.monotonic(), True
        await self._holder.commit(held.trigger.site.name, held.trigger.checkpoint(), cuts, time.time())
        self._is_committing = False

    async def _save_all(self) -> None:
        """On stopping, so that the gap that follows is dated exactly."""
        if self._is_committing:
            return  # the windows of that commit may not have been queued
        with suppress(BrokerError, TimeoutError):
            async with asyncio.timeout(FAREWELL_S):
                for held in self._held.values():
                    await self._commit(held, [])

    def _report(self) -> Report:
        now_s = time.monotonic()
        sites = {held.trigger.site.name: held.report(now_s) for held in self._held.values()}
        for name, report in sites.items():
            self._blindness[name].note(None if report.usable_channels else "the site is blind: no usable data", now_s)
        return Report(offered=list(self._sites), sites=sites)


def _urgency(read: tuple[bytes, Sequence[Entry]]) -> int:
    """Ingest sends a site that stirs slot by slot, and a quiet one in bulk. So short entries go first."""
    _, (*_, (_, fields)) = read
    return int(fields[3]) if len(fields) > 2 else 1
