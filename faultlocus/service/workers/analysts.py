"""An analyst for each site and network state, and the job that a window makes for it."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from faultlocus.algorithms.window import Window
from faultlocus.analysis.analyst import Analyst
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.service.broker import states
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.frames import SlotReader
from faultlocus.service.broker.queues import Job
from faultlocus.service.catalog import Catalog, Grids
from faultlocus.service.packing import unpack_window

STATES_KEPT = 2  # for each site: the present one, and the one before a breaker cleared a fault

NewAnalyst = Callable[[Site, MeteredNetwork | None], Analyst]


@dataclass(frozen=True)
class Case:
    """A queued window, with the state of its network at inception."""

    site: str
    layout: int
    window: Window
    state: NetworkState

    @classmethod
    def of(cls, job: Job) -> Self:
        fields = job.fields
        state = states.combine(fields["told"], fields["switches"])
        return cls(fields["site"].decode(), int(fields["layout"]), unpack_window(fields["window"]), state)


@dataclass(frozen=True)
class CachedAnalyst:
    grid: MeteredNetwork | None
    analyst: Analyst
    warnings: tuple[str, ...] = ()


class Analysts:
    """For one version of the site files and models. Safe to use from several threads."""

    def __init__(
        self, sites: Sequence[Site], grids: Grids, new_analyst: NewAnalyst = Analyst, sites_kept: int | None = None
    ) -> None:
        """Only one thread may build analysts if `sites_kept` limits them to the sites that were last asked for."""
        self._recent_sites: deque[str] | None = None if sites_kept is None else deque(maxlen=sites_kept)
        self.sites, self.grids, self._new_analyst = {site.name: site for site in sites}, grids, new_analyst
        self.readers = {site.name: SlotReader(site) for site in sites}
        self._cached: dict[str, dict[str, CachedAnalyst]] = {site.name: {} for site in sites}
        self._locks = {site.name: threading.Lock() for site in sites}

    def reloaded(self, catalog: Catalog) -> "Analysts":
        sites_kept = None if self._recent_sites is None else self._recent_sites.maxlen
        return Analysts(catalog.sites, catalog.grids, self._new_analyst, sites_kept)

    async def translated(self, case: Case, broker: Broker) -> Case:
        """With the columns of our version of the site file, if Redis describes the window's."""
        layouts = self.readers[case.site].layouts if case.site in self.readers else None
        if layouts is None or (source := await layouts.fetch(broker, case.layout)) is None:
            return case
        return replace(case, layout=layouts.own.id, window=layouts.own.translate_window(case.window, source))

    def site_of(self, case: Case) -> Site:
        if case.site not in self.readers or self.readers[case.site].layouts.own.id != case.layout:
            raise InputError(f"this worker lacks the site file of {case.site}, or has another version of it")
        return self.sites[case.site]

    def for_state(self, site: str, state: NetworkState) -> CachedAnalyst:
        """Builds it if need be, which takes seconds on a large network."""
        by_state, name = self._cached[site], state.model_dump_json()
        if cached := by_state.get(name):
            return cached
        with self._locks[site]:
            if name not in by_state:
                self._make_room(site)
                grid, warnings = self.grid_for(site, state)
                by_state[name] = CachedAnalyst(grid, self._new_analyst(self.sites[site], grid), warnings)
                if len(by_state) > STATES_KEPT:
                    del by_state[next(iter(by_state))]
            return by_state[name]

    def without_model(self, site: Site) -> Analyst:
        return self._new_analyst(site, None)

    def grid_for(self, site: str, state: NetworkState) -> tuple[MeteredNetwork | None, tuple[str, ...]]:
        """With a warning if the state could not be used."""
        grid = self.grids[site]
        try:
            return (grid.with_state(state) if grid and state != NetworkState() else grid), ()
        except InputError as error:
            return grid, (f"The network state does not fit the model, and was not used: {error}",)

    def _make_room(self, site: str) -> None:
        recent = self._recent_sites
        if recent is not None and site not in recent:
            if len(recent) == recent.maxlen:
                self._cached[recent[0]].clear()
            recent.append(site)
