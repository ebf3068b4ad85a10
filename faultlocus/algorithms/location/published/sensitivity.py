"""`sensitivity`: one relay per bus, on indices from the bus's power-flow Jacobian (Jiménez Prada, 2022).

Both ends of a faulted line pick up; for a fault at a bus, only that bus does.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import JsonValue

from faultlocus.algorithms.location.base import Answer, Evidence, UnsuitableError
from faultlocus.algorithms.location.published.balance import CurrentBalance, Imbalance
from faultlocus.algorithms.location.published.needs import some
from faultlocus.algorithms.location.published.search import at_bus, line_between
from faultlocus.algorithms.network.lines import Lines, faultable_lines
from faultlocus.algorithms.network.ports import Ports
from faultlocus.events import Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, with_earth
from faultlocus.phasors import PHASES, Bools, Complexes, Floats

PICKUP_SIGMAS = 3  # of the noise in a bus's power
PICKUP_SHARE = 0.01  # of the largest index: less is left by errors in the model
MIN_RATIO = 0.01  # R/X; on lossless lines the indices would be 0
# A bus lacks part of the fault's current if it is short by this much of its noise, and this share besides.
SHORT_SIGMAS, MODEL_SHARE = 1.5, 0.05
MAX_STRAY_SHARE = 0.4  # of the fault's current, that the answer's buses may lack or have in excess
MIN_CURRENT_A = 1e-6
# A fault draws no reactive power. A load of power factor 0.95 draws 0.33 of its active power.
MAX_REACTIVE_SHARE = 0.2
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
    ratio = np.maximum(own_s.real / np.maximum(np.abs(own_s.imag), np.finfo(float).eps), MIN_RATIO)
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
        self._buses = list(dict.fromkeys(bus for line in grid.watched_lines for bus in line.buses))
        # [bus, phase]
        self._nodes = np.array([[network.bus_nodes[bus].get(n, EARTH) for n in (1, 2, 3)] for bus in self._buses])
        # In the positive sequence alone, an unbalanced fault does draw reactive power.
        self._sees_phases = all(channel.phase != "pos" for channel in grid.site.channels)
        carriers = [self._balance.carrier[line.nodes[:, 0]] for line in self._lines]
        self._ends = [{network.node_buses[node] for node in nodes} for nodes in carriers]

    def locate(self, evidence: Evidence) -> Answer:
        imbalance = self._balance.measure(evidence.step)
        indices = fault_indices(imbalance, self._own_s)
        picked_up = [
            self._buses[row] for row in np.flatnonzero(np.append(indices.picked_up, False)[self._nodes].any(1))
        ]
        if not picked_up:
            raise UnsuitableError("finds no bus with both indices above their thresholds")
        buses = self._faulted_buses(imbalance, picked_up)
        location, current_a, fault_v = (self._at_bus if len(buses) == 1 else self._on_line)(imbalance, buses)
        power_va, normal_v = np.vdot(current_a, fault_v), self._of(imbalance.before_v, buses[0])
        doubt_va = VOLTAGE_ERROR * np.abs(normal_v) @ np.abs(current_a)
        if self._sees_phases and abs(power_va.imag) > MAX_REACTIVE_SHARE * abs(power_va.real) + doubt_va:
            raise UnsuitableError(f"finds a change at bus {buses[0]} that draws reactive power, as a load does")
        details: dict[str, JsonValue] = {
            "picked_up": list(picked_up),
            "c_p_kvar": self._by_bus(indices.c_p / 1e3),
            "c_f_kvar2": self._by_bus(indices.c_f / 1e6),
            "threshold_kvar": self._by_bus(indices.threshold / 1e3),
        }
        return Answer(location, current_a=float(abs(current_a).max()) if self._sees_phases else None, details=details)

    def _faulted_buses(self, imbalance: Imbalance, picked_up: list[str]) -> list[str]:
        """One bus, or the two ends of a line."""
        drawn_a = with_earth(imbalance.drawn_a)[self._nodes]
        total_a = drawn_a.sum(axis=0)  # in this sum the voltages' noise cancels
        size_a = max(float(np.linalg.norm(total_a)), MIN_CURRENT_A)
        shares = dict(zip(self._buses, (drawn_a @ total_a.conj()).real / size_a**2, strict=True))
        first = max(picked_up, key=shares.__getitem__)
        neighbours = [bus for ends in self._ends if first in ends for bus in ends - {first}]
        # Noise can keep the second end below its threshold. The first then has less than the whole current.
        doubt = SHORT_SIGMAS * np.append(imbalance.noise_a, 0)[self._nodes[self._buses.index(first)]].max() / size_a
        if shares[first] > 1 - doubt - MODEL_SHARE:
            neighbours = [bus for bus in neighbours if bus in picked_up]
        buses = [first, *sorted(neighbours, key=shares.__getitem__)[-1:]]
        if abs(sum(shares[bus] for bus in buses) - 1) > MAX_STRAY_SHARE:
            raise UnsuitableError(f"finds no single line or bus for the buses that picked up: {some(picked_up)}")
        return buses

    def _at_bus(self, imbalance: Imbalance, buses: list[str]) -> tuple[Location, Complexes, Complexes]:
        """The fault's location, its currents and its voltages [phase]."""
        (bus,) = buses
        return at_bus(self._grid, bus), self._of(imbalance.drawn_a, bus), self._of(imbalance.during_v, bus)

    def _on_line(self, imbalance: Imbalance, buses: list[str]) -> tuple[Location, Complexes, Complexes]:
        line = line_between(self._grid, *self._lines[self._ends.index(set(buses))].buses)
        by_phase = Lines([line], self._grid.network, Ports(self._grid))
        ends = by_phase.nodes[0]
        ends_a = with_earth(imbalance.drawn_a)[self._balance.carrier[ends]]
        current_a = ends_a.sum(axis=0)
        fraction = float(np.vdot(current_a, ends_a[1]).real / max(np.vdot(current_a, current_a).real, MIN_CURRENT_A**2))
        fault_v = np.array([1 - fraction, fraction]) @ with_earth(imbalance.during_v)[ends]
        fault_v -= fraction * (1 - fraction) * by_phase.impedance_ohm[0] @ current_a
        return self._grid.topology.locate(line, fraction), current_a, fault_v

    def _of(self, by_node: Complexes, bus: str) -> Complexes:
        return np.asarray(with_earth(by_node)[self._nodes[self._buses.index(bus)]])

    def _by_bus(self, by_node: Floats) -> JsonValue:
        return {
            bus: {PHASES[phase]: float(f"{by_node[node]:.4g}") for phase, node in enumerate(nodes) if node != EARTH}
            for bus, nodes in zip(self._buses, self._nodes, strict=True)
        }
