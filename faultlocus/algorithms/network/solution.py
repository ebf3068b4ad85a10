"""The circuit solved at one setting."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from faultlocus.algorithms.network.admittance import Circuit
from faultlocus.algorithms.network.factors import Factors
from faultlocus.grid.network import EARTH, with_earth
from faultlocus.phasors import Complexes, Floats, Indices

CONVERGED_PU = 1e-7
MAX_ITERATIONS = 60
SOLVES_AT_ONCE = 128  # bounds the memory of `impedances_ohm`


@dataclass(frozen=True)
class Setting:
    """What moves from hour to hour."""

    tap_ratios: Floats  # [regulator]
    capacitor_shares: Floats  # [capacitor]: 1 is in, 0 is out
    device_scales: Complexes  # [device branch]: multiplies the current that the model gives it
    boundary_a: Complexes  # [port]: drawn by whatever lies outside the watched network

    @classmethod
    def on_file(cls, circuit: Circuit) -> Self:
        shares = np.array([capacitor.closed for capacitor in circuit.capacitors], float)
        return cls(circuit.model_ratios, shares, np.ones(len(circuit.network.devices), complex), 0 * circuit.source_a)


class Flow:
    """The circuit solved at one setting, and its linear answer to any further current.

    Voltages are [node + 1], with the earth's 0 last. The matrix holds each load as the admittance
    that it has at the voltages `near_v`. What a device draws beyond that is its excess current.
    Until `converge` is called, the devices draw what they would at `near_v`.
    """

    def __init__(self, circuit: Circuit, setting: Setting, near_v: Complexes | None = None) -> None:
        self.circuit, self.setting, devices = circuit, setting, circuit.network.devices
        across_v = devices.base_v if near_v is None else np.abs(self.across_devices(near_v))
        self.matrix_s = np.where(devices.is_generator, 0, devices.admittance_s(across_v) * setting.device_scales)
        self._tap_factors = ((circuit.model_ratios / setting.tap_ratios)[:, None] ** np.arange(3)).ravel()
        self._follows_law = np.ones(len(devices), bool)
        self._factorise()
        self._solve(0 * circuit.source_a if near_v is None else self._excess_near(near_v)[0])

    @property
    def faulted(self) -> Self:
        """The same state, but answering as in a fault: each machine is an EMF behind its subtransient impedance."""
        return self._with_machines if self.circuit.network.devices.subtransient_s.any() else self

    @cached_property
    def _with_machines(self) -> Self:
        flow, subtransient_s = copy(self), self.circuit.network.devices.subtransient_s
        flow.matrix_s, flow._follows_law = self.matrix_s + subtransient_s, subtransient_s == 0
        flow._factorise()
        flow.excess_a = flow.excess_at(self.across_devices(self.voltages_v), self.model_s)
        return flow

    def _factorise(self) -> None:
        circuit, setting, ports = self.circuit, self.setting, self.circuit.ports
        drive = np.concatenate([[1], self._tap_factors, setting.capacitor_shares, self.matrix_s]).astype(complex)
        admittance = csc_array(circuit.transposed_admittance.at(drive).T)
        self._factors = Factors(admittance)

        sensing = ports.voltage_weights + circuit.terminal_admittance.times(drive, ports.current_weights)
        response = self.response_of(sensing)
        response[ports.terminals] += ports.current_weights
        response[ports.channels, np.arange(ports.channel_count)] = 1
        self.response: Complexes = response  # [port, reading], for one ampere drawn

    def converge(self) -> Self:
        """Iterate to the power flow, in which each device follows its law at its own voltage."""
        for _ in range(MAX_ITERATIONS):
            previous_v = self.voltages_v
            self._solve(self.excess_a)
            if np.all(np.abs(self.voltages_v - previous_v)[:-1] <= CONVERGED_PU * self.circuit.network.node_base_v):
                break
        return self

    def voltages_from(self, drawn_a: Complexes) -> Complexes:
        return with_earth(self.node_voltages_from(self.circuit.ports.onto_nodes(drawn_a)))

    def node_voltages_from(self, node_a: Complexes) -> Complexes:
        return np.asarray(-self._factors.solve(node_a))

    def response_of(self, weights: Complexes) -> Complexes:
        """[port, ...]: how weighted sums of the node voltages [node, ...] answer one ampere drawn."""
        by_node = -self._factors.solve(weights, "T")
        return with_earth(by_node)[self.circuit.ports.node]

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
        excess_a = (model_s * self.setting.device_scales - self.matrix_s) * across_v * self._follows_law
        return np.asarray(self.circuit.device_incidence @ excess_a)

    def tap_currents_a(self, voltages_v: Complexes) -> Complexes:
        """For each of the circuit's tap entries, the current that a unit rise in the ratio draws."""
        circuit = self.circuit
        regulator, power = np.divmod(circuit.tap_term, 3)
        slope = -power / self.setting.tap_ratios[regulator] * self._tap_factors[circuit.tap_term]
        return np.asarray(slope * circuit.tap_admittance_s * voltages_v[circuit.tap_node])

    def _excess_near(self, voltages_v: Complexes) -> tuple[Complexes, Complexes]:
        across_v = self.across_devices(voltages_v)
        model_s = self.circuit.network.devices.admittance_s(np.abs(across_v))
        return self.excess_at(across_v, model_s), model_s

    def _solve(self, excess_a: Complexes) -> None:
        drawn_a = self.circuit.source_a + self.setting.boundary_a + excess_a
        self.voltages_v = self.voltages_from(drawn_a)
        self.readings: Complexes = drawn_a @ self.response
        self.excess_a, self.model_s = self._excess_near(self.voltages_v)
        self.mismatch_a: Complexes = self.excess_a - excess_a
