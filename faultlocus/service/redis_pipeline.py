"""The API's view of the other roles, through Redis."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from faultlocus.events import Event
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker import states
from faultlocus.service.broker.connection import Broker, BrokerError
from faultlocus.service.broker.eviction import eviction_of
from faultlocus.service.broker.frames import SlotReader
from faultlocus.service.broker.queues import EVENTS, Consumer, Job
from faultlocus.service.catalog import Reloads
from faultlocus.service.health import Health, look
from faultlocus.service.metrics import Metrics
from faultlocus.service.packing import pack_window, unpack_window
from faultlocus.service.pipeline import Result
from faultlocus.service.status import Readiness, Status

REDELIVER_S = 10.0
RESULTS_PER_READ = 50
HEALTH_FRESH_S = 0.1
ANSWER_LIMIT_S = 1.0  # a probe must be answered even if Redis hangs
RETELL_S = 1.0  # in case Redis has come back empty
LATEST_SLOTS = 30  # enough for a steady sample, and for a report of a PMU that is much slower than the site

log = logging.getLogger(__name__)


class RedisPipeline:
    def __init__(
        self, sites: Sequence[Site], broker: Broker, restarts: int = 0, reloads: Reloads | None = None
    ) -> None:
        self._broker, self._reloads = broker, reloads or Reloads()
        self._consumer = Consumer(broker, f"api-{secrets.token_hex(4)}", [EVENTS])
        self._sites, self._readers = sites, {site.name: SlotReader(site) for site in sites}
        self._reported: dict[str, NetworkState] = {}
        self._telling = asyncio.Lock()  # or a repeat of the old state could overtake a new one
        self._metrics = Metrics(restarts)
        self._health, self._looked_s = Health(sites), -HEALTH_FRESH_S
        self._looking = asyncio.Lock()

    async def results(self) -> AsyncIterator[Result]:
        if eviction := await self._broker.persist(partial(eviction_of, self._broker)):
            log.error("%s", eviction.alarm)
        reclaim_s = retell_s = 0.0
        while True:
            try:
                if time.monotonic() >= retell_s:
                    await self._tell(list(self._reported))
                    retell_s = time.monotonic() + RETELL_S
                if time.monotonic() < reclaim_s:
                    jobs = await self._consumer.fresh(RESULTS_PER_READ)
                elif not (jobs := await self._consumer.abandoned((), REDELIVER_S, RESULTS_PER_READ)):
                    reclaim_s = time.monotonic() + REDELIVER_S / 4
            except BrokerError as error:
                await self._broker.pause_after(error)
                continue
            for job in jobs:
                yield self._result(job, await self._broker.persist(partial(self._packed_window, job)))

    async def status(self) -> Status:
        return (await self._look()).status()

    async def readiness(self) -> Readiness:
        return (await self._look()).readiness()

    async def metrics(self) -> bytes:
        return self._metrics.render(await self._look())

    async def latest(self, site: str) -> Block | None:
        with suppress(BrokerError, TimeoutError):
            async with asyncio.timeout(ANSWER_LIMIT_S):
                run = await self._present_readers()[site].latest(self._broker, LATEST_SLOTS)
                return run.block if run else None
        return None

    async def tell_state(self, site: str, state: NetworkState) -> None:
        self._reported[site] = state
        with suppress(BrokerError, TimeoutError):  # `results` tells it again
            async with asyncio.timeout(ANSWER_LIMIT_S):
                await self._tell([site])

    async def _tell(self, sites: Sequence[str]) -> None:
        async with self._telling:
            await states.tell(self._broker, {site: self._reported[site] for site in sites})

    def _present_readers(self) -> dict[str, SlotReader]:
        if (catalog := self._reloads.latest) and catalog.sites is not self._sites:
            self._sites, self._readers = catalog.sites, {site.name: SlotReader(site) for site in catalog.sites}
        return self._readers

    async def _packed_window(self, job: Job) -> bytes | None:
        """With the columns of the site file that is now in force, which the archive stores beside it."""
        packed, reader = job.fields.get("window"), self._present_readers().get(job.fields.get("site", b"").decode())
        if packed and reader:
            own, source = reader.layouts.own, await reader.layouts.fetch(self._broker, int(job.fields["layout"]))
            if source and source is not own:
                return pack_window(own.translate_window(unpack_window(packed), source))
        return packed

    def _result(self, job: Job, packed_window: bytes | None) -> Result:
        event = Event.model_validate_json(job.fields["event"])
        if job.deliveries == 1 and "located_s" in job.fields:
            self._metrics.observe(event, job.fields, time.time())
        received_s = float(job.fields["aligned_s"]) if "aligned_s" in job.fields else None
        return Result(event, packed_window, partial(self._acknowledge, replace(job, fields={})), received_s)

    async def _acknowledge(self, job: Job) -> None:
        with suppress(BrokerError):  # the result then comes again
            await self._consumer.finish(job)

    async def _look(self) -> Health:
        async with self._looking:
            if time.monotonic() - self._looked_s >= HEALTH_FRESH_S:
                self._present_readers()
                last = replace(self._health, sites=self._sites)
                try:
                    async with asyncio.timeout(ANSWER_LIMIT_S):
                        health = await look(self._broker, last)
                except TimeoutError:
                    health = Health(last.sites, "no answer", last_streams=last.streams())
                self._health = replace(health, refusal=self._reloads.refusal)
                self._looked_s = time.monotonic()
            return self._health
