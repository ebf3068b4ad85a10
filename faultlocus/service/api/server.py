"""Runs the API: the archive, the webhooks and the HTTP server."""

import asyncio
import gc
import ipaddress
import logging
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import uvicorn
from fastapi import APIRouter

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.service.api import limits
from faultlocus.service.api.app import build_app
from faultlocus.service.api.connections import BoundedProtocol
from faultlocus.service.api.context import Service
from faultlocus.service.api.guard import Guard
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.api.preflight import listen
from faultlocus.service.api.sampler import keep_sampling
from faultlocus.service.archive.ledger import Ledger
from faultlocus.service.archive.retention import Retention
from faultlocus.service.archive.schema import ARCHIVE_NAME
from faultlocus.service.catalog import Reloads
from faultlocus.service.incidents.tracker import Tracker
from faultlocus.service.pipeline import Pipeline

GRACE_S = 1
# While a thread builds a report, each step of the event loop waits this long for the interpreter. Python's 5 ms
# would add up to more than a fault's whole way from the PMU.
THREAD_SWITCH_S = 0.0005

logger = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the process that runs us."""
        yield


async def run_api(
    options: ApiOptions,
    sites: Sequence[Site],
    grids: Mapping[str, MeteredNetwork | None],
    pipeline: Pipeline,
    extra_routers: Sequence[APIRouter] = (),
    reloads: Reloads | None = None,
) -> None:
    """Serves until it is cancelled. Raises `InputError` at its start if the options or the archive are wrong."""
    sys.setswitchinterval(THREAD_SWITCH_S)
    with listen(options) as listener:
        ledger = Ledger(options.data_dir / ARCHIVE_NAME, Retention(options.keep_days, options.archive_mb * 2**20))
        try:
            service = Service(options, sites, grids, pipeline, ledger)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(ledger.run())
                tasks.create_task(service.tell_stored_states())
                tasks.create_task(service.take_results())
                tasks.create_task(service.follow_reloads(reloads or Reloads()))
                tasks.create_task(Tracker(service).run())
                tasks.create_task(service.recurring.keep_current(list(service.sites.values())))
                tasks.create_task(keep_sampling(service))
                tasks.create_task(service.keyring.keep_current())
                for webhook in service.webhooks:
                    tasks.create_task(webhook.run())
                if service.point_table:
                    from faultlocus.service.scada.server import serve_scada  # its libraries are slow to import

                    tasks.create_task(serve_scada(options, service, service.point_table))
                await _serve_http(options, service, extra_routers, listener)
        finally:
            await ledger.close()


async def _serve_http(
    options: ApiOptions, service: Service, extra_routers: Sequence[APIRouter], listener: socket.socket
) -> None:
    app = build_app(service, extra_routers)
    config = uvicorn.Config(
        Guard(app, service.keyring, service.metrics, (options.host, *options.allowed_hosts), options.tile_url),
        interface="asgi3",
        http=BoundedProtocol,
        ws="websockets-sansio",
        ws_max_size=limits.MAX_STREAM_MESSAGE_BYTES,
        ws_per_message_deflate=False,
        lifespan="off",
        log_config=None,
        log_level="warning",  # above it, uvicorn logs addresses with their queries
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=limits.IDLE_S,
        timeout_graceful_shutdown=GRACE_S,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
    )
    host, port = listener.getsockname()[:2]
    scheme = "https" if options.tls_cert else "http"
    logger.info("The console and API are at %s://%s:%d/", scheme, f"[{host}]" if ":" in host else host, port)
    if not ipaddress.ip_address(host).is_loopback:
        if not service.keyring.login_required:
            logger.warning("Anyone who can reach this address may read and change everything: there is no token.")
        elif not options.tls_cert:
            logger.warning("Tokens cross the network unencrypted, unless a proxy adds TLS. See --tls-cert.")
    gc.freeze()  # scanning all that the start has built would later pause an answer for a tenth of a second
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        service.slow_threads.shutdown(wait=False, cancel_futures=True)
        await asyncio.wait([serving], timeout=2 * GRACE_S)
        serving.cancel()
