"""Load and fault currents at the relays, and who backs up whom, from the network."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.network.linear import LinearNetwork
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.grid.relay_study import Duty, Study
from faultlocus.grid.site import Measurement, Site
from faultlocus.phasors import PHASES, Complexes, Floats, Indices

# A relay looks forward when the current lags the voltage from before the fault by this, give or take 90°.
CHARACTERISTIC_ANGLE_DEG = 45


@dataclass(frozen=True)
class RelayPoint:
    """Where a relay stands. Arrays are [phase]."""

    line: Element
    bus: str
    near_nodes: Indices
    far_nodes: Indices
    conductors: Indices  # of the line
    channels: Indices  # of `relay_grid`


def relay_grid(study: Study, network: Network) -> tuple[MeteredNetwork, dict[str, RelayPoint]]:
    """The network with each relay's CTs as its meters."""
    places: dict[str, RelayPoint] = {}
    measurements: list[Measurement] = []
    for name, relay in study.relays.items():
        if relay.line is None or relay.at is None:
            continue
        line, bus = _line_at(network, name, relay.line, relay.at), relay.at.lower()
        if twin := next((other for other, place in places.items() if (place.line, place.bus) == (line, bus)), None):
            raise InputError(f"relays.{name}: {twin} already stands there")
        near, far = line.nodes[:: 1 if bus == line.buses[0] else -1]
        conductors = np.flatnonzero((near >= 0) & (network.node_conductors[near] <= len(PHASES)))
        phases = [PHASES[number - 1] for number in network.node_conductors[near[conductors]]]
        first = sum(len(measurement.channels) for measurement in measurements)
        places[name] = RelayPoint(
            line, bus, near[conductors], far[conductors], conductors, first + np.arange(len(phases))
        )
        measurements.append(Measurement(current=line.name, at=bus, channels={phase: phase for phase in phases}))
    return MeteredNetwork(Site(version=1, name="relays", measurements=measurements), network), places


def _line_at(network: Network, relay: str, name: str, bus: str) -> Element:
    try:
        line = network.element(name)
    except InputError as error:
        raise InputError(f"relays.{relay}.line: {error}") from None
    if line.kind != "line":
        raise InputError(f"relays.{relay}.line: {line.name} is not a line")
    if bus.lower() not in line.buses:
        raise InputError(f"relays.{relay}.at: {line.name} is not at bus {bus!r}, but at {' and '.join(line.buses)}")
    return line


class RelayCurrents:
    """In one scenario. Inverters keep their current during a fault, and loads are impedances."""

    def __init__(self, grid: MeteredNetwork, places: Mapping[str, RelayPoint]) -> None:
        self._grid, self._places, self._linear = grid, places, LinearNetwork(grid)
        self._load_a: Complexes = np.asarray(grid.readout @ self._linear.normal_v)
        self._joints: dict[str, list[Element]] = {}
        for element in grid.network.elements.values():
            for bus in set(element.buses) if element.closed else ():
                self._joints.setdefault(bus, []).append(element)

    def load_a(self, relay: str) -> float:
        """In either direction."""
        return float(np.abs(self._load_a[self._places[relay].channels]).max())

    def forward_load_a(self, relay: str) -> float:
        return self._forward_a(relay, self._load_a)

    def duties(self, relay: str, fraction: float) -> Iterator[Duty]:
        """For a solid fault of all phases to earth, this far along the relay's line."""
        if not self._grid.network.element(self._places[relay].line.name).closed:
            return
        currents_a = self._fault_currents_a(self._places[relay], fraction)
        main_a = self._forward_a(relay, currents_a)
        yield Duty(main=relay, main_a=main_a)
        for backup in self._backups(relay):
            yield Duty(main=relay, main_a=main_a, backup=backup, backup_a=self._forward_a(backup, currents_a))

    def _fault_currents_a(self, place: RelayPoint, fraction: float) -> Complexes:
        """[channel]. A current drawn along a line acts on the network as its shares at the two ends."""
        phases, size = np.arange(len(place.conductors)), place.line.nodes.shape[1]
        shares: Floats = np.zeros((self._grid.network.node_count, len(phases)))
        shares[place.near_nodes, phases], shares[place.far_nodes, phases] = 1 - fraction, fraction
        per_ampere_v = self._linear.voltages(shares.astype(complex))
        series_ohm = np.linalg.inv(-place.line.admittance_s[:size, size:])[np.ix_(place.conductors, place.conductors)]
        thevenin_ohm = fraction * (1 - fraction) * series_ohm - shares.T @ per_ampere_v
        fault_a = np.linalg.solve(thevenin_ohm, shares.T @ self._linear.normal_v)
        currents_a = self._load_a + self._grid.readout @ (per_ampere_v @ fault_a)
        currents_a[place.channels] += (1 - fraction) * fault_a
        return np.asarray(currents_a)

    def _forward_a(self, relay: str, currents_a: Complexes) -> float:
        """The largest phase current that flows the way the relay looks."""
        place = self._places[relay]
        own_a, before_v = currents_a[place.channels], self._linear.normal_v[place.near_nodes]
        is_forward = (own_a * before_v.conj() * np.exp(1j * np.radians(CHARACTERISTIC_ANGLE_DEG))).real > 0
        return round(float(np.abs(own_a[is_forward]).max(initial=0)), 2)

    def _backups(self, relay: str) -> list[str]:
        """On each way back from the relay's bus, the first relay that looks towards it."""
        own = self._places[relay]
        standing = {(place.line.name, place.bus): name for name, place in self._places.items()}
        found, crossed, frontier = set(), {own.line.name}, [own.bus]
        while frontier:
            here = frontier.pop()
            for element in self._joints[here]:
                if element.name in crossed:
                    continue
                crossed.add(element.name)
                for there in sorted(set(element.buses) - {here}):
                    if (element.name, there) in standing:
                        found.add(standing[element.name, there])
                    else:
                        frontier.append(there)
        return [name for name in self._places if name in found]
