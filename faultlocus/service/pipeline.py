"""What the API needs from the rest of the service."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol

from faultlocus.events import Event
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.status import Readiness, Status


@dataclass(frozen=True)
class Result:
    """A locator's answer. It comes again, here or after a restart, until it is acknowledged."""

    event: Event
    packed_window: bytes | None  # see `packing`; None leaves the stored window as it is
    acknowledge: Callable[[], Awaitable[None]]
    received_s: float | None = None  # when ingest received the window's last report, by the service's own clock


class Pipeline(Protocol):
    """No method raises while Redis is away: each answers as well as it can, or waits."""

    def results(self) -> AsyncIterator[Result]: ...

    async def status(self) -> Status: ...

    async def readiness(self) -> Readiness: ...

    async def metrics(self) -> bytes:
        """Prometheus text for every role but the API."""

    async def latest(self, site: str) -> Block | None:
        """The site's newest report or reports."""

    async def tell_state(self, site: str, state: NetworkState) -> None:
        """Locate with this state from now on. The caller has checked and stored it."""
