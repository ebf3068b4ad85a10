"""What the routes share."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated, TypeVar

from fastapi import Depends, Path
from pydantic import BaseModel, JsonValue
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response

from faultlocus.errors import suggestion
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.service.api import limits
from faultlocus.service.api.access import Keyring
from faultlocus.service.api.feed import Feed
from faultlocus.service.api.metrics import Metrics
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.api.tallies import Tallies
from faultlocus.service.archive.ledger import Ledger
from faultlocus.service.archive.records import AuditRecord, Entry, StoredWindow
from faultlocus.service.catalog import Reloads
from faultlocus.service.incidents.recurrence import RecurringPlaces
from faultlocus.service.pipeline import Pipeline
from faultlocus.service.scada.table import PointTable
from faultlocus.service.status import SiteStatus, Status
from faultlocus.service.webhooks import Webhook

STATUS_AGE_S = 0.25
SLOW_JOB_THREADS = 2
T = TypeVar("T")

logger = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        options: ApiOptions,
        sites: Sequence[Site],
        grids: Mapping[str, MeteredNetwork | None],
        pipeline: Pipeline,
        ledger: Ledger,
    ) -> None:
        self.pipeline, self.ledger = pipeline, ledger
        self.sites = {s.name: ServedSite(s, grids.get(s.name), ledger.states.get(s.name)) for s in sites}
        self.keyring = Keyring(options, ledger.disk)
        self.feed, self.tallies, self.metrics = Feed(ledger), Tallies(ledger), Metrics()
        self.recurring = RecurringPlaces(ledger)
        self.options = options
        self.webhooks = [
            Webhook(number, url, options.webhook_secret, self.ledger, self.feed, self.metrics.webhook_dropped)
            for number, url in enumerate(options.webhooks, 1)
        ]
        modelled = {name: site.grid for name, site in self.sites.items()}
        self.point_table = PointTable(options.data_dir, modelled) if options.scada.is_on else None
        self.is_demo = False
        self.stream_clients = 0
        self.slow_threads = ThreadPoolExecutor(SLOW_JOB_THREADS, "api-slow")
        self._slow_jobs = 0
        self._status, self._status_at, self._status_lock = Status(streams=[]), -math.inf, asyncio.Lock()

    async def take_results(self) -> None:
        async for result in self.pipeline.results():
            site, window = self.sites.get(result.event.site), None
            if site and result.packed_window:
                window = StoredWindow(result.packed_window, site.window_json)
            known = self.ledger.accept(result.event, window, result.acknowledge, result.received_s)
            if result.event.state == "final" and not (known and known.event.state == "final"):
                self.metrics.events.labels(result.event.site, result.event.kind).inc()
            await asyncio.sleep(0)  # in a storm, the first is on its way out while the others come in

    async def tell_stored_states(self) -> None:
        for site in self.sites.values():
            if site.grid:
                async with site.state_lock:
                    await self.pipeline.tell_state(site.name, site.state)

    async def follow_reloads(self, reloads: Reloads) -> None:
        async for catalog in reloads:
            for site in catalog.sites:
                served = self.sites[site.name]
                async with served.state_lock:
                    served.load(site, catalog.grids.get(site.name), self.ledger.states.get(site.name))
                self.recurring.forget(site.name)
            await self.tell_stored_states()

    def site_named(self, name: str) -> ServedSite | None:
        return self.sites.get(name) or next((s for s in self.sites.values() if s.name.lower() == name.lower()), None)

    async def status(self) -> Status:
        async with self._status_lock:
            if time.monotonic() - self._status_at > STATUS_AGE_S:
                self._status, self._status_at = await self.pipeline.status(), time.monotonic()
        return self._status.model_copy(update={"alarms": [*self._status.alarms, *self.alarms]})

    async def site_status(self, name: str) -> SiteStatus:
        sites = (await self.status()).sites
        return next((site for site in sites if site.site == name), None) or SiteStatus(site=name, blind=True)

    async def present_state(self, site: ServedSite) -> NetworkState:
        """As SCADA reported it, but for the switches that PMUs report."""
        seen = (await self.site_status(site.name)).switches
        names = {name.lower() for name in seen}
        reported = {name: closed for name, closed in site.state.switches.items() if name.lower() not in names}
        return site.state.model_copy(update={"switches": reported | seen})

    @property
    def alarms(self) -> list[str]:
        unfit = [
            f"Site {site.name}: the stored state of {', '.join(site.ignored[:10])} does not fit the model, "
            "and is ignored. Send the state again."
            for site in self.sites.values()
            if site.ignored
        ]
        return [*self.ledger.alarms, *unfit, *(alarm for webhook in self.webhooks for alarm in webhook.alarms)]

    @contextmanager
    def slow_job(self) -> Iterator[None]:
        """Bounds the requests that take much time or memory."""
        if self._slow_jobs >= limits.MAX_SLOW_JOBS:
            detail = f"{limits.MAX_SLOW_JOBS} downloads or calculations are under way. Try again shortly."
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"retry-after": "1"})
        self._slow_jobs += 1
        try:
            yield
        finally:
            self._slow_jobs -= 1

    async def slowly(self, job: Callable[[], T]) -> T:
        """Runs a job that takes more than a few milliseconds, away from the event loop and from quicker jobs."""
        with self.slow_job():
            return await asyncio.get_running_loop().run_in_executor(self.slow_threads, job)


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceParam = Annotated[Service, Depends(_service)]


class Author:
    """The caller of a route that changes something."""

    def __init__(self, connection: HTTPConnection, response: Response, ledger: Ledger) -> None:
        if not ledger.can_audit:
            detail = "The archive has long been unwritable, so no further change can be recorded."
            raise HTTPException(HTTPStatus.INSUFFICIENT_STORAGE, detail)
        self.name: str = connection.state.caller.name
        self._address = connection.client.host if connection.client else None
        self._response, self._ledger = response, ledger

    def audit(self, action: str, target: str, **detail: JsonValue) -> None:
        """Call it in the same step of the loop as the change: the two then reach the disk together."""
        now = datetime.now(UTC)
        record = AuditRecord(
            time=now, actor=self.name, address=self._address, action=action, target=target, detail=detail
        )
        self._ledger.audit(record)
        logger.info("%r from %s: %s %r", self.name, self._address, action, target)

    async def commit(self) -> None:
        """Waits for the disk. If that fails the change still holds, and the answer's status says so."""
        if not await self._ledger.backlog.saved():
            self._response.status_code = HTTPStatus.ACCEPTED


async def _author(connection: HTTPConnection, response: Response, service: ServiceParam) -> Author:
    return Author(connection, response, service.ledger)


async def _site(site: Annotated[str, Path(description="The site's name.")], service: ServiceParam) -> ServedSite:
    if served := service.site_named(site):
        return served
    raise HTTPException(
        HTTPStatus.NOT_FOUND, f"There is no site {site[:100]!r}.{suggestion(site[:100], service.sites)}"
    )


def known_entry(service: Service, event_id: str) -> Entry:
    if entry := service.ledger.entry(event_id):
        return entry
    raise HTTPException(HTTPStatus.NOT_FOUND, f"There is no event {event_id[:100]!r}.")


def json_response(model: BaseModel, media_type: str = "application/json") -> Response:
    """For a thread to build: FastAPI would serialise a large model on the event loop."""
    return Response(model.model_dump_json(), media_type=media_type)


AuthorParam = Annotated[Author, Depends(_author)]
SiteParam = Annotated[ServedSite, Depends(_site)]
EventId = Annotated[str, Path(alias="id", description="The event's id.")]
