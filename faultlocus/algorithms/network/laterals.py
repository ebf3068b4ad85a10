"""Single-phase laterals that may hang on another phase than the model says."""

from copy import copy

import numpy as np

from faultlocus.algorithms.network.lines import Lines
from faultlocus.algorithms.network.spurs import NO_LINE, Spurs
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH
from faultlocus.phasors import Bools, Complexes, Indices


class Laterals:
    """Those with no PMU on them. All arrays are [line]."""

    def __init__(self, grid: MeteredNetwork, lines: Lines, spurs: Spurs) -> None:
        self._lines, is_single = lines, spurs.is_on_spur & (lines.has_phase.sum(axis=1) == 1)
        self.own_ohm: Complexes = np.trace(lines.impedance_ohm, axis1=1, axis2=2) * is_single
        self.first: Indices = np.full(len(lines), NO_LINE)  # the first line of its lateral
        self.root_nodes: Indices = np.full((len(lines), 3), EARTH)  # [line, phase]: where the lateral is tapped
        self.to_ends_ohm: Complexes = np.zeros((len(lines), 2), complex)  # [line, end]: from there
        base_v = grid.network.node_base_v[lines.nodes[:, 0].max(axis=1)]
        for line in spurs.outwards[is_single[spurs.outwards]]:
            parent, fed_end = spurs.parent[line], spurs.fed_end[line]
            # A regulator on the way changes little, but a transformer begins a new lateral.
            if parent != NO_LINE and is_single[parent] and np.isclose(base_v[parent], base_v[line], rtol=0.05):
                self.first[line], self.root_nodes[line] = self.first[parent], self.root_nodes[parent]
                self.to_ends_ohm[line] = self.to_ends_ohm[parent, 1 - spurs.fed_end[parent]]
            else:
                nodes = grid.network.bus_nodes[lines.elements[line].buses[fed_end]]
                self.first[line], self.root_nodes[line] = line, [nodes.get(phase, EARTH) for phase in (1, 2, 3)]
            self.to_ends_ohm[line, 1 - fed_end] += self.own_ohm[line]
        self._on_phase = [self._moved_to(phase) for phase in range(3)]

    def with_modes(self, modes: Complexes) -> tuple[Lines, Bools]:
        """The lines on which a fault of these modes [mode, phase] is sought, and those that were moved to its phase.

        A moved line has both its ends at its lateral's root, behind `to_ends_ohm`.
        """
        phases = np.flatnonzero(modes.any(axis=0))
        return self._on_phase[phases[0]] if len(phases) == 1 else (self._lines, np.zeros(len(self._lines), bool))

    def _moved_to(self, phase: int) -> tuple[Lines, Bools]:
        lines, is_moved = copy(self._lines), ~self._lines.has_phase[:, phase] & (self.root_nodes[:, phase] != EARTH)
        lines.ports, lines.nodes, lines.has_phase = lines.ports.copy(), lines.nodes.copy(), lines.has_phase.copy()
        lines.ports[is_moved, :, phase] = lines.nodes[is_moved, :, phase] = self.root_nodes[is_moved, phase, None]
        lines.has_phase[is_moved, phase] = True
        return lines, is_moved
