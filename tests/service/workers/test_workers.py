"""Trigger, locator and advisor around a real Redis, from slots to the API's results."""

import asyncio
import base64
import gzip
import json
import threading
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker import answers
from faultlocus.service.broker.frames import SWITCH_CLOSED, frames_key
from faultlocus.service.broker.layouts import layout_of
from faultlocus.service.broker.queues import FINAL_WINDOWS, PROVISIONAL_WINDOWS, Consumer
from faultlocus.service.broker.roster import Report
from faultlocus.service.catalog import Catalog, Reloads
from faultlocus.service.packing import unpack_window
from faultlocus.service.redis_pipeline import RedisPipeline
from faultlocus.service.workers import checker, trigger
from faultlocus.service.workers.advisor import AdvisorWorker
from faultlocus.service.workers.analysts import Analysts
from faultlocus.service.workers.checker import Checker
from faultlocus.service.workers.locator import MAX_DELIVERIES, LocatorWorker
from faultlocus.service.workers.threads import Thread
from faultlocus.service.workers.trigger import TriggerWorker, share_out
from tests.service.harness import until
from tests.service.redis_fixtures import running
from tests.service.scripted_pmus import FAULTS, script
from tests.service.slots import entries_of, publish


@cache
def feeder():
    site, blocks = script()
    return site, load_grid(site), Block.join([blocks[None], blocks[FAULTS[0]]])


def analysts(new_analyst=Analyst, site=None):
    site = site or feeder()[0]
    return Analysts([site], {site.name: feeder()[1]}, new_analyst)


@asynccontextmanager
async def hearing(pipeline):
    heard = []

    class Archive:
        async def run(self):
            async for result in pipeline.results():
                heard.append(result)
                await result.acknowledge()

    async with running(Archive()):
        yield heard


async def final_of(heard):
    return await until(lambda: next((result.event for result in heard if result.event.state == "final"), None))


async def provisionals_worked_off(broker):
    async def is_empty():
        return await broker.call("XLEN", PROVISIONAL_WINDOWS.key) == 0

    await until(is_empty)


async def queue_windows(broker):
    site, _, block = feeder()
    await publish(broker, site, block)

    async def is_queued():
        return await broker.call("XLEN", FINAL_WINDOWS.key)

    async with running(TriggerWorker([site], broker)):
        await until(is_queued)


async def test_a_fault_comes_provisional_then_final_then_with_the_other_methods(broker):
    site, _, block = feeder()
    workers = TriggerWorker([site], broker), LocatorWorker(analysts(), broker), AdvisorWorker(analysts(), broker)
    async with running(*workers), hearing(RedisPipeline([site], broker)) as heard:
        await publish(broker, site, block[:200])
        await until(lambda: heard)
        await publish(broker, site, block[200:])
        await until(lambda: len(heard[-1].event.methods) > 1)
    *first, final, compared = heard
    assert {result.event.state for result in first} == {"provisional"}
    assert len({result.event.id for result in heard}) == 1
    assert (final.event.state, final.event.location.element) == ("final", FAULTS[0].place)
    assert unpack_window(final.packed_window).state == "final"
    assert (compared.event.state, compared.packed_window) == ("final", None)


async def test_a_fault_is_located_with_the_state_of_its_moment_however_late(broker):
    site, _, block = feeder()
    site = Site(**site.model_dump(exclude_defaults=True) | {"switches": [{"element": "Line.q1", "channel": 1}]})
    pipeline = RedisPipeline([site], broker)
    await pipeline.tell_state(site.name, NetworkState(switches={"line.Q1": False, "Line.tie": False}))
    await publish(broker, site, block, [bytes([SWITCH_CLOSED])] * len(block))
    await asyncio.sleep(0.01)
    await pipeline.tell_state(site.name, NetworkState(switches={"Line.breaker": False}))
    workers = TriggerWorker([site], broker), LocatorWorker(analysts(site=site), broker)
    async with running(*workers), hearing(pipeline) as heard:
        event = await final_of(heard)
    assert event.network_state == NetworkState(switches={"Line.tie": False, "Line.q1": True})
    assert event.location.element == FAULTS[0].place


async def test_a_fault_that_silences_its_pmus_still_becomes_final(broker, monkeypatch):
    monkeypatch.setattr(trigger, "FLUSH_AFTER_S", 0.5)
    site, _, block = feeder()
    await publish(broker, site, block[:200])
    workers = TriggerWorker([site], broker), LocatorWorker(analysts(), broker)
    async with running(*workers), hearing(RedisPipeline([site], broker)) as heard:
        event = await final_of(heard)
    assert (event.location.element, event.duration_ms) == (FAULTS[0].place, None)


