"""Kirchhoff's current law at every node of the watched lines, from a voltage measured at each."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, lil_array
from scipy.sparse.csgraph import connected_components

from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.needs import GIVE_PHASE_VALUES, require_common_clock, some
from faultlocus.algorithms.network.linear import incidence
from faultlocus.algorithms.window import Step
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element
from faultlocus.phasors import Bools, Complexes, Floats, Indices


@dataclass(frozen=True)
class Imbalance:
    """All arrays are [node], and 0 away from the watched lines."""

    drawn_a: Complexes  # the current that nothing in the model accounts for
    noise_a: Floats  # its standard deviation
    before_v: Complexes
    during_v: Complexes


class CurrentBalance:
    """A fault at fraction `d` of a line shows as `1 - d` of its current at the first bus and `d` at the second.

    Nodes that a closed switch joins count as one, and the first of them carries their sum.
    """

    def __init__(self, grid: MeteredNetwork) -> None:
        require_common_clock(grid.site)
        self._grid, self._network = grid, grid.network
        nodes = sorted({int(node) for line in grid.watched_lines for node in line.nodes.flat} - {EARTH})
        count = self._network.node_count
        switches = [line for line in grid.watched_lines if line.length_m == 0]
        groups = _groups([pair for line in switches for pair in line.nodes.T.tolist() if EARTH not in pair], count)
        # [node], and a last entry for EARTH: the node that carries its current.
        self.carrier: Indices = np.append(np.unique(groups, return_index=True)[1][groups], EARTH)
        self._joined = coo_array((np.ones(count), (self.carrier[:-1], np.arange(count))), (count, count)).tocsr()
        self._readings = self._channels_by_quantity()
        self._voltages, self._has_voltage = self._voltage_rows()
        if blind := sorted({self._network.node_buses[node] for node in nodes if not self._has_voltage[node]}):
            raise UnsuitableError(f"needs the voltage of every phase of every bus; it lacks bus {some(blind)}")

        self.unmetered_sources: list[str] = []  # their currents are the model's
        self._by_voltage = lil_array((count, count), dtype=complex)
        self._by_current = lil_array((count, len(grid.probes)), dtype=complex)
        self._follows_voltage = np.ones(count, bool)  # whether what the model misses at a node is taken for load
        self._modelled: set[tuple[str, int]] = set()  # loads and generators with no channel, at each node
        self._lines = set(grid.watched_lines)
        attached = defaultdict(list)
        for element in self._network.elements.values():
            for node in set(element.nodes.ravel().tolist()) if element.closed else ():
                attached[node].append(element)
        self._beside_sources = self._buses_fed_from_outside()
        for node in nodes:
            self._add_node(node, attached[node])
        self._rows = self._joined @ (self._by_voltage.tocsr() @ self._voltages + self._by_current.tocsr())
        devices = self._network.devices
        self._branches = incidence(devices.from_node, devices.to_node, count)
        terminals = self._branches.tocoo()
        kept = [
            (devices.element[branch], node) in self._modelled for node, branch in zip(*terminals.coords, strict=True)
        ]
        self._device_rows = self._joined @ coo_array((terminals.data * kept, terminals.coords), terminals.shape)

    def measure(self, step: Step) -> Imbalance:
        needed = np.union1d(self._rows.indices, self._voltages.indices)
        if lost := [self._grid.site.channels[c].label for c in needed if not (step.usable[c] and step.synchronised[c])]:
            raise UnsuitableError(f"needs every channel with its angle; it lacks {some(lost)}")
        before_v, during_v = np.asarray(self._voltages @ step.before), np.asarray(self._voltages @ step.during)
        # What was unexplained before is load that the model lacks, or an instrument's ratio error: both follow the sag.
        kept = np.divide(during_v, before_v, np.ones_like(before_v), where=self._follows_voltage & (before_v != 0))
        drawn_a = self._unexplained_a(step.during, during_v) - kept * self._unexplained_a(step.before, before_v)
        return Imbalance(drawn_a, np.sqrt(abs(self._rows).power(2) @ step.change_noise**2), before_v, during_v)

    def _unexplained_a(self, readings: Complexes, node_v: Complexes) -> Complexes:
        branch_v = np.asarray(self._branches.T @ node_v)
        device_a = self._network.devices.admittance_s(np.abs(branch_v)) * branch_v
        return np.asarray(-(self._rows @ readings) - self._device_rows @ device_a)

    def _add_node(self, node: int, elements: list[Element]) -> None:
        """Write down the currents that leave a node."""
        lines = [element for element in elements if element in self._lines]
        others = [element for element in elements if element not in self._lines]
        for line in lines:
            if line.length_m != 0:
                self._add_computed(line, node)
        unmetered = [element for element in others if (element.name, node) not in self._readings]
        if unmetered and all((line.name, node) in self._readings for line in lines):
            for line in lines:  # as at a feeder head: whatever else is here supplies what the lines take
                self._add_measured(line, node, -1)
            return
        for element in others:
            if element in unmetered:
                self._add_modelled(element, node)
            else:
                self._add_measured(element, node, 1)

    def _add_modelled(self, element: Element, node: int) -> None:
        is_regulated = any(r.transformer == element.name and r.known_ratio is None for r in self._network.regulators)
        if element.name in self._network.devices.element:
            self._modelled.add((element.name, node))
        elif self._has_voltage[element.nodes[element.nodes != EARTH]].all() and not is_regulated:
            self._add_computed(element, node)
        elif is_regulated or self._beside_sources.intersection(element.buses):
            raise UnsuitableError(f"needs the current of {element.name} at bus {self._network.node_buses[node]}")
        if element.name in self._source_names:
            self._follows_voltage[self.carrier[node]] = False
            if element.name not in self.unmetered_sources:
                self.unmetered_sources.append(element.name)

    def _add_computed(self, element: Element, node: int) -> None:
        nodes = element.nodes.ravel()
        for other, admittance_s in zip(nodes, element.admittance_s[nodes == node].sum(axis=0), strict=True):
            if other != EARTH:
                self._by_voltage[node, other] += admittance_s

    def _add_measured(self, element: Element, node: int, sign: int) -> None:
        channel, weight = self._readings[element.name, node]
        self._by_current[node, channel] += sign * weight

    @cached_property
    def _source_names(self) -> set[str]:
        devices = self._network.devices
        generators = {devices.element[branch] for branch in np.flatnonzero(devices.is_generator)}
        return generators | {source.element for source in self._network.sources}

    def _channels_by_quantity(self) -> dict[tuple[str | None, int], tuple[int, complex]]:
        """A channel and its factor, by element (None for a voltage) and node. `pos` counts as balanced phases."""
        readings: dict[tuple[str | None, int], tuple[int, complex]] = {}
        for channel, probe in sorted(enumerate(self._grid.probes), key=lambda pair: len(pair[1].weights)):
            if self._grid.site.channels[channel].phase not in GIVE_PHASE_VALUES:
                continue
            for node, weight in probe.weights.items():
                name = probe.element.name if probe.element else None
                readings.setdefault((name, node), (channel, 1 / (weight * len(probe.weights))))
        return readings

    def _voltage_rows(self) -> tuple[csr_array, Bools]:
        """[node, channel]: the mean of the voltages measured on the joined nodes. Also which nodes have one."""
        rows = lil_array((self._network.node_count, len(self._grid.probes)), dtype=complex)
        counts = np.zeros(self._network.node_count)
        for (element, node), (channel, weight) in self._readings.items():
            if element is None:
                rows[node, channel], counts[node] = weight, 1
        share = self._joined.T @ self._joined
        joined_counts = np.asarray(share @ counts)
        return csr_array(diags_array(1 / np.maximum(joined_counts, 1)) @ share @ rows.tocsr()), joined_counts > 0

    def _buses_fed_from_outside(self) -> set[str]:
        """The buses off the watched lines from which a source can be reached without crossing those."""
        numbers, watched = self._grid.topology.bus_numbers, {bus for line in self._lines for bus in line.buses}
        outside = [e for e in self._network.elements.values() if e.closed and watched.isdisjoint(e.buses)]
        pairs = [(numbers[element.buses[0]], numbers[bus]) for element in outside for bus in element.buses[1:]]
        groups = _groups(pairs, len(numbers))
        fed = {groups[numbers[element.buses[0]]] for element in outside if element.name in self._source_names}
        return {bus for bus, number in numbers.items() if groups[number] in fed}


def _groups(pairs: list[tuple[int, int]], size: int) -> Indices:
    """For each of `size` things, a number that it shares with all that the pairs connect it to."""
    ends = np.array(pairs, np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (size, size))
    return connected_components(graph.tocsr(), directed=False)[1].astype(np.intp)
