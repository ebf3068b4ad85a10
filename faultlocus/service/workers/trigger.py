"""The trigger role: share out the sites, read their slots, and queue a window for each disturbance."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

from faultlocus.grid.site import Site
from faultlocus.service.broker import roster
from faultlocus.service.broker.checkpoints import Cut, Holder
from faultlocus.service.broker.connection import BLOCK_MS, Argument, Broker, BrokerError, RefusedError
from faultlocus.service.broker.frames import frames_key
from faultlocus.service.broker.roster import BEAT_S, Member, Report
from faultlocus.service.workers.lookout import Lookout

SLOTS_PER_READ = 240  # for each site; bounds a turn while a backlog is worked off
CHECKPOINT_S = 2.0  # on quiet data. A later checkpoint loses nothing: it only lengthens the replay.
BLIND_AFTER_S = 1.0
FLUSH_AFTER_S = 3.0  # of silence; longer than ingest needs to come back after Redis has

log = logging.getLogger(__name__)


@dataclass
class _Holding:
    lookout: Lookout
    fed_s: float
    saved_s: float
    newest_entry: bytes | None = None
    read_at_s: float = 0  # UTC
    is_flushed: bool = False

    def lag_s(self) -> float:
        """How long the newest slot had been in Redis when it was read."""
        return max(self.read_at_s - int(self.newest_entry.partition(b"-")[0]) / 1000, 0) if self.newest_entry else 0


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
    def __init__(self, sites: Sequence[Site], broker: Broker, restarts: int = 0) -> None:
        self._sites, self._broker = {site.name: site for site in sites}, broker
        self._member = Member(broker, "trigger", restarts)
        self._holder = Holder(broker, self._member.name)
        self._held: dict[bytes, _Holding] = {}  # by the key of the site's frames
        self._asked_s = 0.0  # when the last read that was answered began

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._member.keep_beating(self._report))
            while True:
                try:
                    await self._work()
                except BrokerError as error:
                    # What reached Redis is unknown, so go back to the checkpoints.
                    self._held.clear()
                    await self._broker.pause_after(error)

    async def _work(self) -> None:
        while True:
            await self._take_share()
            until_s = time.monotonic() + BEAT_S
            while time.monotonic() < until_s and await self._read():
                pass
            await self._flush_silent()

    async def _take_share(self) -> None:
        shares = share_out(await roster.alive(self._broker, "trigger"))
        mine = [name for name in self._sites if shares.get(name) == self._member.name]
        is_held = await self._holder.still_held(mine)
        self._held = {key: held for key, held in self._held.items() if is_held.get(held.lookout.site.name)}
        for name in mine:
            if (key := frames_key(name).encode()) not in self._held:
                lookout = Lookout(self._sites[name], *await self._holder.take(name))
                self._held[key] = _Holding(lookout, fed_s=time.monotonic(), saved_s=time.monotonic())
                log.debug("took the site", extra={"site": name})

    async def _read(self) -> bool:
        """One turn. False if the sites must be shared out again."""
        if not self._held:
            await asyncio.sleep(BEAT_S / 4)
            return False
        asked_s = time.monotonic()
        options: tuple[Argument, ...] = ("COUNT", SLOTS_PER_READ, "BLOCK", BLOCK_MS, "NOACK")
        streams: tuple[Argument, ...] = ("STREAMS", *self._held, *[b">"] * len(self._held))
        try:
            reply = await self._broker.call("XREADGROUP", "GROUP", self._holder.group, "worker", *options, *streams)
        except RefusedError as error:
            if error.code in ("NOGROUP", "UNBLOCKED") and not all((await self._holdings()).values()):
                return False
            raise
        now_s, utc_s = time.monotonic(), time.time()
        for key, entries in reply or ():
            held = self._held[key]
            held.fed_s, held.newest_entry, held.read_at_s, held.is_flushed = now_s, entries[-1][0], utc_s, False
            if (cuts := held.lookout.feed(entries)) or now_s - held.saved_s > CHECKPOINT_S:
                await self._commit(held, cuts)
        self._asked_s = asked_s
        return True

    async def _flush_silent(self) -> None:
        """Finish what the trigger has seen of a site whose PMUs fell silent, perhaps for the fault itself."""
        silent = [held for held in self._held.values() if self._asked_s - held.fed_s > FLUSH_AFTER_S]
        if silent := [held for held in silent if not held.is_flushed]:
            heard = {site for report in await roster.alive(self._broker, "ingest") for site in report.sites}
            for held in silent:
                site = held.lookout.site
                may_be_buffered = site.name not in heard and self._asked_s - held.fed_s < site.concentrator.buffer_s
                if held.lookout.owes_final or not may_be_buffered:
                    held.is_flushed = True
                    await self._commit(held, held.lookout.flush())

    async def _holdings(self) -> dict[str, bool]:
        return dict(await self._holder.still_held([held.lookout.site.name for held in self._held.values()]))

    async def _commit(self, held: _Holding, cuts: Sequence[Cut]) -> None:
        lookout, held.saved_s = held.lookout, time.monotonic()
        await self._holder.commit(lookout.site.name, lookout.slots.layout, lookout.checkpoint(), cuts, time.time())

    def _report(self) -> Report:
        now_s = time.monotonic()
        sites = {
            held.lookout.site.name: held.lookout.report(now_s - held.fed_s < BLIND_AFTER_S, held.lag_s())
            for held in self._held.values()
        }
        return Report(offered=list(self._sites), sites=sites)
