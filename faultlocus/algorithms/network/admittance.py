"""The network's equations, with the taps, capacitors and demand left open."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from faultlocus.algorithms.network.ports import Ports
from faultlocus.algorithms.network.stamps import Stamp, StampedMatrix, by_size, flattened
from faultlocus.grid.conductors import loops, node_phases
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, LEAKAGE_S, Element
from faultlocus.phasors import Complexes, Indices

IDEAL_TRANSFORMER_S = 1e4


class Circuit:
    def __init__(self, grid: MeteredNetwork) -> None:
        self.network = network = grid.network
        self.ports = ports = Ports(grid)
        self.capacitors = [each for each in network.of_kind("capacitor") if len(set(each.buses)) == 1]
        self.regulated = [network.element(regulator.transformer) for regulator in network.regulators]
        self.model_ratios = np.array([regulator.model_ratio for regulator in network.regulators])

        devices = network.devices
        nodes = np.stack([devices.from_node, devices.to_node], axis=1).astype(np.intp)
        self.device_nodes: Indices = nodes  # [branch, end]
        self.device_ports: Indices = np.array(
            [
                [ports.at(name, node) for node in ends]
                for name, ends in zip(devices.element, nodes.tolist(), strict=True)
            ],
            np.intp,
        ).reshape(-1, 2)
        port, branch, _, sign = flattened([Stamp(self.device_ports, np.arange(len(nodes))[:, None], 0, [1, -1])])
        self.device_incidence: csr_array = coo_array((sign, (port, branch)), (len(ports), len(nodes))).tocsr()

        self.source_a: Complexes = np.zeros(len(ports), complex)
        for source in network.sources:
            element = network.element(source.element)
            drawn_a = -element.admittance_s[:, : len(source.emf_v)] @ source.emf_v * element.closed
            np.add.at(self.source_a, ports.of(element).ravel(), drawn_a)

        # Every admittance is a coefficient times one entry of the drive that `Flow` puts together.
        self.tap_port, self.tap_node, self.tap_term, self.tap_admittance_s = flattened(self._tap_stamps())
        port, node, source_index, value = flattened(self._stamps())
        drive_size = 1 + 3 * len(self.regulated) + len(self.capacitors) + len(devices)
        size, terminal_count = network.node_count, len(ports.current_weights)
        self.transposed_admittance = StampedMatrix(
            [Stamp(node, ports.node[port], source_index, value)], (size, size), drive_size
        )
        self.terminal_admittance = StampedMatrix(
            [Stamp(node, port - size, source_index, value)], (size, terminal_count), drive_size
        )

    def element_stamps(self, elements: Sequence[Element]) -> Iterator[Stamp]:
        """Port by node, with each element's position as the source."""
        for positions, group in by_size(elements):
            ports = np.array([self.ports.of(element).ravel() for element in group])
            nodes = np.array([element.nodes.ravel() for element in group])
            admittance_s = np.array([element.admittance_s for element in group])
            yield Stamp(ports[:, :, None], nodes[:, None, :], positions[:, None, None], admittance_s)

    def _tap_stamps(self) -> Iterator[Stamp]:
        """The source is 3 × regulator + the power of the ratio by which the entry is divided."""
        for number, (regulator, element) in enumerate(zip(self.network.regulators, self.regulated, strict=True)):
            tapped = np.zeros(element.nodes.shape, int)
            tapped[regulator.winding] = 1
            term = 3 * number + np.add.outer(tapped.ravel(), tapped.ravel())
            admittance_s = element.admittance_s * element.closed
            yield Stamp(self.ports.of(element).reshape(-1, 1), element.nodes.ravel(), term, admittance_s)

    def _neutral_stamps(self, elements: Sequence[Element]) -> Iterator[Stamp]:
        """Ideal transformers that hold each of the `neutral_nodes` at its phase's voltage less the neutral's."""
        network = self.network
        if not network.neutral_nodes:
            return
        phases, signs = node_phases(network), np.array([1, -1, 1])
        for line in (each for each in elements if each.name in network.neutral_nodes):
            own, neutral = network.neutral_nodes[line.name], loops(line, phases)[-1].neutral
            ports, nodes = (
                np.stack(np.broadcast_arrays(own, ends, ends[:, neutral, None]), axis=-1)[own != EARTH]
                for ends in (self.ports.of(line), line.nodes)
            )
            yield Stamp(ports[:, :, None], nodes[:, None, :], 0, IDEAL_TRANSFORMER_S * np.outer(signs, signs))

    def _stamps(self) -> Iterator[Stamp]:
        moving = {*self.capacitors, *self.regulated}
        fixed = [element for element in self.network.elements.values() if element.closed and element not in moving]
        fixed += self.network.open_ended_lines
        nodes = np.arange(self.network.node_count)
        yield Stamp(nodes, nodes, 0, LEAKAGE_S)
        yield from self._neutral_stamps(fixed)
        yield from (stamp._replace(source=0) for stamp in self.element_stamps(fixed))
        yield Stamp(self.tap_port, self.tap_node, 1 + self.tap_term, self.tap_admittance_s)
        first = 1 + 3 * len(self.regulated)
        yield from (
            stamp._replace(source=np.add(first, stamp.source)) for stamp in self.element_stamps(self.capacitors)
        )
        branches = first + len(self.capacitors) + np.arange(len(self.device_nodes))[:, None, None]
        yield Stamp(self.device_ports[:, :, None], self.device_nodes[:, None, :], branches, [[1, -1], [-1, 1]])
