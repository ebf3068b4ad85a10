"""The advisor role: all that may be slow. It runs at low priority, and no first answer waits for it."""

import asyncio
import logging
import time
from functools import partial

from faultlocus.algorithms.protection.advisor import Advice, GroupAdvisor
from faultlocus.events import Event
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.broker import answers, roster
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.queues import COMPARISONS, Consumer, Job
from faultlocus.service.broker.roster import Member, Report, SiteReport
from faultlocus.service.catalog import Reloads
from faultlocus.service.relay_study import study_of
from faultlocus.service.workers.analysts import Analysts, Case
from faultlocus.service.workers.checker import STALE_S, Checker
from faultlocus.service.workers.threads import HangError, Thread

COMPARE_LIMIT_S = 300.0  # of the clock, for a process that gets only what the others leave
COMPARE_DUTY = 0.5
MAX_DELIVERIES = 3
ADVISE_EVERY_S = 1.0
ADVICE_SLOTS = 30
CHECK_POLL_S = 2.0

log = logging.getLogger(__name__)


class AdvisorWorker:
    def __init__(self, analysts: Analysts, broker: Broker, restarts: int = 0, reloads: Reloads | None = None) -> None:
        self._analysts, self._broker, self._reloads = analysts, broker, reloads or Reloads()
        self._member = Member(broker, "advisor", restarts)
        self._consumer = Consumer(broker, self._member.name, [COMPARISONS])
        self._comparing = Thread(COMPARE_LIMIT_S)
        self._advising, self._checking = Thread(), Thread()
        self._group_advisors: dict[str, GroupAdvisor | str] = {}  # or why there is none
        self._advice: dict[str, Advice] = {}
        self._checker = Checker(analysts, broker, self._checking)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._member.keep_beating(self._report))
            tasks.create_task(self._broker.persist(self._keep_advising))
            tasks.create_task(self._broker.persist(self._keep_comparing))
            tasks.create_task(self._broker.persist(self._keep_checking))
            async for catalog in self._reloads:
                self._analysts = self._analysts.reloaded(catalog)
                self._group_advisors, self._advice = {}, {}
                self._checker = Checker(self._analysts, self._broker, self._checking)

    async def _keep_checking(self) -> None:
        while True:
            await asyncio.sleep(CHECK_POLL_S)
            await self._checker.check_due_sites()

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
        while True:
            analysts, advisors, advice = self._analysts, self._group_advisors, self._advice
            for reader in [reader for reader in analysts.readers.values() if reader.site.relay_study]:
                run = await reader.latest(self._broker, ADVICE_SLOTS)
                block = run.block if run and time.time() - run.aligned_s < STALE_S else None
                advise = partial(_advise, advisors, reader.site, analysts.grids[reader.site.name], block)
                advice[reader.site.name] = await self._advising.run(advise)
            await asyncio.sleep(ADVISE_EVERY_S)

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
            analysts = self._analysts
            case = await analysts.translated(Case.of(job), self._broker)
            event = Event.model_validate_json(job.fields["event"])
            event = await self._comparing.run(partial(_compared, analysts, case, event))
        except Exception as error:
            log.exception("cannot compare the methods", extra={"site": job.fields["site"].decode()})
            await self._consumer.finish(job)
            if isinstance(error, HangError):
                raise
        else:
            await self._broker.persist(partial(answers.amend, self._broker, job, event))


def _compared(analysts: Analysts, case: Case, event: Event) -> Event:
    return analysts.for_state(analysts.site_of(case).name, case.state).analyst.compare(case.window, event)


def _advise(
    advisors: dict[str, GroupAdvisor | str], site: Site, grid: MeteredNetwork | None, block: Block | None
) -> Advice:
    try:
        if site.name not in advisors and grid:
            advisors[site.name] = GroupAdvisor(study_of(site, grid), grid)
        if isinstance(advisor := advisors[site.name], GroupAdvisor):
            return Advice() if block is None else advisor.recommend(block)
    except Exception as error:
        log.exception("cannot recommend a setting group", extra={"site": site.name})
        advisor = advisors[site.name] = f"No relay setting group is recommended: {error}"
    return Advice(reason=advisor)
