"""The advisor role: all that may be slow. It runs at low priority, and no first answer waits for it."""

import asyncio
import logging
import time
from functools import partial

from faultlocus.algorithms.protection.advisor import Advice, GroupAdvisor
from faultlocus.events import Event
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.broker import answers, roster
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.frames import SlotReader
from faultlocus.service.broker.queues import COMPARISONS, Consumer, Job
from faultlocus.service.broker.roster import Member, Report, SiteReport
from faultlocus.service.workers.analysts import Analysts, Case
from faultlocus.service.workers.checker import STALE_S, Checker
from faultlocus.service.workers.threads import HangError, Thread

COMPARE_LIMIT_S = 300.0  # of the clock, for a process that gets only what the others leave
COMPARE_DUTY = 0.5
MAX_DELIVERIES = 3
ADVISE_EVERY_S = 1.0
ADVICE_SLOTS = 30

log = logging.getLogger(__name__)


class AdvisorWorker:
    def __init__(self, analysts: Analysts, broker: Broker, restarts: int = 0) -> None:
        self._analysts, self._broker = analysts, broker
        self._member = Member(broker, "advisor", restarts)
        self._consumer = Consumer(broker, self._member.name, [COMPARISONS])
        self._comparing = Thread(COMPARE_LIMIT_S)
        self._advising = Thread()
        self._group_advisors: dict[str, GroupAdvisor | str] = {}  # or why there is none
        self._advice: dict[str, Advice] = {}
        self._checker = Checker(analysts, broker)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._member.keep_beating(self._report))
            tasks.create_task(self._broker.persist(self._keep_advising))
            tasks.create_task(self._broker.persist(self._keep_comparing))
            tasks.create_task(self._broker.persist(self._checker.keep_checking))

    def _report(self) -> Report:
        sites = {
            site: SiteReport(
                warnings=self._checker.warnings.get(site, []) + ([advice.reason] if advice.reason else []),
                setting_group=advice.setting_group,
                scenario=advice.scenario,
            )
            for site, advice in (dict.fromkeys(self._checker.warnings, Advice()) | self._advice).items()
        }
        return Report(sites=sites)

    async def _keep_advising(self) -> None:
        readers = [SlotReader(site) for site in self._analysts.sites.values() if site.relay_study]
        while readers:
            for reader in readers:
                run = await reader.latest(self._broker, ADVICE_SLOTS)
                block = run.block if run and time.time() - run.aligned_s < STALE_S else None
                self._advice[reader.site.name] = await self._advising.run(partial(self._advise, reader.site, block))
            await asyncio.sleep(ADVISE_EVERY_S)

    def _advise(self, site: Site, block: Block | None) -> Advice:
        try:
            if site.name not in self._group_advisors and (grid := self._analysts.grids[site.name]):
                self._group_advisors[site.name] = GroupAdvisor(site, grid)
            if isinstance(advisor := self._group_advisors[site.name], GroupAdvisor):
                return Advice() if block is None else advisor.recommend(block)
        except Exception as error:
            log.exception("cannot recommend a setting group", extra={"site": site.name})
            advisor = self._group_advisors[site.name] = f"No relay setting group is recommended: {error}"
        return Advice(reason=advisor)

    async def _keep_comparing(self) -> None:
        while True:
            living = [report.name for report in await roster.alive(self._broker, "advisor")]
            for job in await self._consumer.abandoned(living) or await self._consumer.fresh():
                await self._compare(job)
                await self._comparing.rest(COMPARE_DUTY)

    async def _compare(self, job: Job) -> None:
        try:
            if job.deliveries > MAX_DELIVERIES:
                raise RuntimeError(f"an advisor crashed {MAX_DELIVERIES} times while it held this event")
            event = await self._comparing.run(partial(self._compared, job))
        except Exception as error:
            log.exception("cannot compare the methods", extra={"site": job.fields["site"].decode()})
            await self._consumer.finish(job)
            if isinstance(error, HangError):
                raise
        else:
            await self._broker.persist(partial(answers.amend, self._broker, job, event))

    def _compared(self, job: Job) -> Event:
        case = Case.of(job)
        desk = self._analysts.desk(self._analysts.site_of(case).name, case.state)
        return desk.analyst.compare(case.window, Event.model_validate_json(job.fields["event"]))
