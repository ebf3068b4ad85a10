"""The real API on a loopback port, with a pipeline that the test plays."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import httpx
import websockets

from faultlocus.algorithms.window import Window
from faultlocus.events import Event, Span, event_id
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.api.server import run_api
from faultlocus.service.packing import pack_window
from faultlocus.service.pipeline import Result
from faultlocus.service.status import Readiness, SiteStatus, Status
from faultlocus.simulators.scenarios import Fault, Simulator
from tests.service.harness import free_port

SITE = "millbrook"
START_S = 1_767_225_600  # 2026-01-01
READ_TOKEN, OPERATE_TOKEN = "read-token-of-the-tests-0001", "operate-token-of-the-tests-0001"
PATIENCE_S = 30


@cache
def simulator():
    return Simulator.of()


@cache
def fault_window():
    """An earth fault 40 % along Line.m5, which begins 0.6 s after `START_S`."""
    block = simulator().run(Fault("Line.m5", 0.4, "AG", 1.0), seed=3).block
    row = block.timing.reports
    return Window(block, START_S + 0.6, "final", (0, row(0.55)), ((row(0.63), row(0.68)),), end_s=START_S + 0.7)


def make_event(seconds=0.6, site=SITE, kind="fault", state="final", **fields):
    if kind == "fault":
        grid = simulator().grid
        line = grid.network.element("Line.m5")
        span = Span(
            element=line.name, from_fraction=0.3, to_fraction=0.5, probability=0.99, length_m=0.2 * line.length_m
        )
        located = {"location": grid.topology.locate(line, 0.4), "search": [span], "method": "likelihood"}
        fields = {"fault_type": "AG", "current_a": 1234.5, **located, **fields}
    time = datetime.fromtimestamp(START_S + seconds, UTC)
    return Event(id=event_id(site, START_S + seconds), site=site, state=state, time=time, kind=kind, **fields)


def geographic_grid():
    """The demo feeder at 56° north and 3° west."""
    grid = simulator().grid
    degrees = {bus: (-3 + x / 62_250, 56 + y / 111_320) for bus, (x, y) in grid.network.coordinates.items()}
    return MeteredNetwork(grid.site, replace(grid.network, coordinates=degrees))


class PlayedPipeline:
    def __init__(self):
        self.queue, self.acknowledged, self.told, self.block = asyncio.Queue(), [], [], None
        self.present = Status(streams=[], sites=[SiteStatus(site=SITE, blind=False, usable_channels=36, channels=36)])
        self.ready = Readiness(ready=True)

    def offer(self, event, window=None, received_s=None):
        """Returns a future that is done once the result is acknowledged."""
        done = asyncio.get_running_loop().create_future()

        async def acknowledge():
            self.acknowledged.append(event)
            if not done.done():
                done.set_result(None)

        self.queue.put_nowait(Result(event, window and pack_window(window), acknowledge, received_s))
        return done

    async def results(self):
        while True:
            yield await self.queue.get()

    async def status(self):
        return self.present

    async def readiness(self):
        return self.ready

    async def metrics(self):
        return b"# TYPE faultlocus_frames_total counter\nfaultlocus_frames_total 7.0\n"

    async def latest(self, site):
        return self.block

    async def tell_state(self, site, state):
        self.told.append((site, state))


class Rig:
    def __init__(self, options, pipeline, http):
        self.options, self.pipeline, self.http, self.port = options, pipeline, http, options.port

    async def store(self, *events, window=None):
        await asyncio.wait_for(asyncio.gather(*(self.pipeline.offer(event, window) for event in events)), PATIENCE_S)
        return events[0]

    async def get(self, path, **params):
        reply = await self.http.get(f"/api/v1{path}", params=params)
        assert reply.status_code == 200, reply.text
        return reply.json()

    async def send(self, method, path, body=None, **keywords):
        return await self.http.request(method, f"/api/v1{path}", json=body, **keywords)

    def stream(self, query="", **keywords):
        return websockets.connect(f"ws://127.0.0.1:{self.port}/api/v1/stream{query}", proxy=None, **keywords)


async def receive(stream):
    return json.loads(await asyncio.wait_for(stream.recv(), PATIENCE_S))


def options_for(data_dir, **changes):
    plain = ApiOptions(port=free_port(), data_dir=data_dir, read_token=None, operate_token=None, webhook_secret=None)
    return replace(plain, **changes)


@asynccontextmanager
async def running(data_dir, sites=None, routers=(), verify=False, reloads=None, **options):
    """`sites` is a list of (site, grid); by default, the demo feeder."""
    sites = sites or [(simulator().site, simulator().grid)]
    options, pipeline = options_for(data_dir, **options), PlayedPipeline()
    grids = {site.name: grid for site, grid in sites}
    task = asyncio.create_task(run_api(options, [site for site, _ in sites], grids, pipeline, routers, reloads))  # noqa: RUF006
    address = f"{'https' if options.tls_cert else 'http'}://127.0.0.1:{options.port}"
    try:
        await asyncio.sleep(0)  # it listens before its first wait
        if task.done():
            task.result()
        async with httpx.AsyncClient(base_url=address, trust_env=False, timeout=PATIENCE_S, verify=verify) as http:
            await http.get("/healthz")
            yield Rig(options, pipeline, http)
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
