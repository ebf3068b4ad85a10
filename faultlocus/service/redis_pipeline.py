"""The API's view of the other roles, through Redis."""

import asyncio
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
from faultlocus.service.broker.frames import SlotReader
from faultlocus.service.broker.queues import EVENTS, Consumer, Job
from faultlocus.service.health import Health, look
from faultlocus.service.metrics import Metrics
from faultlocus.service.pipeline import Result
from faultlocus.service.status import Readiness, Status

REDELIVER_S = 10.0
RESULTS_PER_READ = 50
HEALTH_FRESH_S = 0.1
ANSWER_LIMIT_S = 1.0  # a probe must be answered even if Redis hangs
RETELL_S = 1.0  # in case Redis has come back empty
LATEST_SLOTS = 30  # enough for a steady sample, and for a report of a PMU that is much slower than the site


class RedisPipeline:
    def __init__(self, sites: Sequence[Site], broker: Broker) -> None:
        self._broker = broker
        self._consumer = Consumer(broker, f"api-{secrets.token_hex(4)}", [EVENTS])
        self._readers = {site.name: SlotReader(site) for site in sites}
        self._told: dict[str, NetworkState] = {}
        self._telling = asyncio.Lock()  # or a repeat of the old state could overtake a new one
        self._metrics = Metrics()
        self._health, self._looked_s = Health(sites), -HEALTH_FRESH_S
        self._looking = asyncio.Lock()

    async def results(self) -> AsyncIterator[Result]:
        reclaim_s = retell_s = 0.0
        while True:
            try:
                if time.monotonic() >= retell_s:
                    await self._tell(list(self._told))
                    retell_s = time.monotonic() + RETELL_S
                if time.monotonic() < reclaim_s:
                    jobs = await self._consumer.fresh(RESULTS_PER_READ)
                elif not (jobs := await self._consumer.abandoned((), REDELIVER_S, RESULTS_PER_READ)):
                    reclaim_s = time.monotonic() + REDELIVER_S / 4
            except BrokerError as error:
                await self._broker.pause_after(error)
                continue
            for job in jobs:
                yield self._result(job)

    async def status(self) -> Status:
        return (await self._look()).status()

    async def readiness(self) -> Readiness:
        return (await self._look()).readiness()

    async def metrics(self) -> bytes:
        return self._metrics.render(await self._look())

    async def latest(self, site: str) -> Block | None:
        with suppress(BrokerError, TimeoutError):
            async with asyncio.timeout(ANSWER_LIMIT_S):
                run = await self._readers[site].latest(self._broker, LATEST_SLOTS)
                return run.block if run else None
        return None

    async def tell_state(self, site: str, state: NetworkState) -> None:
        self._told[site] = state
        with suppress(BrokerError, TimeoutError):  # `results` tells it again
            async with asyncio.timeout(ANSWER_LIMIT_S):
                await self._tell([site])

    async def _tell(self, sites: Sequence[str]) -> None:
        async with self._telling:
            await states.tell(self._broker, {site: self._told[site] for site in sites})

    def _result(self, job: Job) -> Result:
        event = Event.model_validate_json(job.fields["event"])
        if job.deliveries == 1 and "located_s" in job.fields:
            self._metrics.observe(event.state, event.time.timestamp(), job.fields, time.time())
        received_s = float(job.fields["aligned_s"]) if "aligned_s" in job.fields else None
        return Result(event, job.fields.get("window"), partial(self._acknowledge, replace(job, fields={})), received_s)

    async def _acknowledge(self, job: Job) -> None:
        with suppress(BrokerError):  # the result then comes again
            await self._consumer.finish(job)

    async def _look(self) -> Health:
        async with self._looking:
            if time.monotonic() - self._looked_s >= HEALTH_FRESH_S:
                try:
                    async with asyncio.timeout(ANSWER_LIMIT_S):
                        self._health = await look(self._broker, self._health)
                except TimeoutError:
                    self._health = Health(self._health.sites, "no answer", last_streams=self._health.streams())
                self._looked_s = time.monotonic()
            return self._health
