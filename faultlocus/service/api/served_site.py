"""One site as the API knows it: its model, its SCADA-reported state, and where its buses are drawn."""

import asyncio
from datetime import UTC, datetime
from http import HTTPStatus

from starlette.exceptions import HTTPException

from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.service.console.layout import Layout, place_buses

# What gives a window's columns their meaning. The rest of a site is not archived: its URLs may be secret.
WINDOW_FIELDS = {"version", "name", "nominal_hz", "synchronised", "measurements", "pmu_class"}


class ServedSite:
    def __init__(self, site: Site, grid: MeteredNetwork | None, stored: NetworkState | None) -> None:
        self.name = site.name
        self.state_lock, self.evidence_lock = asyncio.Lock(), asyncio.Lock()
        self.load(site, grid, stored)

    def load(self, site: Site, grid: MeteredNetwork | None, stored: NetworkState | None) -> None:
        """Take a site file and its model, at the start or on a reload."""
        self.site, self.grid, self.loaded = site, grid, datetime.now(UTC)
        self._layout: tuple[MeteredNetwork, Layout] | None = None
        self._in_state: tuple[MeteredNetwork, NetworkState, MeteredNetwork] | None = None  # the last `grid_with`
        self.window_json = site.model_dump_json(include=WINDOW_FIELDS, exclude_defaults=True)
        self.state = NetworkState()
        self.ignored: list[str] = []  # stored elements that the model no longer has, or that no longer fit it
        self.drawn: tuple[NetworkState, bytes] | None = None  # the network route's last answer, and its state
        if grid and stored:
            self.state, self.ignored = fitting_part(grid.network, stored)

    @property
    def modelled(self) -> MeteredNetwork:
        """The network as on file, for routes that cannot do without it."""
        if self.grid is None:
            raise HTTPException(HTTPStatus.CONFLICT, f"Site {self.name} has no network model.")
        return self.grid

    @property
    def has_layout(self) -> bool:
        """The first use of `layout` takes up to a second, and belongs in a thread."""
        return self._layout is not None

    @property
    def layout(self) -> Layout:
        # Threads fill these caches, and a reload may come meanwhile. So each entry names the model that it is for.
        grid, kept = self.modelled, self._layout
        if kept is None or kept[0] is not grid:
            kept = self._layout = grid, place_buses(grid)
        return kept[1]

    def grid_with(self, state: NetworkState | None) -> MeteredNetwork:
        """The network in a state, which may stem from an earlier model."""
        grid, kept = self.modelled, self._in_state
        if state is None or state == NetworkState():
            return grid
        if kept is None or kept[0] is not grid or kept[1] != state:
            kept = self._in_state = grid, state, grid.with_state(fitting_part(grid.network, state)[0])
        return kept[2]


def checked_state(network: Network, state: NetworkState) -> NetworkState:
    """The state with its names spelt as in the model. Raises `InputError` unless all of it fits."""
    tables: dict[str, dict[str, int]] = {}
    named: set[tuple[bool, str]] = set()
    for table, values in state:
        tables[table] = {}
        for name, value in values.items():
            spelt = spelt_as_in_model(network, table, name)
            key = (table == "taps", spelt)  # a regulator may have both a tap and a switch
            if key in named:
                raise InputError(f"{table}: {spelt} is named twice.")
            named.add(key)
            tables[table][spelt] = value
    state = NetworkState.model_validate(tables)
    try:
        network.with_state(state)
    except OverflowError:
        raise InputError("taps: a tap is outside its range.") from None
    return state


def spelt_as_in_model(network: Network, table: str, name: str) -> str:
    if table == "switches" and (device := network.switching_devices.get(name.lower())):
        return device.name
    try:
        return network.element(name).name
    except InputError as error:
        raise InputError(f"{table}: {error}") from None


def fitting_part(network: Network, state: NetworkState) -> tuple[NetworkState, list[str]]:
    """What of a state fits the model, and the names that do not."""

    def fits(table: str, name: str, value: int) -> bool:
        device = network.switching_devices.get(name.lower())
        if (device.element if device else name).lower() not in network.elements:
            return False
        try:
            if table != "switches":
                network.with_state(NetworkState.model_validate({table: {name: value}}))
        except InputError:
            return False
        return True

    kept = {table: {n: v for n, v in values.items() if fits(table, n, v)} for table, values in state}
    ignored = [name for table, values in state for name in values if name not in kept[table]]
    return NetworkState.model_validate(kept), ignored
