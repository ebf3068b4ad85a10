"""The API's share of the time to a located event, an event page as the archive grows, and drawing a network.

    uv run python -m benchmarks.api_speed [SITE FILE TO DRAW]

The WebSocket client is a process of its own. The HTTP client runs in this one, so its work is counted too.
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
CLIENT = """
import sys, time
from websockets.sync.client import connect
with connect(sys.argv[1], proxy=None) as stream:
    print(flush=True)
    for _ in range(int(sys.argv[2])):
        while '"outcome":{' in stream.recv():  # an earlier event again
            pass
        print(time.monotonic(), flush=True)
"""


async def result_to_client(folder: Path) -> None:
    waits_ms = []
    async with running(folder) as api:
        command = (sys.executable, "-c", CLIENT, f"ws://127.0.0.1:{api.port}/api/v1/stream", str(EVENTS))
        client = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        await client.stdout.readline()
        for number in range(EVENTS):
            acknowledged, start = api.pipeline.offer(make_event(number), fault_window()), time.monotonic()
            waits_ms.append(1000 * (float(await client.stdout.readline()) - start))
            await acknowledged
            await asyncio.sleep(0.02)
        await client.wait()
        median, p90 = np.quantile(waits_ms, [0.5, 0.9])
        print(f"result with its window to a WebSocket client: median {median:.1f} ms, 90th percentile {p90:.1f} ms")
        storm, start = [make_event(EVENTS + number) for number in range(1000)], time.perf_counter()
        await api.store(*storm, window=fault_window())
        print(f"1,000 results at once, stored and synced: {time.perf_counter() - start:.1f} s")


async def pages(folder: Path) -> None:
    now_us = time.time_ns() // 1000
    for size in ARCHIVE_SIZES:
        with closing(open_for_writing(folder / str(size) / ARCHIVE_NAME)) as connection:
            events = (make_event(n, kind="switching" if n % FAULT_EVERY else "fault") for n in range(size))
            Store(connection).save(Changes({e.id: Entry(e, revision=now_us + n) for n, e in enumerate(events)}))
    few, many = ARCHIVE_SIZES
    async with running(folder / str(few)) as small, running(folder / str(many)) as large:
        for query in QUERIES:  # in turns, so that a busy machine slows both alike
            rounds = [[await timed_ms(a.http.get(f"/api/v1/{query}")) for a in (small, large)] for _ in range(REPEATS)]
            few_ms, many_ms = np.median(rounds, axis=0)
            print(f"/{query}: {few_ms:.1f} ms with {few:,} events, {many_ms:.1f} ms with {many:,}")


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
