"""One site as the API knows it: its model, the state that it was told, and where its buses are drawn."""

import asyncio
from functools import cached_property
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
        self.site, self.name, self.grid = site, site.name, grid
        self.window_json = site.model_dump_json(include=WINDOW_FIELDS, exclude_defaults=True)
        self.state_lock = asyncio.Lock()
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
        return "layout" in vars(self)

    @cached_property
    def layout(self) -> Layout:
        return place_buses(self.modelled)

    def grid_with(self, state: NetworkState | None) -> MeteredNetwork:
        """The network in a state, which may stem from an earlier model."""
        if state is None or state == NetworkState():
            return self.modelled
        return self.modelled.with_state(fitting_part(self.modelled.network, state)[0])


def checked_state(network: Network, state: NetworkState) -> NetworkState:
    """The state with its names spelt as in the model. Raises `InputError` unless all of it fits."""
    tables: dict[str, dict[str, int]] = {}
    named: set[tuple[bool, str]] = set()
    for table, values in state:
        tables[table] = {}
        for name, value in values.items():
            try:
                element = network.element(name)
            except InputError as error:
                raise InputError(f"{table}: {error}") from None
            key = (table == "taps", element.name)  # a regulator may have both a tap and a switch
            if key in named:
                raise InputError(f"{table}: {element.name} is named twice.")
            named.add(key)
            tables[table][element.name] = value
    state = NetworkState.model_validate(tables)
    try:
        network.with_state(state)
    except OverflowError:
        raise InputError("taps: a tap is outside its range.") from None
    return state


def fitting_part(network: Network, state: NetworkState) -> tuple[NetworkState, list[str]]:
    """What of a state fits the model, and the names that do not."""

    def fits(table: str, name: str, value: int) -> bool:
        if name.lower() not in network.elements:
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
