"""The real API and archive, fed by the test instead of PMUs, behind a cable that can be pulled."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import closing, suppress

import httpx

from faultlocus.service.status import SiteStatus, Status, StreamStatus
from tests.service.api.rig import PATIENCE_S, running

HEALTHY = {"frames": 990, "discarded": 0, "missing": 10, "rate_hz": 60, "latency_ms": 23, "synchronised": True}


class ScriptedService:
    """Runs in a thread, since Playwright holds this one. Browsers use `url`.

    While `is_cut`, nothing passes and nothing closes, as when a cable is pulled.
    """

    def __init__(self, sites, data_dir, **options):
        self.is_cut = False
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(started, data_dir, sites, options)])
        self._thread.start()
        self.url = f"http://127.0.0.1:{started.result(PATIENCE_S)}/"
        self.api = httpx.Client(
            base_url=f"http://127.0.0.1:{self._rig.port}/api/v1/", timeout=PATIENCE_S, trust_env=False
        )
        self.pipeline = self._rig.pipeline
        self.pipeline.present = Status(
            streams=[StreamStatus(site=site.name, name="pdc", connected=True, **HEALTHY) for site, _ in sites],
            sites=[
                SiteStatus(site=site.name, blind=False, channels=len(site.channels), usable_channels=len(site.channels))
                for site, _ in sites
            ],
        )

    def publish(self, *events, window=None):
        """Returns once the events are in the archive."""
        asyncio.run_coroutine_threadsafe(self._rig.store(*events, window=window), self._loop).result()

    def close(self):
        self.api.close()
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(PATIENCE_S)

    async def _run(self, started, data_dir, sites, options):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        async with running(data_dir, sites, **options) as self._rig:
            with closing(await asyncio.start_server(self._relay, "127.0.0.1", 0)) as cable:
                started.set_result(cable.sockets[0].getsockname()[1])
                await self._closing.wait()

    async def _relay(self, browser_reader, browser_writer):
        async def carry(reader, writer):
            with closing(writer), suppress(OSError):
                while data := await reader.read(1 << 16):
                    while self.is_cut:
                        await asyncio.sleep(0.05)
                    writer.write(data)

        with closing(browser_writer), suppress(OSError, asyncio.CancelledError):
            reader, writer = await asyncio.open_connection("127.0.0.1", self._rig.port)
            await asyncio.gather(carry(browser_reader, writer), carry(reader, browser_writer))
