"""The network with its loads as impedances: how voltages answer to a current drawn anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from faultlocus.algorithms.location.published.lines import end_nodes, faultable_lines, series_ohm
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, with_earth
from faultlocus.phasors import Complexes, Floats, Indices

FLOW_ROUNDS = 6  # of the power flow; each leaves about a tenth of the last one's error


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
        self.ends: Indices = np.array([end_nodes(network, line) for line in self.lines])  # [line, end, phase]
        devices = network.devices
        self.branches = incidence(devices.from_node, devices.to_node, network.node_count)
        self.branch_s: Complexes = np.where(devices.is_generator, 0, devices.power_va.conj() / devices.base_v**2)
        loads_s = self.branches @ diags_array(self.branch_s) @ self.branches.T
        self._factors = splu((network.admittance() + loads_s).tocsc())

    def voltages(self, drawn_a: Complexes) -> Complexes:
        """The node voltages that currents drawn from the nodes cause."""
        return np.asarray(-self._factors.solve(drawn_a))

    def transfer_ohm(self, readout: csr_array) -> Complexes:
        """[reading, node]: what each row of `readout` reads for an ampere drawn from each node."""
        solved = self._factors.solve(readout.toarray().T.astype(complex), trans="T")  # type: ignore[call-overload]
        return np.asarray(-solved.T)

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
    def source_a(self) -> Complexes:
        """[node]: the Norton currents that the closed sources draw."""
        drawn_a = np.zeros(self.network.node_count + 1, complex)
        for source in self.network.sources:
            if (element := self.network.element(source.element)).closed:
                emf_s = element.admittance_s[:, : len(source.emf_v)]
                np.subtract.at(drawn_a, element.nodes.ravel(), emf_s @ source.emf_v)
        return drawn_a[:-1]

    @cached_property
    def normal_v(self) -> Complexes:
        """[node]: the power flow of the model as it stands."""
        node_v = self.voltages(self.source_a)
        for _ in range(FLOW_ROUNDS):
            node_v = self.voltages(self.source_a + self.onto_nodes(self.beyond_a(node_v)))
        return node_v

    def thevenin(self, lines: Indices) -> Thevenin:
        """For a few lines: it takes a solve for each of their nodes."""
        nodes, columns = np.unique(self.ends[lines], return_inverse=True)
        columns = columns.reshape(self.ends[lines].shape)
        unit_a = np.zeros((self.network.node_count + 1, len(nodes)), complex)
        unit_a[nodes, np.arange(len(nodes))] = -1
        among_ohm = with_earth(self.voltages(unit_a[:-1]))[nodes]
        ends_ohm = among_ohm[columns[:, :, None, :, None], columns[:, None, :, None, :]]
        return Thevenin(ends_ohm, np.array([series_ohm(self.network, self.lines[line]) for line in lines]))
