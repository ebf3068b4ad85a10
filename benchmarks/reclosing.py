"""The locator's memory over many faults that trip the breaker, which then recloses.

    uv run python -m benchmarks.reclosing [FAULTS]

The trigger and the locator run in this process, with their real threads and a real Redis. The locator
is made to prepare before each fault, and the load differs from one to the next, so that it keeps
making and dropping factorisations in both of its threads.
"""

import asyncio
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.site_file import load_grid
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker.connection import Broker
from faultlocus.service.redis_pipeline import RedisPipeline
from faultlocus.service.workers import locator
from faultlocus.service.workers.analysts import Analysts
from faultlocus.service.workers.trigger import TriggerWorker
from faultlocus.simulators.conditions import FIELD
from faultlocus.simulators.scenarios import DEMO_SITE, Simulator
from tests.service.harness import ExternalRedis, until
from tests.service.redis_fixtures import running
from tests.service.scripted_pmus import FAULTS
from tests.service.slots import publish

BREAKER = "Line.breaker"
SPACING_S = 600  # so that no fault is a reclose on to the one before
QUIET_S, RECORDED_S = 0.5, 1.5
SCADA_EVERY = 50  # faults, for which the breaker is also reported open and closed again
ROWS = 10
MAX_GROWTH_MB = 20  # after the first row


class Counting(Analyst):
    preparations = 0

    def prepare(self, block: Block) -> list[str]:
        warnings = super().prepare(block)
        Counting.preparations += 1
        return warnings


async def play(broker: Broker, faults: int) -> list[float]:
    simulator = Simulator.of(DEMO_SITE)
    site, tripping = simulator.site, (replace(fault, breaker=BREAKER, dead_times_s=(0.3,)) for fault in FAULTS)
    blocks = [
        simulator.run(fault, conditions=FIELD, seed=seed, seconds=RECORDED_S).block
        for seed, fault in enumerate(tripping)
    ]
    locator.PREPARE_EVERY_S, locator.PREPARE_DUTY = 0.02, 1
    pipeline, sizes_mb = RedisPipeline([site], broker), []
    results, analysts = pipeline.results(), Analysts([site], {site.name: load_grid(site)}, Counting)
    async with running(TriggerWorker([site], broker), locator.LocatorWorker(analysts, broker)):
        for number in range(1, faults + 1):
            block, prepared = blocks[number % len(blocks)], Counting.preparations
            block = replace(block, first_report=block.first_report + block.timing.reports(number * SPACING_S))
            await publish(broker, site, block[: block.timing.reports(QUIET_S)])
            await until(lambda prepared=prepared: Counting.preparations > prepared)
            await publish(broker, site, block[block.timing.reports(QUIET_S) :])
            async for result in results:
                await result.acknowledge()
                if result.event.state == "final" and result.event.location:
                    break
            if number % SCADA_EVERY == 0:
                for is_closed in (False, True):
                    await pipeline.tell_state(site.name, NetworkState(switches={BREAKER: is_closed}))
                    await asyncio.sleep(locator.STATE_POLL_S)
            if number % (faults // ROWS) == 0:
                sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
                print(f"{number:6} faults {sizes_mb[-1]:6.0f} MB", flush=True)
    return sizes_mb


def main(faults: int) -> int:
    logging.disable(logging.WARNING)  # the time between the faults is a gap
    with tempfile.TemporaryDirectory() as scratch, ExternalRedis(Path(scratch)) as redis, threadpool_limits(1):
        sizes_mb = asyncio.run(play(Broker(redis.url), faults))
    return sizes_mb[-1] - sizes_mb[0] > MAX_GROWTH_MB


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000))
