"""Which buses and elements are joined, and which of them a source reaches, when further terminals are opened."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from faultlocus.grid.network import Element, Network
from faultlocus.phasors import Bools, Indices

Terminal = tuple[str, str]  # an element's name and one of its buses


class Connectivity:
    """A graph whose vertices are the buses and the elements, and whose edges are the terminals.

    A switching device is thus one edge, at its own end of a line. Phases are not told apart.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        elements = network.elements.values()
        buses = dict.fromkeys(bus for element in elements for bus in element.buses)
        self.element_vertex = {element.name: number for number, element in enumerate(elements)}
        self.bus_vertex = {bus: number for number, bus in enumerate(buses, len(elements))}
        self.size = len(elements) + len(buses)
        terminals = dict.fromkeys((element.name, bus) for element in elements for bus in element.buses)
        self._edges = {terminal: number for number, terminal in enumerate(terminals)}
        self._ends = np.array([self.ends(terminal) for terminal in terminals], np.int32)
        self.open_terminals = {terminal for each in elements if not each.closed for terminal in self._open_ends(each)}
        self.source_vertices = [self.element_vertex[source.element] for source in network.sources]

    def ends(self, terminal: Terminal) -> tuple[int, int]:
        return self.element_vertex[terminal[0]], self.bus_vertex[terminal[1]]

    def islands(self, opened: Iterable[Terminal] = (), closed: Iterable[Element] = ()) -> Indices:
        """[vertex]: a label that joined vertices share."""
        closed_names = {element.name for element in closed}
        cut = [*opened, *(terminal for terminal in self.open_terminals if terminal[0] not in closed_names)]
        ends = np.delete(self._ends, [self._edges[terminal] for terminal in cut], axis=0)
        graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (self.size,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], np.intp)

    def supplied(self, opened: Iterable[Terminal] = (), closed: Iterable[Element] = ()) -> Bools:
        """[vertex]. Generators do not count as sources."""
        islands = self.islands(opened, closed)
        return np.isin(islands, islands[self.source_vertices])

    def behind(self, element: Element, bus: str) -> Bools:
        """[vertex]: what loses its supply when this terminal opens, with those of the other phases beside it."""
        conductors = self._conductors(element)
        bank = [
            (other.name, bus)
            for other in self.network.of_kind(element.kind)
            if set(other.buses) == set(element.buses) and not conductors & self._conductors(other)
        ]
        return self.supplied() & ~self.supplied([(element.name, bus), *bank])

    def _conductors(self, element: Element) -> set[int]:
        return {int(self.network.node_conductors[node]) for node in element.nodes[0] if node >= 0}

    def _open_ends(self, element: Element) -> list[Terminal]:
        buses = [device.bus for device in self.network.devices_on(element) if not device.closed]
        if element.open_end is not None:
            buses.append(element.buses[element.open_end])
        return [(element.name, bus) for bus in buses or element.buses]
