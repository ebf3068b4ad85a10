"""Sends the trays' parcels to Redis in shared batches, for the sites whose lease this ingest holds."""

import logging
import math
import time
from collections.abc import Callable, Mapping

from faultlocus.service.broker.connection import Broker, BrokerError
from faultlocus.service.broker.frames import frames_key, oldest_stamps_s
from faultlocus.service.broker.layouts import Layout, describe
from faultlocus.service.broker.leases import CLAIM_EVERY_S, Append, Lease, Writer
from faultlocus.service.ingest.tray import Tray

BATCH_BYTES = 1_000_000  # keeps Redis responsive while a backlog is worked off
MIRROR_EVERY_S = 0.5
FETCHES_AT_ONCE = 10  # sites; publishing waits meanwhile

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, broker: Broker, name: str, streams_heard: Callable[[], Mapping[Tray, int]]) -> None:
        self._broker, self._writer, self._streams_heard = broker, Writer(broker, name), streams_heard
        self._waiting: dict[Tray, None] = {}  # in order of arrival
        self._described: set[tuple[str, int]] = set()
        self._has_history = False  # the trays have held all that Redis did
        self._claim_due_s = self._mirror_due_s = -math.inf
        self.sending_since_s = math.inf

    def post(self, tray: Tray) -> None:
        if tray.unsent and tray.is_leased:
            self._waiting[tray] = None

    async def send(self) -> None:
        """Until nothing waits."""
        self.sending_since_s = time.monotonic()
        while self._waiting or time.monotonic() >= self._claim_due_s:
            try:
                if time.monotonic() >= self._claim_due_s:
                    await self._claim()
                if self._waiting:
                    await self._publish()
                is_in_step = self._claim_due_s > -math.inf
                if is_in_step and time.monotonic() >= self._mirror_due_s:
                    await self._mirror()
            except BrokerError as error:
                await self._broker.pause_after(error)
        self.sending_since_s = math.inf

    async def _claim(self) -> None:
        trays = self._streams_heard()
        leases = await self._writer.claim({tray.site: count for tray, count in trays.items()}, self._has_history)
        for tray in trays:
            self._follow(tray, leases[tray.site])
        self._waiting = {tray: None for tray in trays if tray.is_leased and tray.unsent}
        self._claim_due_s = time.monotonic() + CLAIM_EVERY_S

    def _follow(self, tray: Tray, lease: Lease | None) -> None:
        if tray.is_leased != (lease is not None):
            log.debug("publishes the site" if lease else "stands by", extra={"site": tray.site})
        tray.is_leased = lease is not None
        if lease is None:
            tray.stand_by()
        elif not lease.is_unbroken:
            tray.resume(lease.newest)
            self._described -= {(tray.site, layout.id) for layout in tray.layouts}

    async def _publish(self) -> None:
        claim_due_s, self._claim_due_s = self._claim_due_s, -math.inf  # unless all goes well
        while layouts := self._undescribed():
            await describe(self._broker, layouts)
            self._described |= {(site, layout.id) for site, layout in layouts}
        trays, appends = list(self._waiting), list[Append]()
        for tray in trays:
            share = BATCH_BYTES // len(trays)
            while tray.unsent and share > 0:
                if append := tray.take():
                    appends.append(append)
                    share -= len(append.packed)
        self._waiting = {tray: None for tray in trays if tray.unsent}
        if await self._writer.publish(appends):
            self._claim_due_s = claim_due_s

    async def _mirror(self) -> None:
        """Have each tray keep what Redis keeps: no more, and no less even if another ingest published it."""
        trays, self._mirror_due_s = list(self._streams_heard()), time.monotonic() + MIRROR_EVERY_S
        fetches, coverage = 0, []
        for tray, oldest_s in zip(trays, await oldest_stamps_s(self._broker, [t.site for t in trays]), strict=True):
            tray.forget(oldest_s)
            if oldest_s is not None and tray.lacks(oldest_s) and (fetches := fetches + 1) <= FETCHES_AT_ONCE:
                tray.adopt(await self._broker.call("XRANGE", frames_key(tray.site), "-", "+"))
            if oldest_s is not None and tray.has_slots:
                coverage.append(not tray.lacks(oldest_s))
        self._has_history = self._has_history or (bool(coverage) and all(coverage))

    def _undescribed(self) -> list[tuple[str, Layout]]:
        return [
            (tray.site, layout)
            for tray in self._waiting
            for layout in tray.layouts
            if (tray.site, layout.id) not in self._described
        ]
