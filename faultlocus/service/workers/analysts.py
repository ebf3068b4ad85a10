"""An analyst for each site and network state, and the job that a window makes for it."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from faultlocus.algorithms.window import Window
from faultlocus.analysis.analyst import Analyst
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.service.broker import states
from faultlocus.service.broker.frames import layout_of
from faultlocus.service.broker.queues import Job
from faultlocus.service.packing import unpack_window

STATES_KEPT = 2  # for each site: the present one, and the one before a breaker cleared a fault

Grids = Mapping[str, MeteredNetwork | None]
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
class Desk:
    grid: MeteredNetwork | None
    analyst: Analyst
    warnings: tuple[str, ...] = ()


class Analysts:
    """Safe to use from several threads."""

    def __init__(self, sites: Sequence[Site], grids: Grids, new_analyst: NewAnalyst = Analyst) -> None:
        self.sites, self.grids, self._new_analyst = {site.name: site for site in sites}, grids, new_analyst
        self._layouts = {site.name: layout_of(site) for site in sites}
        self._desks: dict[str, dict[str, Desk]] = {site.name: {} for site in sites}
        self._locks = {site.name: threading.Lock() for site in sites}

    def site_of(self, case: Case) -> Site:
        if self._layouts.get(case.site) != case.layout:
            raise InputError(f"this worker lacks the site file of {case.site}, or has another version of it")
        return self.sites[case.site]

    def desk(self, site: str, state: NetworkState) -> Desk:
        """Builds it if need be, which takes seconds on a large network."""
        desks, name = self._desks[site], state.model_dump_json()
        if desk := desks.get(name):
            return desk
        with self._locks[site]:
            if name not in desks:
                desks[name] = self._build(self.sites[site], state)
                if len(desks) > STATES_KEPT:
                    del desks[next(iter(desks))]
            return desks[name]

    def without_model(self, site: Site) -> Analyst:
        return self._new_analyst(site, None)

    def _build(self, site: Site, state: NetworkState) -> Desk:
        grid, warnings = self.grids[site.name], []
        if grid is not None and state != NetworkState():
            try:
                grid = grid.with_state(state)
            except InputError as error:
                warnings.append(f"The network state does not fit the model, and was not used: {error}")
        return Desk(grid, self._new_analyst(site, grid), tuple(warnings))
