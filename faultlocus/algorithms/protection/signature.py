"""What the PMUs should read in one scenario, with the covariance of those readings."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import coo_array, csr_array

from faultlocus.algorithms.network.linear import LinearNetwork
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, with_earth
from faultlocus.phasors import Bools, Complexes, Floats, Indices

# Standard deviations, as shares of what the scenario has.
DEMAND_ERROR = 0.4  # of all loads together: a scenario holds by night as by day
GENERATION_ERROR = 0.15
CAPACITOR_ERROR = 0.5  # it may be in or out
EMF_ERROR = 0.03  # of each source, in magnitude and in radians
UNBALANCE_ERROR = 0.005
READING_ERROR = 0.02  # CTs, VTs, and what a linear model leaves out
TAP_ERROR = 0.04  # of each voltage, where the network has regulators
COMMON_ANGLE_ERROR_RAD = 0.1
MIN_VOLTAGE_ERROR = 0.01  # of the base voltage
MIN_CURRENT_ERROR_A = 0.3

IDLE_A, LOADED_A = 0.5, 10.0
IMPOSSIBLE_CHI2 = 1e12


class Signature:
    """A Gaussian over the real and imaginary parts of the site's channels."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid, self._linear = grid, LinearNetwork(grid)
        self._transfer_ohm = self._linear.transfer_ohm(grid.readout)
        self._is_current = grid.site.is_current
        self.readings: Complexes = np.asarray(grid.readout @ self._linear.normal_v)  # [channel]
        columns = [*self._source_jacobian(), *self._device_jacobian(), self._capacitor_jacobian()]
        columns.append(1j * COMMON_ANGLE_ERROR_RAD * self.readings[:, None])
        jacobian = np.concatenate([part(np.hstack(columns)) for part in (np.real, np.imag)])
        by_measurement: dict[int, list[int]] = {}
        for column, (channel, probe) in enumerate(zip(grid.site.channels, grid.probes, strict=True)):
            if probe.element is not None and probe.element.kind == "line":
                by_measurement.setdefault(channel.measurement, []).append(column)
        self._loaded_lines = [its for its in by_measurement.values() if np.abs(self.readings[its]).max() > LOADED_A]
        self._covariance: Floats = jacobian @ jacobian.T + np.diag(np.tile(self._reading_errors(), 2) ** 2)

    def fit(self, phasors: Complexes, usable: Bools) -> tuple[float, float]:
        """The χ² of a report, and its log likelihood."""
        if self._has_idle_line(phasors, usable):
            return IMPOSSIBLE_CHI2, -IMPOSSIBLE_CHI2 / 2
        is_reference = usable & ~self._is_current if (usable & ~self._is_current).any() else usable
        rotation = np.exp(1j * np.angle(np.vdot(phasors[is_reference], self.readings[is_reference])))
        residual, rows = (phasors * rotation - self.readings)[usable], np.tile(usable, 2)
        root = np.linalg.cholesky(self._covariance[np.ix_(rows, rows)])
        whitened = solve_triangular(root, np.concatenate([residual.real, residual.imag]), lower=True)
        chi2 = float(whitened @ whitened)
        return chi2, -chi2 / 2 - float(np.log(root.diagonal()).sum())

    def _has_idle_line(self, phasors: Complexes, usable: Bools) -> bool:
        """A line with no current on any phase is open. A Gaussian would take that for a light load."""
        return any(usable[columns].all() and np.abs(phasors[columns]).max() < IDLE_A for columns in self._loaded_lines)

    def _source_jacobian(self) -> list[Complexes]:
        """Also completes `readings` with the part of a source's own current that its EMF drives."""
        columns = []
        for source in self._grid.network.sources:
            if (element := self._grid.network.element(source.element)).closed:
                by_phase_a = -element.admittance_s[:, : len(source.emf_v)] * source.emf_v
                phases = np.tile(np.arange(len(source.emf_v)), element.nodes.size)
                drawn_a = self._sparse(by_phase_a.ravel(), np.repeat(element.nodes, len(source.emf_v)), phases)
                direct, whole = self._response(drawn_a, [element.name] * len(source.emf_v))
                self.readings = self.readings + direct.sum(axis=1)
                spread = np.column_stack([EMF_ERROR * whole.sum(axis=1), UNBALANCE_ERROR * whole])
                columns += [spread, 1j * spread]
        return columns

    def _device_jacobian(self) -> list[Complexes]:
        """Also completes `readings` with the currents of the loads and generators that are metered."""
        devices = self._grid.network.devices
        if not len(devices):
            return []
        names, firsts, owners = np.unique(devices.element, return_index=True, return_inverse=True)
        by_owner_a = coo_array((self._linear.device_a(self._linear.normal_v), (np.arange(len(devices)), owners)))
        direct, whole = self._response(csr_array(self._linear.branches @ by_owner_a), names.tolist())
        self.readings = self.readings + direct.sum(axis=1)
        is_generator = devices.is_generator[firsts]
        each = whole * np.where(is_generator, GENERATION_ERROR, self._grid.site.model.load_error_percent / 100)
        # A third of that, in quadrature, stands for an error in the power factor.
        return [each, 1j * each / 3, DEMAND_ERROR * whole[:, ~is_generator].sum(axis=1, keepdims=True)]

    def _capacitor_jacobian(self) -> Complexes:
        node_v, columns = with_earth(self._linear.normal_v), [np.zeros((len(self.readings), 0), complex)]
        for bank in self._grid.network.of_kind("capacitor"):
            nodes = bank.nodes.ravel()
            drawn_a = self._sparse(bank.admittance_s @ node_v[nodes], nodes, np.zeros_like(nodes))
            columns.append(CAPACITOR_ERROR * self._response(drawn_a, [bank.name])[1])
        return np.hstack(columns)

    def _response(self, drawn_a: csr_array, owners: list[str]) -> tuple[Complexes, Complexes]:
        """[channel, cause], of currents [node, cause] that elements draw: on their own meters, and in all."""
        direct = np.zeros((len(self.readings), len(owners)), complex)
        for channel, probe in enumerate(self._grid.probes):
            if probe.element is not None and probe.element.name in owners:
                sensed = np.array(list(probe.weights.values())) @ drawn_a[list(probe.weights)].toarray()
                direct[channel] = sensed * (np.array(owners) == probe.element.name)
        return direct, direct + self._transfer_ohm @ drawn_a

    def _sparse(self, currents_a: Complexes, nodes: Indices, causes: Indices) -> csr_array:
        kept, shape = nodes != EARTH, (self._grid.network.node_count, int(causes.max()) + 1)
        return coo_array((currents_a[kept], (nodes[kept], causes[kept])), shape).tocsr()

    def _reading_errors(self) -> Floats:
        network = self._grid.network
        base_v = np.array([network.node_base_v[next(iter(probe.weights))] for probe in self._grid.probes])
        share = np.where(self._is_current | (not network.regulators), READING_ERROR, TAP_ERROR)
        least = np.where(self._is_current, MIN_CURRENT_ERROR_A, MIN_VOLTAGE_ERROR * base_v)
        return np.asarray(np.hypot(share * np.abs(self.readings), least))
