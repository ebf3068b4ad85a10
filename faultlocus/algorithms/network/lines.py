"""The lines on which a fault is sought, as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.network.ports import Ports
from faultlocus.algorithms.network.stamps import by_size
from faultlocus.algorithms.unsuitable import UnsuitableError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import Bools, Complexes, Floats, Indices

MIN_EXPOSURE_M = 1.0  # a switch has no length, yet it can fail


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
    def __init__(self, elements: Sequence[Element], network: Network, ports: Ports) -> None:
        self.elements = tuple(elements)
        self.groups = tuple(_groups(elements, ports))
        self.ports: Indices = np.full((len(elements), 2, 3), EARTH)  # [line, end, phase]
        self._carries: list[Bools] = []
        for group in self.groups:
            nodes = group.nodes[:, 0]
            # [line, conductor, phase]: 1 where the conductor carries the phase.
            carries = (network.node_conductors[nodes, None] == [1, 2, 3]) & (nodes != EARTH)[..., None]
            self.ports[group.positions] = np.where(carries.any(axis=1)[:, None], group.ports @ carries, EARTH)
            self._carries.append(carries)
        self.impedance_ohm = self.by_phase([group.series_ohm for group in self.groups])
        self.nodes: Indices = ports.node[self.ports]
        self.has_phase: Bools = self.ports[:, 0] != EARTH
        # Faults are taken to fall evenly along the lines.
        self.exposure_m: Floats = np.array([max(line.length_m or 0, MIN_EXPOSURE_M) for line in elements])

    def __len__(self) -> int:
        return len(self.elements)

    def by_phase(self, by_conductor: Sequence[Complexes]) -> Complexes:
        """[line, phase, phase], from a matrix [line, conductor, conductor] for each group."""
        matrices = np.zeros((len(self), 3, 3), complex)
        for group, carries, matrix in zip(self.groups, self._carries, by_conductor, strict=True):
            matrices[group.positions] = carries.mT @ matrix @ carries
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
