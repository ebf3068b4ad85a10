"""Start the service with the simulated feeder inside it."""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from faultlocus.events import Event, Record
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.api.preflight import archive_has_token
from faultlocus.service.pipeline import Pipeline
from faultlocus.service.serve import ServiceOptions, serve
from faultlocus.simulators.conditions import FIELD
from faultlocus.simulators.demo.director import Director
from faultlocus.simulators.live import LiveSite
from faultlocus.simulators.millbrook import DEMO_SITE, DEMO_STUDY
from faultlocus.simulators.simulator import Simulator
from faultlocus.simulators.to_network import streaming

if TYPE_CHECKING:
    from fastapi import APIRouter

LOOPBACK = "127.0.0.1"
CONDITIONS = replace(FIELD, load_fluctuation=0.002)
RETRY_S = 0.2

log = logging.getLogger(__name__)


class _Message(Record):
    event: Event | None = None


def run_demo(options: ApiOptions, seed: int) -> None:
    if not options.read_token and archive_has_token(options):
        options = replace(options, read_token=secrets.token_urlsafe())  # for the demo's own client
    site = _on_free_ports(load_site(DEMO_SITE)).model_copy(update={"relay_study": DEMO_STUDY})
    serve([site], ServiceOptions(api=options, log_level="warning"), partial(_simulation, site, options, seed))


@asynccontextmanager
async def _simulation(
    site: Site, options: ApiOptions, seed: int, pipeline: Pipeline
) -> AsyncIterator[Sequence["APIRouter"]]:
    from faultlocus.simulators.demo.routes import demo_router  # only the API's process needs FastAPI

    grid = load_grid(site)
    assert grid is not None
    director = Director(LiveSite(Simulator(grid), CONDITIONS, seed), partial(print, flush=True), seed)
    async with streaming([director.site], LOOPBACK) as sending:
        tasks = [sending, asyncio.create_task(_direct(director, options, pipeline))]
        for task in tasks:
            task.add_done_callback(_report_failure)
        try:
            yield [demo_router(director)]
        finally:
            tasks[1].cancel()


async def _direct(director: Director, options: ApiOptions, pipeline: Pipeline) -> None:
    is_following = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        group.create_task(_follow_events(director, options, is_following))
        await is_following.wait()
        while not await _sees_every_channel(pipeline):
            await asyncio.sleep(RETRY_S)
        print(f"The console is at http://{LOOPBACK}:{options.port}/ and Ctrl-C stops the demo.\n", flush=True)
        await director.run_programme()


async def _sees_every_channel(pipeline: Pipeline) -> bool:
    if not (await pipeline.readiness()).ready:
        return False
    return any(0 < site.channels == site.usable_channels for site in (await pipeline.status()).sites)


async def _follow_events(director: Director, options: ApiOptions, is_following: asyncio.Event) -> None:
    """Hear the answers as any other client would."""
    token = options.read_token or options.operate_token
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    while True:
        with suppress(OSError, WebSocketException):
            url = f"ws://{LOOPBACK}:{options.port}/api/v1/stream"
            async with connect(url, additional_headers=headers, proxy=None) as stream:
                is_following.set()
                async for message in stream:
                    if event := _Message.model_validate_json(message).event:
                        director.notice(event)
        await asyncio.sleep(RETRY_S)


def _report_failure(task: asyncio.Task[None]) -> None:
    if not task.cancelled() and task.exception():
        log.error("the simulation has stopped", exc_info=task.exception())


def _on_free_ports(site: Site) -> Site:
    """So that the demo runs beside a real concentrator, or beside another demo."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in site.streams]
        urls = [f"tcp://{LOOPBACK}:{listener.getsockname()[1]}" for listener in listeners]
    streams = [stream.model_copy(update={"url": url}) for stream, url in zip(site.streams, urls, strict=True)]
    return site.model_copy(update={"streams": streams})
