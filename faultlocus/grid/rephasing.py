"""Move single-phase laterals to the phases on which they were found."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import PHASES


def rephased(network: Network, phases: Mapping[str, str]) -> Network:
    """`phases` is by each lateral's first line. One that is no longer a single-phase lateral stays as it is."""
    for name, phase in phases.items():
        if line := network.elements.get(name.lower()):
            network = _moved(network, line, PHASES.index(phase) + 1)
    return network


def _moved(network: Network, line: Element, conductor: int) -> Network:
    is_phase = (line.nodes != EARTH) & (network.node_conductors[line.nodes] <= len(PHASES))
    sources = {network.element(source.element).buses[0] for source in network.sources}
    for root_end in (0, 1) if is_phase.sum() == 2 else ():
        root = network.bus_nodes[line.buses[root_end]].get(conductor)
        beyond = _buses_reached(network, line.buses[1 - root_end], line)
        if root is None or beyond & sources or line.buses[root_end] in beyond:
            continue
        nodes, conductors = line.nodes.copy(), network.node_conductors.copy()
        (first,) = nodes[1 - root_end, is_phase[1 - root_end]]
        nodes[root_end, is_phase[root_end]] = root
        # The secondaries keep their conductors' numbers.
        is_primary = np.isclose(network.node_base_v, network.node_base_v[first])
        conductors[np.isin(network.node_buses, list(beyond)) & is_primary & (conductors == conductors[first])] = (
            conductor
        )
        elements = {**network.elements, line.name.lower(): replace(line, nodes=nodes)}
        return replace(network, elements=elements, node_conductors=conductors, reference_v=None)
    return network


def _buses_reached(network: Network, start: str, without: Element) -> set[str]:
    neighbours: dict[str, set[str]] = {}
    for element in network.elements.values():
        for bus in element.buses if element.closed and element is not without else ():
            neighbours.setdefault(bus, set()).update(element.buses)
    reached, edge = set[str](), {start}
    while edge:
        reached |= edge
        edge = {other for bus in edge for other in neighbours.get(bus, ())} - reached
    return reached
