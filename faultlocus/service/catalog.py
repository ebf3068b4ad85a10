"""The sites and models in force, and how a role hears that they were reloaded."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site

Grids = Mapping[str, MeteredNetwork | None]


@dataclass(frozen=True)
class Catalog:
    """A reload never adds, removes or renames a site."""

    sites: Sequence[Site]
    grids: Grids = field(default_factory=dict)  # by site; empty where no role needs the models


class Reloads:
    """`async for catalog in reloads` gives each new catalog. Any number of tasks may listen."""

    def __init__(self, refusal: str | None = None) -> None:
        self.refusal = refusal  # why the last reload was refused
        self.latest: Catalog | None = None
        self._has_changed = asyncio.Event()

    def announce(self, outcome: Catalog | str) -> None:
        """Take a new catalog, or the reason why the old one stays."""
        if isinstance(outcome, str):
            self.refusal = outcome
        else:
            self.latest, self.refusal = outcome, None
            self._has_changed.set()
            self._has_changed = asyncio.Event()

    async def __aiter__(self) -> AsyncIterator[Catalog]:
        """A listener that is late or slow gets only the latest."""
        given = None
        while True:
            if self.latest is None or self.latest is given:
                await self._has_changed.wait()
            else:
                given = self.latest
                yield given
