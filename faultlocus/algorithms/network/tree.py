"""The way from each searched line to its source. In a mesh it is the shortest way."""

import numpy as np

from faultlocus.algorithms.network.lines import Lines
from faultlocus.grid.topology import Topology
from faultlocus.phasors import Indices


class Tree:
    def __init__(self, topology: Topology, lines: Lines) -> None:
        self._topology, self._lines = topology, lines.elements
        self._numbers = {line: number for number, line in enumerate(lines.elements)}
        # [line]: the end that is nearer the source
        self.fed_ends: Indices = np.argmin(
            [list(map(topology.from_source_m, line.buses)) for line in self._lines], axis=1
        )

    def to_source(self, line: int) -> Indices:
        """The line itself, and then the others on the way."""
        path = self._topology.path_to_source(self._lines[line].buses[self.fed_ends[line]])
        return np.array([line, *(self._numbers[element] for element in path if element in self._numbers)])
