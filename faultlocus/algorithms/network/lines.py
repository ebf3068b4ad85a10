"""The lines on which a fault is sought, as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.network.ports import Ports
from faultlocus.algorithms.network.stamps import by_size
from faultlocus.algorithms.unsuitable import UnsuitableError
from faultlocus.grid.conductors import NEUTRAL, loops, node_phases
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import Bools, Complexes, Floats, Indices

MIN_EXPOSURE_M = 1.0  # a switch has no length, yet it can fail
USUAL_SELF_OHM_PER_M = 0.0008  # stands for the length of a line that has none


@dataclass(frozen=True)
class LineGroup:
    """Lines with the same number of conductors."""

    positions: Indices  # [line]
    ports: Indices  # [line, end, conductor]
    nodes: Indices
    series_s: Complexes  # [line, conductor, conductor]
    series_ohm: Complexes
    shunt_s: Complexes  # at each end

    @property
    def earth_return_ohm(self) -> Complexes:
        """The part of `series_ohm` that the conductors share. A lone conductor's is taken to be a third."""
        count = self.series_ohm.shape[1]
        mutual_ohm = self.series_ohm.sum(axis=(1, 2)) - np.trace(self.series_ohm, axis1=1, axis2=2)
        shared_ohm = mutual_ohm / (count * (count - 1)) if count > 1 else self.series_ohm[:, 0, 0] / 3
        return np.asarray(shared_ohm[:, None, None] * np.ones((count, count)))


class Lines:
    """With `every_loop`, a line comes again after the last one for each further circuit, and for its neutral."""

    def __init__(self, elements: Sequence[Element], network: Network, ports: Ports, every_loop: bool = False) -> None:
        self.groups, phases = tuple(_groups(elements, ports)), node_phases(network)
        by_line = [loops(line, phases)[: None if every_loop else 1] for line in elements]
        entries = [(position, its[0]) for position, its in enumerate(by_line)]
        entries += [(position, loop) for position, its in enumerate(by_line) for loop in its[1:]]
        self.owners: Indices = np.array([position for position, _ in entries], np.intp)  # the line's first position
        self.elements = tuple(elements[position] for position in self.owners)
        self.ports: Indices = np.full((len(entries), 2, 3), EARTH)  # [line, end, phase]
        for entry, (line, (_, loop)) in enumerate(zip(self.elements, entries, strict=True)):
            ends = ports.of(line) if loop.neutral is None else network.neutral_nodes[line.name]
            self.ports[entry][:, loop.phases[loop.phases != NEUTRAL]] = ends[:, loop.phases != NEUTRAL]
        # For each group: its entries, their places in the group, and [entry, conductor, phase].
        self._incidences = [
            (its, np.searchsorted(group.positions, self.owners[its]), np.array([entries[n][1].incidence for n in its]))
            for group in self.groups
            for its in [np.flatnonzero(np.isin(self.owners, group.positions))]
        ]
        self.impedance_ohm = self.by_phase([group.series_ohm for group in self.groups])
        self.nodes: Indices = ports.node[self.ports]
        self.has_phase: Bools = self.ports[:, 0] != EARTH
        # Faults are taken to fall evenly along the lines.
        by_impedance_m = np.abs(self.impedance_ohm).max(axis=(1, 2), initial=0) / USUAL_SELF_OHM_PER_M
        lengths_m = np.array([line.length_m for line in self.elements], float)
        lengths_m = np.where(np.isnan(lengths_m), by_impedance_m, lengths_m).clip(min=MIN_EXPOSURE_M)
        self.exposure_m: Floats = lengths_m / np.bincount(self.owners)[self.owners]

    def __len__(self) -> int:
        return len(self.elements)

    def by_phase(self, by_conductor: Sequence[Complexes]) -> Complexes:
        """[line, phase, phase], from a matrix [line, conductor, conductor] for each group."""
        matrices = np.zeros((len(self), 3, 3), complex)
        for (entries, places, incidence), matrix in zip(self._incidences, by_conductor, strict=True):
            matrices[entries] = incidence.mT @ matrix[places] @ incidence
        return matrices

    def can_draw(self, modes: Complexes) -> Bools:
        """Whether each line has every phase of `modes` [mode, phase]."""
        return np.asarray(self.has_phase[:, modes.any(axis=0)].all(axis=1))


def faultable_lines(grid: MeteredNetwork) -> list[Element]:
    """The watched lines that are not mere switches."""
    lines = [line for line in grid.watched_lines if line.length_m != 0]
    if not lines:
        raise UnsuitableError("needs a network with lines")
    return lines


def _groups(elements: Sequence[Element], ports: Ports) -> Iterator[LineGroup]:
    for positions, group in by_size(elements):
        nodes = np.array([line.nodes for line in group])
        admittance_s, count = np.array([line.admittance_s for line in group]), nodes.shape[2]
        series_s = -admittance_s[:, :count, count:]
        shunt_s = admittance_s[:, :count, :count] - series_s
        line_ports = np.array([ports.of(line) for line in group])
        yield LineGroup(positions, line_ports, nodes, series_s, np.asarray(np.linalg.inv(series_s), complex), shunt_s)
