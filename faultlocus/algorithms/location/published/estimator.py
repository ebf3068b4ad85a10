"""Weighted least-squares estimation of node voltages from a few channels.

The equations are the channels' readings and Kirchhoff's law at every node. Only loads, generators
and sources make the latter inexact, so the unknowns are the currents of those `ports`, and the
problem is solved in the small space of the channels.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, lil_array

from faultlocus.algorithms.estimation.wls import whitening_matrix
from faultlocus.algorithms.network.linear import LinearNetwork, incidence
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.phasors import Complexes, Floats, Indices

EMF_ERROR = 0.1  # standard deviation of a source's voltage, as a share
DEMAND_ERROR = 0.4  # of all loads together; a generator's output is as uncertain as it is large
PREFAULT_ITERATIONS = 3


def weights_of(noise: Floats, causes: Complexes) -> Complexes:
    """[channel, channel]: whitens each channel's own `noise` and the shared errors, one for each column of `causes`."""
    return whitening_matrix(causes @ causes.conj().T, noise).conj().T


def likeliest(whitening: Complexes, causes: Complexes, residual: Complexes) -> Complexes:
    """[cause]: how many standard deviations of each cause best explain a residual."""
    return np.asarray(causes.conj().T @ (whitening.conj().T @ (whitening @ residual)))


class StateEstimator:
    """The ports are the branches of the loads and generators, then the conductors of the sources.

    A port's current is what it draws beyond its admittance in the `LinearNetwork`.
    """

    def __init__(self, grid: MeteredNetwork, linear: LinearNetwork) -> None:
        self.linear, network = linear, grid.network
        self._load_error = grid.site.model.load_error_percent / 100
        sources = [(network.element(source.element), source.emf_v) for source in network.sources]
        sources = [(element, emf_v) for element, emf_v in sources if element.closed]
        terminals = np.hstack([np.zeros((2, 0), np.intp), *(element.nodes for element, _ in sources)])
        self._source_ports = incidence(terminals[0], terminals[1], network.node_count)
        own_s = [element.admittance_s[: len(emf_v), : len(emf_v)] for element, emf_v in sources]
        self.source_s = np.abs(np.concatenate([[], *(matrix.diagonal() for matrix in own_s)]))
        self._source_a = -np.concatenate([[], *(y @ emf_v for y, (_, emf_v) in zip(own_s, sources, strict=True))])
        self.ports: csr_array = hstack([linear.branches, self._source_ports]).tocsr()

        owners = [*network.devices.element, *(element.name for element, emf_v in sources for _ in emf_v)]
        direct = self._direct_readings(grid, owners)
        through_loads = direct[:, : len(network.devices)] @ diags_array(linear.branch_s) @ linear.branches.T
        self.transfer_ohm = linear.transfer_ohm(grid.readout + through_loads)  # [channel, node]
        self.port_gain: Complexes = self.transfer_ohm @ self.ports + direct.toarray()  # [channel, port]
        self._is_voltage = ~grid.site.is_current
        self._base_v = np.array([network.node_base_v[next(iter(probe.weights))] for probe in grid.probes])

    def voltages(self, port_a: Complexes) -> Complexes:
        return self.linear.voltages(np.asarray(self.ports @ port_a))

    def source_v(self, node_v: Complexes) -> Complexes:
        return np.asarray(self._source_ports.T @ node_v)

    def before(self, channels: Indices, readings: Complexes, noise: Floats) -> tuple[Complexes, Complexes]:
        """The node voltages, and each device branch's current, that the readings of these channels imply."""
        linear, gain = self.linear, self.port_gain[channels]
        devices = linear.network.devices
        node_v, source_a = linear.normal_v, self._source_a
        # The PMUs' angle reference is not the model's.
        weights = self._is_voltage[channels] / self._base_v[channels] ** 2
        turn = np.exp(1j * np.angle(np.vdot(self.transfer_ohm[channels] @ linear.source_a * weights, readings)))
        node_v, source_a = node_v * turn, source_a * turn
        rated_a = np.abs(devices.power_va) / devices.base_v
        device_spread_a = rated_a * np.where(devices.is_generator, 1, self._load_error)
        spread_a = np.concatenate([device_spread_a, EMF_ERROR * np.abs(source_a)])
        for _ in range(PREFAULT_ITERATIONS):
            port_a = np.concatenate([linear.beyond_a(node_v), source_a])
            load_a = linear.device_a(node_v) * ~devices.is_generator
            demand_a = np.concatenate([DEMAND_ERROR * load_a, np.zeros(len(source_a))])
            causes = np.column_stack([gain * spread_a, gain @ demand_a])
            sigmas = likeliest(weights_of(noise, causes), causes, readings - gain @ port_a)
            port_a += sigmas[:-1] * spread_a + sigmas[-1] * demand_a
            node_v = self.voltages(port_a)
        return node_v, port_a[: len(devices)] + linear.branch_s * linear.across(node_v)

    def _direct_readings(self, grid: MeteredNetwork, owners: list[str]) -> csr_array:
        """[channel, port]: what a channel on a load, generator or source reads of that one's own ports."""
        direct = lil_array((len(grid.probes), len(owners)), dtype=complex)
        for channel, probe in enumerate(grid.probes):
            for node, weight in probe.weights.items() if probe.element else ():
                row = self.ports[[node]].tocoo()
                for port, sign in zip(row.col, row.data, strict=True):
                    if probe.element and owners[port] == probe.element.name:
                        direct[channel, port] += sign * weight
        return direct.tocsr()
