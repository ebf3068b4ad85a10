"""The locator role: turn windows into events, provisional ones first, and keep each site's analyst warm."""

import asyncio
import logging
import sys
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial

from faultlocus.events import Event, event_id
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker import answers, checkpoints, roster, states
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.queues import FINAL_WINDOWS, PROVISIONAL_WINDOWS, Consumer, Job
from faultlocus.service.broker.roster import BEAT_S, Member, Report, SiteReport
from faultlocus.service.catalog import Reloads
from faultlocus.service.processes import release_free_memory
from faultlocus.service.workers.analysts import Analysts, Case
from faultlocus.service.workers.threads import HangError, Thread

LOCATE_LIMIT_S = 20.0  # thirty times what the largest feeder needs
MAX_DELIVERIES = 4  # a window that was in hand at this many crashes is taken to be their cause
PREPARE_EVERY_S = 0.2  # where the duty allows it, so that the operating point follows a step of load
PREPARE_DUTY = 0.04  # of a core, for all sites together; also the share of faults that meet a preparation
PREPARE_SLOTS = 30
STATE_POLL_S = 0.2
THREAD_SWITCH_S = 0.0002  # Python's 5 ms would be added to an answer each time that it hands over the interpreter

log = logging.getLogger(__name__)


class LocatorWorker:
    def __init__(
        self,
        analysts: Analysts,
        broker: Broker,
        restarts: int = 0,
        reloads: Reloads | None = None,
        limit_s: float = LOCATE_LIMIT_S,
    ) -> None:
        self._analysts, self._broker, self._reloads, self._limit_s = analysts, broker, reloads or Reloads(), limit_s
        self._member = Member(broker, "locator", restarts)
        self._consumer = Consumer(broker, self._member.name, [PROVISIONAL_WINDOWS, FINAL_WINDOWS])
        self._answering, self._background = Thread(limit_s), Thread()
        self._states: dict[str, NetworkState] = {}  # those whose analyst is built
        self._warnings: dict[str, list[str]] = {name: [] for name in analysts.sites}
        self._is_ready = False

    async def run(self) -> None:
        sys.setswitchinterval(THREAD_SWITCH_S)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._member.keep_beating(self._report))
            tasks.create_task(self._broker.persist(self._keep_answering))
            await self._broker.persist(self._follow_states)
            self._is_ready = True
            tasks.create_task(self._broker.persist(self._keep_preparing))
            tasks.create_task(self._follow_reloads())
            while True:
                await asyncio.sleep(STATE_POLL_S)
                await self._broker.persist(self._follow_states)

    async def _follow_reloads(self) -> None:
        """The former analysts answer until the new ones are built."""
        async for catalog in self._reloads:
            analysts = self._analysts.reloaded(catalog)
            for site, state in list(self._states.items()):
                await self._build(analysts, site, state)
            self._analysts = analysts

    async def _keep_answering(self) -> None:
        while True:
            living = [report.name for report in await roster.alive(self._broker, "locator")]
            while jobs := await self._consumer.abandoned(living):
                await self._answer(jobs[0])
            until_s = time.monotonic() + BEAT_S
            while time.monotonic() < until_s:
                for job in await self._consumer.fresh():
                    await self._answer(job)

    async def _answer(self, job: Job) -> None:
        try:
            case, failure = Case.of(job), None
        except (KeyError, TypeError, ValueError):
            log.exception("dropped a queued window that this release cannot read")
            await answers.answer(self._broker, job, "", [], time.time(), "It could not be read.")
            return
        analysts = self._analysts
        case = await analysts.translated(case, self._broker)
        try:
            if job.deliveries > MAX_DELIVERIES:
                raise RuntimeError(f"a locator crashed {MAX_DELIVERIES} times while it held this window")
            events = await self._answering.run(partial(_assess, analysts, case))
        except Exception as error:
            log.exception("set a window aside", extra={"site": case.site})
            failure = error
            may_compute = job.deliveries <= MAX_DELIVERIES + 1
            events = await self._unlocated(case, _words(error), analysts if may_compute else None)
        window_id = event_id(case.site, case.window.first_dated_s)
        if case.window.state == "provisional":
            events = [event for event in events if event.id == window_id]  # only that one is sure to become final
        reason = None if failure is None else f"{window_id}: {_words(failure)}"
        await self._broker.persist(partial(answers.answer, self._broker, job, window_id, events, time.time(), reason))
        for event in events:
            if event.state == "final" and event.kind == "fault":
                log.info("%s", _summary(event), extra={"site": event.site, "event": event.id})
        if isinstance(failure, HangError):
            raise failure

    async def _unlocated(self, case: Case, why: str, analysts: Analysts | None) -> list[Event]:
        """What can still be said of a window that was set aside: its kind without the model, or at least its time."""
        if case.window.state == "provisional":
            return []
        warnings = [f"Not located: the window was set aside ({why})."]
        if analysts:
            try:
                analyst = analysts.without_model(analysts.site_of(case))
                events = await Thread(self._limit_s).run(partial(analyst.assess, case.window))
                return [_warned(event, warnings) for event in events]
            except Exception:
                log.exception("cannot classify the window either", extra={"site": case.site})
        window = case.window
        return [
            Event(
                id=event_id(case.site, window.first_dated_s),
                site=case.site,
                state="final",
                time=datetime.fromtimestamp(window.inception_s, UTC),
                kind="fault",
                cause="unexamined disturbance",
                detectors=list(window.detectors),
                warnings=[*warnings, "It could not be classified either, and may be no fault."],
            )
        ]

    async def _follow_states(self) -> None:
        for site, state in (await states.present(self._broker, list(self._analysts.sites))).items():
            if self._states.get(site) != state:
                await self._build(self._analysts, site, state)
                self._states[site] = state

    async def _build(self, analysts: Analysts, site: str, state: NetworkState) -> None:
        try:
            await self._background.run(release_free_memory)
            cached = await self._background.run(partial(analysts.for_state, site, state))
            self._warnings[site] = list(cached.warnings)  # the former ones were about another model
        except Exception as error:
            self._note_failure(site, error)

    async def _keep_preparing(self) -> None:
        prepared: dict[str, int] = {}
        while True:
            next_round_s = time.monotonic() + PREPARE_EVERY_S
            analysts = self._analysts
            for site, reader in analysts.readers.items():
                run = await reader.latest(self._broker, PREPARE_SLOTS)
                if run is None or len(run.block) < PREPARE_SLOTS or run.block.first_report == prepared.get(site):
                    continue
                if await checkpoints.is_disturbed(self._broker, site):
                    continue
                try:
                    state = self._states[site]
                    warnings = await self._background.run(partial(_prepare, analysts, site, state, run.block))
                    if analysts is self._analysts and state is self._states[site]:
                        self._warnings[site] = warnings
                except Exception as error:
                    self._note_failure(site, error)
                # A site's first preparation also fills caches, which an answer would otherwise have to.
                await self._background.rest(PREPARE_DUTY if site in prepared else 0.5)
                prepared[site] = run.block.first_report
            await asyncio.sleep(next_round_s - time.monotonic())

    def _note_failure(self, site: str, error: Exception) -> None:
        warnings = [f"The locator cannot be prepared: {_words(error)}"]
        if warnings != self._warnings[site]:
            log.error("cannot prepare the locator", exc_info=error, extra={"site": site})
        self._warnings[site] = warnings

    def _report(self) -> Report:
        sites = {site: SiteReport(warnings=warnings) for site, warnings in self._warnings.items()}
        return Report(ready=self._is_ready, sites=sites)


def _assess(analysts: Analysts, case: Case) -> list[Event]:
    cached = analysts.for_state(analysts.site_of(case).name, case.state)
    events = cached.analyst.assess(case.window)
    return [_warned(event, cached.warnings) for event in events] if cached.warnings else events


def _prepare(analysts: Analysts, site: str, state: NetworkState, block: Block) -> list[str]:
    cached = analysts.for_state(site, state)
    return [*cached.warnings, *cached.analyst.prepare(block)]


def _summary(event: Event) -> str:
    fault, at = " ".join(filter(None, [event.fault_type, "fault"])), event.location
    if at is None:
        return f"{fault}, not located"
    return f"{fault} on {at.element}, at {at.fraction:.0%} of its length from bus {at.from_bus}"


def _words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _warned(event: Event, warnings: Sequence[str]) -> Event:
    return event.model_copy(update={"warnings": [*event.warnings, *warnings]})
