"""Run the service: all of its roles, or some of them around an external Redis."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_site
from faultlocus.protocols.c37118 import read_configuration
from faultlocus.service import data_folder
from faultlocus.service.api.preflight import check_options
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.own_server import Keeper, OwnServer, own_server_in
from faultlocus.service.catalog import Catalog
from faultlocus.service.ingest.worker import IngestWorker
from faultlocus.service.logs import log_as
from faultlocus.service.pipeline import Pipeline
from faultlocus.service.processes import WHEN_IDLE
from faultlocus.service.reloading import load_apart
from faultlocus.service.roles import Role, ServiceOptions
from faultlocus.service.supervisor import Life, Part, supervise
from faultlocus.service.validation import validate_streams, validated_grid
from faultlocus.service.workers.advisor import AdvisorWorker
from faultlocus.service.workers.analysts import Analysts
from faultlocus.service.workers.locator import LocatorWorker
from faultlocus.service.workers.trigger import TriggerWorker

if TYPE_CHECKING:
    from fastapi import APIRouter

__all__ = ["Extension", "ServiceOptions", "serve"]

Extension = Callable[[Pipeline], AbstractAsyncContextManager[Sequence["APIRouter"]]]

MODEL_ROLES = {Role.LOCATOR, Role.ADVISOR, Role.API}
# A first answer goes before the routine work on quiet data, and that before all that may be slow.
NICENESS = {Role.LOCATOR: -5, Role.TRIGGER: 3, Role.INGEST: 7, Role.ADVISOR: WHEN_IDLE}
ADVISOR_SITES_KEPT = 4  # it has the time to build the others again
MAX_OPEN_FILES = 65_536  # a connection for each PMU; the usual limit is 1,024

log = logging.getLogger(__name__)


def serve(sites: Sequence[Site], options: ServiceOptions, extension: Extension | None = None) -> None:
    """Until SIGINT or SIGTERM. It forks, so call it from the main thread, with no other thread or event loop running.

    An `extension` lives in the API's process for as long as the API does, and yields further routes.
    Without one, SIGHUP reloads the sites from their files.
    """
    log_as("supervisor", options.log_level)
    _check(sites, options)
    with ExitStack() as stack:
        if Role.API in options.roles:
            stack.enter_context(data_folder.locked(options.api.data_dir))
            check_options(options.api)
        parts, url = [], options.redis_url
        if url is None:
            server = stack.enter_context(own_server_in(options.api.data_dir))
            parts, url = [Part("redis", partial(_keep_redis, server), stop_order=2)], server.url
        catalog, service = load_apart(partial(_catalog_of, sites, options)), _Service(options, url, extension)
        for role in options.roles:
            stop_order, niceness = int(role != Role.INGEST), NICENESS.get(role, 0)
            parts.append(Part(role, partial(service.run, role), stop_order, niceness, role in MODEL_ROLES))
        _raise_file_limit()
        files = {site.name: site.origin.path.absolute() for site in sites if site.origin.path}
        can_reload = extension is None and len(files) == len(sites)
        supervise(parts, options.log_level, catalog, partial(_reload, files, options) if can_reload else None)
    log.info("stopped")


@dataclass(frozen=True)
class _Service:
    options: ServiceOptions
    redis_url: str
    extension: Extension | None

    async def run(self, role: Role, life: Life) -> None:
        broker, sites, grids = Broker(self.redis_url), life.catalog.sites, life.catalog.grids
        match role:
            case Role.INGEST:
                await IngestWorker(sites, broker, self.options.api.data_dir, life.restarts, life.reloads).run()
            case Role.TRIGGER:
                await TriggerWorker(sites, broker, life.restarts, life.reloads).run()
            case Role.LOCATOR:
                await LocatorWorker(Analysts(sites, grids), broker, life.restarts, life.reloads).run()
            case Role.ADVISOR:
                analysts = Analysts(sites, grids, sites_kept=ADVISOR_SITES_KEPT)
                await AdvisorWorker(analysts, broker, life.restarts, life.reloads).run()
            case Role.API:
                await self._run_api(broker, life)

    async def _run_api(self, broker: Broker, life: Life) -> None:
        # Imported here, while the other roles are starting already.
        from faultlocus.service.api.server import run_api
        from faultlocus.service.redis_pipeline import RedisPipeline

        sites, grids = life.catalog.sites, life.catalog.grids
        pipeline = RedisPipeline(sites, broker, life.restarts, life.reloads)
        async with self.extension(pipeline) if self.extension else nullcontext(()) as routers:
            await run_api(self.options.api, sites, grids, pipeline, routers, life.reloads)


async def _keep_redis(server: OwnServer, life: Life) -> None:
    await Keeper(server, life.restarts).run()


def _catalog_of(sites: Sequence[Site], options: ServiceOptions) -> Catalog:
    needs_models = MODEL_ROLES & set(options.roles)
    return Catalog(sites, {site.name: validated_grid(site) for site in sites} if needs_models else {})


def _reload(files: Mapping[str, Path], options: ServiceOptions) -> Catalog:
    """`files` are by the names of their sites."""
    sites = [load_site(path) for path in files.values()]
    for name, site in zip(files, sites, strict=True):
        if site.name != name:
            raise InputError(f"{site.place('name')}: it was {name!r}; a site's name changes only with a restart")
        for stream in site.streams:
            if stream.configuration and Role.INGEST in options.roles:
                read_configuration(stream.configuration, stream.idcode)
    _check(sites, options)
    return _catalog_of(sites, options)


def _check(sites: Sequence[Site], options: ServiceOptions) -> None:
    for name, count in Counter(site.name for site in sites).items():
        if count > 1:
            raise InputError(f"{count} site files have the name {name!r}; each site needs its own")
    for site in sites:
        validate_streams(site)
    if options.roles.count(Role.API) > 1:
        raise InputError("--role api is given twice; a service has one API")
    if options.redis_url is not None:
        Broker(options.redis_url)
    elif set(options.roles) != set(Role):
        raise InputError("--role needs --redis URL: the roles meet in one Redis")


def _raise_file_limit() -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MAX_OPEN_FILES)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
