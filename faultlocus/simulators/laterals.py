"""Which way the source lies from a line, and which lateral the line is on."""

from itertools import takewhile

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.grid.topology import Topology


def phase_count(element: Element) -> int:
    """Of a line; or of a transformer, whose terminals have one conductor more."""
    return min(element.nodes.shape[1] - (element.kind != "line"), 3)


def source_terminal(topology: Topology, element: Element) -> int:
    """The terminal that is nearest to the main source."""
    distances_m = [topology.from_source_m(bus) for bus in element.buses]
    return distances_m.index(min(distances_m))


def lateral_above(grid: MeteredNetwork, line: Element) -> list[Element]:
    """A line of one or two phases, and what lies between it and the nearest bus of three. Empty for other lines."""
    network, topology = grid.network, grid.topology
    path = [line, *topology.path_to_source(line.buses[source_terminal(topology, line)])]

    def leads_to_fewer_phases(element: Element) -> bool:
        return any(not network.bus_nodes[bus].keys() >= {1, 2, 3} for bus in element.buses)

    return list(takewhile(leads_to_fewer_phases, path))
