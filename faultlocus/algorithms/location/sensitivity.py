"""`sensitivity`: one relay per bus, on indices from the bus's power-flow Jacobian (Jiménez Prada, 2022).

Both ends of a faulted line pick up; for a fault at a bus, only that bus does.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.location.common.balance import CurrentBalance, Imbalance, some
from faultlocus.algorithms.location.common.lines import at_bus, end_nodes, faultable_lines, line_between, series_ohm
from faultlocus.algorithms.location.locator import Answer, Evidence, UnsuitableError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import with_earth
from faultlocus.phasors import PHASES, Bools, Complexes, Floats

PICKUP_SIGMAS = 3  # of the noise in a bus's power
PICKUP_SHARE = 0.01  # of the largest index: less is left by errors in the model
LEAST_RATIO = 0.01  # R/X; on lossless lines the indices would be 0
MOST_STRAY_SHARE = 0.5  # of the fault's current, at a bus that is no end of the faulted line
# A fault draws no reactive power. A load of power factor 0.95 draws 0.33 of its active power.
MOST_REACTIVE_SHARE = 0.2
VOLTAGE_ERROR = 0.03  # of the voltage before the fault: what a solid fault's own voltage is uncertain by


@dataclass(frozen=True)
class FaultIndices:
    """All arrays are [node]."""

    c_p: Floats  # var
    c_f: Floats  # var²
    threshold: Floats  # of `c_p`; that of `c_f` is its square

    @property
    def picked_up(self) -> Bools:
        return (self.c_p > self.threshold) & (self.c_f > self.threshold**2)


def fault_indices(imbalance: Imbalance, own_s: Complexes) -> FaultIndices:
    """The paper's equations 3.24 to 3.27. `own_s` is the diagonal of the lines' admittance matrix."""
    # The voltage from before is the Jacobian's point of linearisation, and a solid fault cannot take it to 0.
    drawn_va = imbalance.before_v * imbalance.drawn_a.conj()
    # -S_VP / S_VQ is (∂Q/∂δ) / (∂P/∂δ), which for the lines at a bus is their G/B.
    ratio = np.maximum(own_s.real / np.maximum(np.abs(own_s.imag), np.finfo(float).eps), LEAST_RATIO)
    c_p = ratio * drawn_va.real
    c_v = c_p + drawn_va.imag
    noise_w = np.abs(imbalance.before_v) * imbalance.noise_a
    return FaultIndices(c_p, c_p * c_v, ratio * np.maximum(PICKUP_SIGMAS * noise_w, PICKUP_SHARE * drawn_va.real.max()))


class SensitivityLocator:
    """Needs the voltage of every bus. Serves radial, meshed and islanded networks."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid, network = grid, grid.network
        self._balance = CurrentBalance(grid)
        self._lines = faultable_lines(grid)
        self._own_s = np.zeros(network.node_count, complex)
        np.add.at(self._own_s, self._balance.carrier[:-1], network.admittance(self._lines).diagonal())
        self._nodes = {
            bus: {PHASES[number - 1]: node for number, node in network.bus_nodes[bus].items() if number <= len(PHASES)}
            for line in grid.watched_lines
            for bus in line.buses
        }
        # In the positive sequence alone, an unbalanced fault does draw reactive power.
        self._sees_phases = all(channel.phase != "pos" for channel in grid.site.channels)
        carriers = [self._balance.carrier[line.nodes[:, 0]] for line in self._lines]
        self._ends = [{network.node_buses[node] for node in nodes} for nodes in carriers]

    def locate(self, evidence: Evidence) -> Answer:
        imbalance = self._balance.measure(evidence.step)
        indices = fault_indices(imbalance, self._own_s)
        picked_up = indices.picked_up
        drawn_a = {
            bus: float(np.linalg.norm(imbalance.drawn_a[list(nodes.values())]))
            for bus, nodes in self._nodes.items()
            if picked_up[list(nodes.values())].any()
        }
        if not drawn_a:
            raise UnsuitableError("finds no bus with both indices above their thresholds")
        first, *others = sorted(drawn_a, key=drawn_a.__getitem__, reverse=True)
        second = next((bus for bus in others if {first, bus} in self._ends), None)
        fault_a = drawn_a[first] + (drawn_a[second] if second else 0)
        if any(drawn_a[bus] > MOST_STRAY_SHARE * fault_a for bus in others if bus != second):
            raise UnsuitableError(f"finds that buses {some([first, *others])} picked up, which no single line joins")

        if second is None:
            nodes = list(self._nodes[first].values())
            location, current_a = at_bus(self._grid, first), imbalance.drawn_a[nodes]
            fault_v, normal_v = imbalance.during_v[nodes], imbalance.before_v[nodes]
        else:
            line = line_between(self._grid, *self._lines[self._ends.index({first, second})].buses)
            ends = end_nodes(self._grid.network, line)
            ends_a = with_earth(imbalance.drawn_a)[self._balance.carrier[ends]]
            current_a = ends_a.sum(axis=0)
            fraction = float(np.vdot(current_a, ends_a[1]).real / np.vdot(current_a, current_a).real)
            location, normal_v = self._grid.topology.locate(line, fraction), with_earth(imbalance.before_v)[ends[0]]
            fault_v = np.array([1 - fraction, fraction]) @ with_earth(imbalance.during_v)[ends]
            fault_v -= fraction * (1 - fraction) * series_ohm(self._grid.network, line) @ current_a
        power_va = np.vdot(current_a, fault_v)
        doubt_va = VOLTAGE_ERROR * np.abs(normal_v) @ np.abs(current_a)
        if self._sees_phases and abs(power_va.imag) > MOST_REACTIVE_SHARE * abs(power_va.real) + doubt_va:
            raise UnsuitableError(f"finds a change at bus {first} that draws reactive power, as a load does")
        details: dict[str, JsonValue] = {
            "picked_up": list(drawn_a),
            "c_p_kvar": self._by_bus(indices.c_p / 1e3),
            "c_f_kvar2": self._by_bus(indices.c_f / 1e6),
            "threshold_kvar": self._by_bus(indices.threshold / 1e3),
        }
        return Answer(
            location, current_a=float(np.abs(current_a).max()) if self._sees_phases else None, details=details
        )

    def _by_bus(self, by_node: Floats) -> JsonValue:
        return {
            bus: {phase: float(f"{by_node[node]:.4g}") for phase, node in nodes.items()}
            for bus, nodes in self._nodes.items()
        }
