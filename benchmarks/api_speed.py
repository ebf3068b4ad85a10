"""The API's share of the time to a located event, an event page as the archive grows, and drawing a network.

    uv run python -m benchmarks.api_speed [SITE FILE TO DRAW]

The client runs in this process too, so its own work is counted.
"""

import asyncio
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.service.archive.records import Changes, Entry
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from faultlocus.service.archive.store import Store
from tests.service.api.rig import SITE, fault_window, make_event, running

EVENTS = 200
ARCHIVE_SIZES = (10_000, 100_000)
QUERIES = ("events", f"events?site={SITE}&kind=fault", "events?until=2026-01-01T01:00:00Z", f"sites/{SITE}/summary")
FAULT_EVERY = 50
REPEATS = 40


async def result_to_client(folder: Path) -> None:
    waits_ms = []
    async with running(folder) as api, api.stream() as stream:
        for number in range(EVENTS):
            acknowledged = api.pipeline.offer(make_event(number), fault_window())
            start = time.perf_counter()
            await stream.recv()
            waits_ms.append(1000 * (time.perf_counter() - start))
            await acknowledged
            await asyncio.sleep(0.02)
        median, p90 = np.quantile(waits_ms, [0.5, 0.9])
        print(f"result with its window to a WebSocket client: median {median:.1f} ms, 90th percentile {p90:.1f} ms")
        storm, start = [make_event(EVENTS + number) for number in range(1000)], time.perf_counter()
        await api.store(*storm, window=fault_window())
        print(f"1,000 results at once, stored and synced: {time.perf_counter() - start:.1f} s")


async def pages(folder: Path) -> None:
    held, now_us = 0, time.time_ns() // 1000
    for size in ARCHIVE_SIZES:
        with closing(open_for_writing(folder / ARCHIVE_NAME)) as connection:
            events = (make_event(n, kind="switching" if n % FAULT_EVERY else "fault") for n in range(held, size))
            Store(connection).save(Changes({e.id: Entry(e, revision=now_us + held + n) for n, e in enumerate(events)}))
        held = size
        async with running(folder) as api:
            for query in QUERIES:
                best_ms = min([await timed_ms(api.http.get(f"/api/v1/{query}")) for _ in range(REPEATS)])
                print(f"{size:7,} events, /{query}: {best_ms:.1f} ms")


async def network(folder: Path, site_file: Path) -> None:
    site = load_site(site_file)
    async with running(folder, [(site, load_grid(site))]) as api:
        first_ms, later_ms = [await timed_ms(api.http.get(f"/api/v1/sites/{site.name}/network")) for _ in range(2)]
        print(f"the network of {site.name}: {first_ms:.0f} ms at first, then {later_ms:.0f} ms")


async def timed_ms(request) -> float:
    start = time.perf_counter()
    (await request).raise_for_status()
    return 1000 * (time.perf_counter() - start)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(result_to_client(Path(scratch, "stream")))
        asyncio.run(pages(Path(scratch, "pages")))
        for path in sys.argv[1:]:
            asyncio.run(network(Path(scratch, "network"), Path(path)))