async def test_a_job_that_cannot_be_read_does_not_block_the_queue(broker):
    await broker.call("XADD", FINAL_WINDOWS.key, "*", "site", "millbrook")
    async with running(LocatorWorker(analysts(), broker)):
        assert (await until(lambda: answers.set_aside_so_far(broker))).count == 1
    assert await broker.call("XLEN", FINAL_WINDOWS.key) == 0


async def test_what_preparing_finds_shows_in_the_status(broker):
    class Doubting(Analyst):
        def prepare(self, block):
            return [f"{len(block)} reports disagree"]

    site, _, block = feeder()
    pipeline = RedisPipeline([site], broker)
    await publish(broker, site, block[:100])

    async def warnings():
        return (await pipeline.status()).sites[0].warnings

    async with running(LocatorWorker(analysts(Doubting), broker)):
        assert await until(warnings) == ["30 reports disagree"]


class Failing(Analyst):
    def __init__(self, site, grid):
        super().__init__(site, grid)
        self.is_broken = grid is not None

    def assess(self, window):
        if self.is_broken:
            self.misbehave(window)
        return super().assess(window)

    def misbehave(self, window):
        raise ArithmeticError("singular")


async def test_a_window_that_makes_the_locator_fail_is_set_aside_and_still_reported(broker):
    await queue_windows(broker)
    pipeline = RedisPipeline([feeder()[0]], broker)
    async with running(LocatorWorker(analysts(Failing), broker)), hearing(pipeline) as heard:
        event = await final_of(heard)
        await provisionals_worked_off(broker)  # the final window overtakes the second one
    assert (event.kind, event.fault_type, event.location) == ("fault", "AG", None)
    assert "Not located: the window was set aside (ArithmeticError: singular)." in event.warnings
    assert heard[-1].packed_window
    assert any("set aside" in alarm and "singular" in alarm for alarm in (await pipeline.status()).alarms)
    assert b"faultlocus_windows_set_aside_total 3.0" in await pipeline.metrics()


async def test_a_locator_that_hangs_reports_the_event_and_ends_so_as_to_be_restarted(broker):
    released = threading.Event()

    class Hanging(Failing):
        def misbehave(self, window):
            if window.state == "final":
                released.wait()

    await queue_windows(broker)
    await broker.call("DEL", PROVISIONAL_WINDOWS.key)
    locator = LocatorWorker(analysts(Hanging), broker, limit_s=1)
    try:
        async with running(locator) as (task,), hearing(RedisPipeline([feeder()[0]], broker)) as heard:
            event = await final_of(heard)
            await until(task.done)
    finally:
        released.set()
    assert event.kind == "fault"
    assert "no answer within 1 s" in " ".join(event.warnings)


@pytest.mark.parametrize(
    ("crashes", "fault_type", "is_located"),
    [(1, "AG", True), (MAX_DELIVERIES, "AG", False), (MAX_DELIVERIES + 1, None, False)],
)
async def test_the_window_of_a_dead_locator_is_taken_over_unless_it_keeps_killing(
    broker, crashes, fault_type, is_located
):
    await queue_windows(broker)
    for number in range(crashes):
        doomed = Consumer(broker, f"dead{number}", [FINAL_WINDOWS])
        assert await doomed.abandoned([]) or await doomed.fresh()
    async with running(LocatorWorker(analysts(), broker)), hearing(RedisPipeline([feeder()[0]], broker)) as heard:
        event = await final_of(heard)
        await provisionals_worked_off(broker)
    assert (event.kind, event.fault_type, event.location is not None) == ("fault", fault_type, is_located)
    assert len(heard) == 1  # the provisional window was overtaken


async def test_a_result_comes_again_until_it_is_acknowledged(broker):
    await queue_windows(broker)
    site = feeder()[0]
    await broker.call("XTRIM", PROVISIONAL_WINDOWS.key, "MAXLEN", 1)
    async with running(LocatorWorker(analysts(), broker)):
        first = await anext(RedisPipeline([site], broker).results())
        again = await anext(RedisPipeline([site], broker).results())
        await again.acknowledge()
        following = await anext(RedisPipeline([site], broker).results())
    assert again.event == first.event
    assert (first.event.state, following.event.state) == ("provisional", "final")


def edited(site, measurements):
    return Site(**site.model_dump(exclude_defaults=True) | {"measurements": measurements})


