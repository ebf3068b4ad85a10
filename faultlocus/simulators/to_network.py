"""Serve simulated sites at the addresses of their streams."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count as counting

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.settings.streams import Stream
from faultlocus.protocols.c37118 import Server, parse_url
from faultlocus.simulators.conditions import Conditions
from faultlocus.simulators.live import LiveSite
from faultlocus.simulators.order import Order
from faultlocus.simulators.simulator import Simulator
from faultlocus.simulators.truth import Truth


async def serve_sites(
    simulators: Sequence[Simulator],
    order: Order,
    conditions: Conditions,
    seed: int,
    host: str,
    every_s: float,
    count: int | None,
    tell: Callable[[Truth], None],
) -> None:
    """Play a scenario every `every_s` seconds, on each site in turn, until Ctrl-C, SIGTERM or the last of `count`."""
    for simulator in simulators:
        order.draw(simulator.grid, np.random.default_rng(seed))  # a wrong order fails before anything listens
    sites = [LiveSite(simulator, conditions, seed) for simulator in simulators]
    async with streaming(sites, host) as sending:
        tasks = [asyncio.create_task(_terminated())]
        if every_s:
            tasks.append(asyncio.create_task(_play(sites, order, np.random.default_rng(seed), every_s, count, tell)))
        try:
            await _first(sending, *tasks)
        finally:
            for task in tasks:
                task.cancel()


@asynccontextmanager
async def streaming(sites: Sequence[LiveSite], host: str) -> AsyncIterator[asyncio.Task[None]]:
    """Be the sites' PMUs, in a thread that keeps time while this one solves. The task ends early only if it fails."""
    listening, stop = Future[None](), Future[None]()
    sending = asyncio.create_task(asyncio.to_thread(asyncio.run, _be_pmus(sites, host, listening, stop)))
    try:
        await _first(asyncio.wrap_future(listening), sending)
        yield sending
    finally:
        if not sending.done():
            stop.set_result(None)
            await asyncio.wait([sending])


async def _be_pmus(sites: Sequence[LiveSite], host: str, listening: Future[None], stop: Future[None]) -> None:
    async with AsyncExitStack() as stack:
        tasks = []
        for site in sites:
            servers = [Server(feed.configuration) for feed in site.feeds]
            for server, stream in zip(servers, site.simulator.site.streams, strict=True):
                stack.push_async_callback(server.close)
                await _listen(server, stream, host)
            tasks.append(asyncio.create_task(site.stream([server.send for server in servers])))
            stack.callback(tasks[-1].cancel)
        listening.set_result(None)
        await _first(asyncio.wrap_future(stop), *tasks)


async def _first(*futures: asyncio.Future[None]) -> None:
    """Until one has ended, or has raised. The others go on."""
    done, _ = await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
    for future in done:
        future.result()


async def _play(
    sites: Sequence[LiveSite],
    order: Order,
    rng: np.random.Generator,
    every_s: float,
    count: int | None,
    tell: Callable[[Truth], None],
) -> None:
    for number in counting() if count is None else range(count):
        site = sites[number % len(sites)]
        await asyncio.sleep(max(every_s, site.backlog_s))
        for truth in site.play(order.draw(site.simulator.grid, rng)):
            tell(truth)
    await asyncio.sleep(max(site.backlog_s for site in sites))


async def _listen(server: Server, stream: Stream, host: str) -> None:
    endpoint = parse_url(stream.url)
    if endpoint.port is None or endpoint.listen is not None or not endpoint.commanded:
        raise InputError(f"stream {stream.name}: the simulator serves only tcp://HOST:PORT and udp://HOST:PORT")
    try:
        await (server.listen_tcp if endpoint.is_tcp else server.listen_udp)(host, endpoint.port)
    except OSError as error:
        raise InputError(f"stream {stream.name}: cannot listen on {host}:{endpoint.port}: {error.strerror}") from None


async def _terminated() -> None:
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # Windows has no SIGTERM to handle
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await stop.wait()
