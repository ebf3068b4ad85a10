"""The network's equations, with the taps, capacitors and demand left open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from faultlocus.algorithms.location.likelihood.ports import Ports
from faultlocus.algorithms.location.likelihood.stamps import Stamp, StampedMatrix, by_size, flattened
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, LEAKAGE_S, Element, with_earth
from faultlocus.phasors import Complexes, Floats, Indices

SETTLED_PU = 1e-7
MOST_SETTLING_ROUNDS = 30
SOLVES_AT_ONCE = 128  # bounds the memory of `impedances_ohm`


@dataclass(frozen=True)
class Setting:
    """What moves from hour to hour."""

    tap_ratios: Floats  # [regulator]
    capacitor_shares: Floats  # [capacitor]: 1 is in, 0 is out
    device_scales: Complexes  # [device branch]: multiplies the current that the model gives it
    inlet_a: Complexes  # [port]: drawn by whatever lies outside the watched network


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

    def _stamps(self) -> Iterator[Stamp]:
        moving = {*self.capacitors, *self.regulated}
        fixed = [element for element in self.network.elements.values() if element.closed and element not in moving]
        nodes = np.arange(self.network.node_count)
        yield Stamp(nodes, nodes, 0, LEAKAGE_S)
        yield from (stamp._replace(source=0) for stamp in self.element_stamps(fixed))
        yield Stamp(self.tap_port, self.tap_node, 1 + self.tap_term, self.tap_admittance_s)
        first = 1 + 3 * len(self.regulated)
        yield from (
            stamp._replace(source=np.add(first, stamp.source)) for stamp in self.element_stamps(self.capacitors)
        )
        branches = first + len(self.capacitors) + np.arange(len(self.device_nodes))[:, None, None]
        yield Stamp(self.device_ports[:, :, None], self.device_nodes[:, None, :], branches, [[1, -1], [-1, 1]])


class Flow:
    """The circuit solved at one setting, and its linear answer to any further current.

    Voltages are [node + 1], with the earth's 0 last. The matrix holds each load as the admittance
    that it has at the voltages `near_v`. What a device draws beyond that is its excess current.
    """

    def __init__(self, circuit: Circuit, setting: Setting, near_v: Complexes | None = None) -> None:
        self.circuit, self.setting, ports, devices = circuit, setting, circuit.ports, circuit.network.devices
        across_v = devices.base_v if near_v is None else np.abs(self.across_devices(near_v))
        self.matrix_s = np.where(devices.is_generator, 0, devices.admittance_s(across_v) * setting.device_scales)
        self._tap_factors = ((circuit.model_ratios / setting.tap_ratios)[:, None] ** np.arange(3)).ravel()
        drive = np.concatenate([[1], self._tap_factors, setting.capacitor_shares, self.matrix_s]).astype(complex)
        admittance = csc_array(circuit.transposed_admittance.at(drive).T)
        self._factors = splu(admittance, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options={"SymmetricMode": True})

        sensing = ports.voltage_weights + circuit.terminal_admittance.at(drive) @ ports.current_weights
        response = self.response_of(sensing)
        response[ports.terminals] += ports.current_weights
        response[ports.channels, np.arange(ports.channel_count)] = 1
        self.response: Complexes = response  # [port, reading], for one ampere drawn
        self.voltages_v, self.excess_a = self._settle(circuit.source_a + setting.inlet_a, near_v)
        self.readings: Complexes = (circuit.source_a + setting.inlet_a + self.excess_a) @ response

    def voltages_from(self, drawn_a: Complexes) -> Complexes:
        return with_earth(-self._factors.solve(self.circuit.ports.onto_nodes(drawn_a)))

    def response_of(self, weights: Complexes) -> Complexes:
        """[port, ...]: how weighted sums of the node voltages [node, ...] answer one ampere drawn."""
        return with_earth(-self._factors.solve(weights, "T"))[self.circuit.ports.node]

    def impedances_ohm(self, nodes: Indices) -> Complexes:
        """[group, node, node]: the Thevenin matrix of each group of nodes [group, node]."""
        wanted, column = np.unique(nodes, return_inverse=True)
        column, blocks = column.reshape(nodes.shape), np.zeros((*nodes.shape, nodes.shape[1]), complex)
        for first in range(int(wanted[0] == EARTH), len(wanted), SOLVES_AT_ONCE):
            batch = wanted[first : first + SOLVES_AT_ONCE]
            units = np.zeros((self.circuit.network.node_count, len(batch)), complex, order="F")
            units[batch, np.arange(len(batch))] = 1
            solved = self._factors.solve(units)
            group, place = np.nonzero((column >= first) & (column < first + len(batch)))
            blocks[group, :, place] = solved[nodes[group], column[group, place, None] - first] * (nodes[group] != EARTH)
        return blocks

    def across_devices(self, voltages_v: Complexes) -> Complexes:
        ends = self.circuit.device_nodes
        return np.asarray(voltages_v[ends[:, 0]] - voltages_v[ends[:, 1]])

    def excess_at(self, across_v: Complexes, model_s: Complexes) -> Complexes:
        """[port], from each device's voltage and the admittance that the model gives it there."""
        excess_a = (model_s * self.setting.device_scales - self.matrix_s) * across_v
        return np.asarray(self.circuit.device_incidence @ excess_a)

    def tap_currents_a(self, voltages_v: Complexes) -> Complexes:
        """For each of the circuit's tap entries, the current that a unit rise in the ratio draws."""
        circuit = self.circuit
        regulator, power = np.divmod(circuit.tap_term, 3)
        slope = -power / self.setting.tap_ratios[regulator] * self._tap_factors[circuit.tap_term]
        return np.asarray(slope * circuit.tap_admittance_s * voltages_v[circuit.tap_node])

    def _settle(self, drawn_a: Complexes, near_v: Complexes | None) -> tuple[Complexes, Complexes]:
        network = self.circuit.network
        unloaded_v = self.voltages_from(drawn_a)
        voltages_v = unloaded_v if near_v is None else near_v
        across_v = self.across_devices(voltages_v)
        for _ in range(MOST_SETTLING_ROUNDS):
            excess_a = self.excess_at(across_v, network.devices.admittance_s(np.abs(across_v)))
            voltages_v = unloaded_v + self.voltages_from(excess_a)
            previous_v, across_v = across_v, self.across_devices(voltages_v)
            if np.all(np.abs(across_v - previous_v) <= SETTLED_PU * network.devices.base_v):
                break
        return voltages_v, excess_a
