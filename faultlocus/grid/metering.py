"""A site's channels placed on its network."""

from dataclasses import dataclass
from functools import cached_property

from scipy.sparse import csr_array, lil_array

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.calibration import Calibration, read_calibration
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.grid.site import Channel, Site
from faultlocus.grid.topology import Topology
from faultlocus.network_state import NetworkState
from faultlocus.phasors import PHASES

PRIMARY_KV = 1.0  # phase to earth


@dataclass(frozen=True)
class Probe:
    """What one channel senses: a weighted sum over nodes, of their voltage or of their current into `element`."""

    weights: dict[int, complex]
    element: Element | None


class MeteredNetwork:
    def __init__(self, site: Site, network: Network, calibration: Calibration | None = None) -> None:
        self.site, self.network = site, network
        self.calibration = calibration or (read_calibration(site.calibration) if site.calibration else None)
        self.probes = tuple(self._place(channel) for channel in site.channels)

    def with_state(self, state: NetworkState) -> "MeteredNetwork":
        return MeteredNetwork(self.site, self.network.with_state(state), self.calibration)

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.network)

    @cached_property
    def watched_lines(self) -> tuple[Element, ...]:
        """The closed lines on which faults are searched for."""
        lines = [line for line in self.network.lines if line.closed]
        kv = [self.network.node_base_v[line.nodes.max()] / 1000 for line in lines]
        min_kv = self.site.model.min_kv
        if min_kv is None:
            min_kv = PRIMARY_KV if max(kv, default=0) > PRIMARY_KV else 0
        return tuple(line for line, line_kv in zip(lines, kv, strict=True) if line_kv >= min_kv)

    @cached_property
    def readout(self) -> csr_array:
        """[channel, node]: takes node voltages to what the channels read.

        For a current it gives the part that flows through the element's admittance, which leaves
        out a source's EMF and the whole current of a load or generator.
        """
        rows = lil_array((len(self.probes), self.network.node_count), dtype=complex)
        for row, probe in enumerate(self.probes):
            for node, weight in probe.weights.items():
                if probe.element is None:
                    rows[row, node] += weight
                elif probe.element.closed:
                    nodes = probe.element.nodes.ravel()
                    admittance_s = probe.element.admittance_s[nodes == node].sum(axis=0)
                    for other, value in zip(nodes[nodes != EARTH], admittance_s[nodes != EARTH], strict=True):
                        rows[row, other] += weight * value
        return rows.tocsr()

    def _place(self, channel: Channel) -> Probe:
        try:
            return self._probe(channel)
        except InputError as error:
            raise InputError(f"{self.site.place('measurements', channel.measurement)}: {error}") from None

    def _probe(self, channel: Channel) -> Probe:
        buses = self.network.bus_nodes
        if channel.bus not in buses:
            raise InputError(f"the model has no bus {channel.bus!r}.{suggestion(channel.bus, buses)}")
        element = self.network.element(channel.element) if channel.element else None
        if element and channel.bus not in element.buses:
            raise InputError(f"{element.name} is not at bus {channel.bus!r}, but at {' and '.join(element.buses)}.")
        weights = {}
        for phase, weight in channel.phase_weights.items():
            node = buses[channel.bus].get(PHASES.index(phase) + 1)
            if node is None or (element and not self._is_connected(element, node)):
                raise InputError(f"{element.name if element else f'bus {channel.bus!r}'} has no phase {phase}.")
            weights[node] = complex(weight)
        return Probe(weights, element)

    def _is_connected(self, element: Element, node: int) -> bool:
        """Also where an open pole has moved the element's conductor to a spare node of the same bus."""
        buses, conductors = self.network.node_buses, self.network.node_conductors
        own = element.nodes[element.nodes != EARTH].tolist()
        return any((buses[other], conductors[other]) == (buses[node], conductors[node]) for other in own)