async def test_slots_and_windows_of_another_version_of_the_site_file_are_translated(broker):
    """Ingest, the trigger and the locator each have their own, as for a moment during a reload."""
    site, _, block = feeder()
    first, *others = site.measurements
    ingests = edited(site, [first.model_copy(update={"reversed": True}), *others])
    triggers = edited(site, site.measurements[::-1])
    await publish(broker, ingests, replace(block, phasors=block.phasors * ingests.corrections))
    workers = TriggerWorker([triggers], broker), LocatorWorker(analysts(), broker)
    async with running(*workers), hearing(RedisPipeline([site], broker)) as heard:
        event = await final_of(heard)
    assert (event.location.element, event.excluded) == (FAULTS[0].place, [])
    archived = unpack_window(heard[-1].packed_window).block
    assert archived.phasors[0] == pytest.approx(block.phasors[archived.first_report - block.first_report], rel=1e-5)


async def test_slots_that_redis_does_not_describe_are_refused_with_a_warning(broker):
    site, _, block = feeder()
    (_, fields), *_ = entries_of(edited(site, site.measurements[::-1]), block)
    await broker.call("XADD", frames_key(site.name), "*", *fields)
    pipeline = RedisPipeline([site], broker)

    async def warnings():
        return (await pipeline.status()).sites[0].warnings

    async with running(TriggerWorker([site], broker)):
        assert "another version of the site file" in (await until(warnings))[0]


async def test_a_reload_in_the_middle_of_a_fault_gives_it_once(broker):
    site, _, block = feeder()
    reloads, new = Reloads(), edited(site, site.measurements[::-1])
    workers = TriggerWorker([site], broker, 0, reloads), LocatorWorker(analysts(), broker, 0, reloads)
    async with running(*workers), hearing(RedisPipeline([site], broker, 0, reloads)) as heard:
        await publish(broker, site, block[:200])
        await until(lambda: heard)
        reloads.announce(Catalog([new], {site.name: load_grid(new)}))
        await until(lambda: broker.call("HEXISTS", f"faultlocus:1:layouts:{site.name}", layout_of(new)))
        await publish(broker, site, block[200:])
        event = await final_of(heard)
    assert [(result.event.id, result.event.state) for result in heard] == [
        (event.id, "provisional"),
        (event.id, "final"),
    ]
    assert event.location.element == FAULTS[0].place
    assert event.duration_ms == pytest.approx(100, abs=10)


async def test_the_keys_that_release_0_1_0_left_in_the_middle_of_a_fault_are_worked_off(broker):
    """Its trigger had queued the provisional window of a fault of 200 ms, and not yet read the later slots."""
    left = json.loads(gzip.decompress((Path(__file__).with_name("samples") / "keys-0.1.0.json.gz").read_bytes()))
    for name, dump in left["dumps"].items():
        await broker.call("RESTORE", name, 0, base64.b64decode(dump))
    site = Site(**left["site"])
    pipeline = RedisPipeline([site], broker)
    workers = TriggerWorker([site], broker), LocatorWorker(Analysts([site], {site.name: None}), broker)
    async with running(*workers), hearing(pipeline) as heard:
        event = await final_of(heard)
    assert [(result.event.id, result.event.state) for result in heard] == [
        (event.id, "provisional"),
        (event.id, "final"),
    ]
    assert (event.fault_type, event.current_a) == ("AG", pytest.approx(2000, rel=0.05))
    assert event.duration_ms == pytest.approx(200, abs=20)
    assert len(await pipeline.latest(site.name)) == 30


async def test_advice_is_dropped_when_the_state_changes_or_the_data_stop(broker, monkeypatch):
    site, _, block = feeder()
    now = replace(block[:60], first_report=block.timing.reports(time.time()))
    checking, pipeline = Checker(analysts(), broker, Thread()), RedisPipeline([site], broker)
    monkeypatch.setattr(checker, "CHECK_DUTY", 1)
    monkeypatch.setattr(checker, "STALE_S", 600)
    await publish(broker, site, now)
    for is_closed in (False, True, False):
        await pipeline.tell_state(site.name, NetworkState(switches={"Line.breaker": is_closed}))
        await checking.check_due_sites()
        assert bool(checking.warnings[site.name]) != is_closed
    monkeypatch.setattr(checker, "STALE_S", -600)
    monkeypatch.setattr(checker, "RECHECK_S", 0)
    await checking.check_due_sites()
    assert checking.warnings == {}


def test_sites_are_shared_evenly_among_the_workers_that_offer_them():
    workers = [Report(name="b", offered=list("pqrs")), Report(name="a", offered=list("pqrsxy"))]
    assert share_out(workers) == {"x": "a", "y": "a", "p": "b", "q": "b", "r": "a", "s": "b"}
    assert share_out(workers[::-1]) == share_out(workers)
