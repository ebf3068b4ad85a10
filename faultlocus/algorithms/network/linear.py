"""The network with its loads as impedances: how voltages answer to a current drawn anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from faultlocus.algorithms.network.admittance import Circuit
from faultlocus.algorithms.network.lines import Lines, faultable_lines
from faultlocus.algorithms.network.solution import Flow, Setting
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH
from faultlocus.phasors import Complexes, Floats, Indices


def incidence(from_nodes: Indices, to_nodes: Indices, node_count: int) -> csr_array:
    """[node, branch]: 1 where a branch draws its current, -1 where it returns it."""
    nodes, branches = np.concatenate([from_nodes, to_nodes]), np.tile(np.arange(len(from_nodes)), 2)
    signs, kept = np.repeat([1.0, -1.0], len(from_nodes)), nodes != EARTH
    return coo_array((signs[kept], (nodes[kept], branches[kept])), (node_count, len(from_nodes))).tocsr()


def between(at_ends: Complexes, fractions: Floats) -> Complexes:
    """From values [line, end, ...] to those at fractions [line, point], as [line, point, ...]."""
    shares = fractions.reshape(*fractions.shape, *[1] * (at_ends.ndim - 2))
    return (1 - shares) * at_ends[:, :1] + shares * at_ends[:, 1:]


@dataclass(frozen=True)
class Thevenin:
    """The impedance that a fault sees from any point of some lines."""

    ends_ohm: Complexes  # [line, end, end, phase, phase]
    series_ohm: Complexes  # [line, phase, phase]

    def at(self, fractions: Floats) -> Complexes:
        """[line, point, phase, phase], for fractions [line, point]."""
        shares = np.stack([1 - fractions, fractions], axis=-1)
        through_ends = np.einsum("lpef,lefab->lpab", shares[..., None] * shares[..., None, :], self.ends_ohm)
        return np.asarray(through_ends + shares.prod(axis=-1)[..., None, None] * self.series_ohm[:, None])


class LinearNetwork:
    def __init__(self, grid: MeteredNetwork) -> None:
        self.network = network = grid.network
        self.topology = grid.topology
        self.lines = faultable_lines(grid)
        circuit, devices = Circuit(grid), network.devices
        self._lines = Lines(self.lines, network, circuit.ports)
        self.ends: Indices = self._lines.nodes  # [line, end, phase]
        self.branches = incidence(devices.from_node, devices.to_node, network.node_count)
        self._flow = Flow(circuit, Setting.on_file(circuit))
        self.branch_s: Complexes = self._flow.matrix_s
        self.source_a = circuit.ports.onto_nodes(circuit.source_a)  # [node]: the sources' Norton currents

    def voltages(self, drawn_a: Complexes) -> Complexes:
        """The node voltages that currents drawn from the nodes cause."""
        return self._flow.node_voltages_from(drawn_a)

    def transfer_ohm(self, readout: csr_array) -> Complexes:
        """[reading, node]: what each row of `readout` reads for an ampere drawn from each node."""
        return self._flow.response_of(readout.toarray().T.astype(complex))[: self.network.node_count].T

    def across(self, node_v: Complexes) -> Complexes:
        """[branch]: the voltage across each branch of the loads and generators."""
        return np.asarray(self.branches.T @ node_v)

    def onto_nodes(self, branch_a: Complexes) -> Complexes:
        return np.asarray(self.branches @ branch_a)

    def device_a(self, node_v: Complexes) -> Complexes:
        """[branch]: what each load and generator draws at these voltages, by the model."""
        branch_v = self.across(node_v)
        return np.asarray(self.network.devices.admittance_s(np.abs(branch_v)) * branch_v)

    def beyond_a(self, node_v: Complexes) -> Complexes:
        """[branch]: the part of `device_a` that does not flow through the impedances in the matrix."""
        return np.asarray(self.device_a(node_v) - self.branch_s * self.across(node_v))

    @cached_property
    def normal_v(self) -> Complexes:
        """[node]: the power flow of the model as it stands."""
        return self._flow.converge().voltages_v[:-1]

    def thevenin(self, lines: Indices) -> Thevenin:
        """For a few lines: it takes a solve for each of their nodes."""
        ends_ohm = self._flow.impedances_ohm(self.ends[lines].reshape(len(lines), -1)).reshape(-1, 2, 3, 2, 3)
        return Thevenin(ends_ohm.transpose(0, 1, 3, 2, 4), self._lines.impedance_ohm[lines])
