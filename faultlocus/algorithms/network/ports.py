"""The places at which a current can be drawn from the network, and what the instruments see of it."""

import numpy as np

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element
from faultlocus.phasors import Complexes, Indices


class Ports:
    """Numbers the ports: the nodes, the metered terminals, the channels, and last of all `EARTH`.

    A current drawn at a metered terminal loads its node like any other, and passes through the CT
    as well. A current at a channel's port loads nothing and is only added to the reading: that is
    how an instrument's error enters.

    The readings are the site's channels, followed by the voltage that each regulator senses.
    """

    def __init__(self, grid: MeteredNetwork) -> None:
        network = grid.network
        self.node_count, self.channel_count = network.node_count, len(grid.probes)
        self.reading_count = self.channel_count + len(network.regulators)
        self.voltage_weights: Complexes = np.zeros((self.node_count, self.reading_count), complex)
        terminals: dict[tuple[str, int], dict[int, complex]] = {}
        for reading, probe in enumerate(grid.probes):
            for node, weight in probe.weights.items():
                if probe.element is None:
                    self.voltage_weights[node, reading] = weight
                else:
                    terminals.setdefault((probe.element.name, node), {})[reading] = weight
        for reading, regulator in enumerate(network.regulators, self.channel_count):
            sensed, *_, neutral = network.element(regulator.transformer).nodes[regulator.winding].tolist()
            self.voltage_weights[sensed, reading] = 1
            if neutral != EARTH:
                self.voltage_weights[neutral, reading] = -1
            terminals.setdefault((regulator.transformer, sensed), {})[reading] = regulator.compensation_ohm

        self._terminal_ports: dict[str, dict[int, int]] = {}
        self.current_weights: Complexes = np.zeros((len(terminals), self.reading_count), complex)
        for number, ((name, node), weights) in enumerate(terminals.items()):
            self._terminal_ports.setdefault(name, {})[node] = self.node_count + number
            self.current_weights[number, list(weights)] = list(weights.values())
        self.terminals = slice(self.node_count, self.node_count + len(terminals))
        self.channels: Indices = self.terminals.stop + np.arange(self.channel_count)
        loaded = [*range(self.node_count), *(node for _, node in terminals), *[EARTH] * (self.channel_count + 1)]
        self.node: Indices = np.array(loaded)  # [port]

    def __len__(self) -> int:
        return len(self.node)

    def at(self, element: str, node: int) -> int:
        """The port through which `element` draws from `node`."""
        return self._terminal_ports.get(element, {}).get(node, node)

    def of(self, element: Element) -> Indices:
        """[terminal, conductor], like `element.nodes`."""
        if element.name not in self._terminal_ports:
            return element.nodes
        return np.array([[self.at(element.name, node) for node in terminal] for terminal in element.nodes.tolist()])

    def onto_nodes(self, drawn_a: Complexes) -> Complexes:
        """Sums currents by port into currents by node."""
        by_node = drawn_a[: self.node_count].copy()
        np.add.at(by_node, self.node[self.terminals], drawn_a[self.terminals])
        return by_node
