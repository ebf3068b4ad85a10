"""The branches with no PMU and no source beyond them.

The whole of a fault's current flows along such a spur, and no reading tells how far.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element
from faultlocus.phasors import Bools, Floats, Indices

NO_LINE = -1


class Spurs:
    """All arrays are [line], over `lines`."""

    def __init__(self, grid: MeteredNetwork, lines: Sequence[Element]) -> None:
        fed_from, number = _fed_from(grid), {line: n for n, line in reversed(list(enumerate(lines)))}
        feeds = {bus: element for element, fed in fed_from.items() for bus in element.buses if bus != fed}
        self.is_on_spur: Bools = np.array([line in fed_from for line in lines], bool)
        self.fed_end: Indices = np.array([line.buses.index(fed_from.get(line, line.buses[0])) for line in lines])
        self.parent: Indices = np.full(len(lines), NO_LINE)  # the next line of the spur towards the source
        for line in filter(number.__contains__, fed_from):
            above = feeds.get(fed_from[line])
            while above is not None and above not in number:
                above = feeds.get(fed_from[above])
            self.parent[number[line]] = NO_LINE if above is None else number[above]
        first = [number[line] for line in lines]  # a line with several loops comes more than once
        self.parent = self.parent[first]
        self.outwards: Indices = np.array([number[line] for line in reversed(fed_from) if line in number], np.intp)
        # [line, end]: the bus at which the PMUs see a current drawn there. For a spur it is the root.
        numbers = grid.topology.bus_numbers
        self.anchors: Indices = np.array([[numbers[bus] for bus in line.buses] for line in lines])
        roots: dict[str, str] = {}
        for element, bus in reversed(fed_from.items()):
            roots |= dict.fromkeys(element.buses, roots.get(bus, bus))
        self.anchors[self.is_on_spur] = np.reshape(
            [numbers[roots[line.buses[0]]] for line in lines if line in fed_from], (-1, 1)
        )
        ways = self._above()
        # [line]: the lines of its spur on the way to it, and last itself.
        self._paths = [np.append(path, n) for n, path in enumerate(np.split(ways.indices, ways.indptr[1:-1]))]

    def shares(self, chosen: Indices, fraction: Floats) -> tuple[Indices, Indices, Floats]:
        """How much of each line lies between the spur's root and each point: the points, the lines and the shares."""
        paths = [self._paths[line] for line in chosen.tolist()]
        counts = np.array([len(path) for path in paths])
        shares = np.ones(counts.sum())
        shares[counts.cumsum() - 1] = np.abs(fraction - self.fed_end[chosen]) * self.is_on_spur[chosen]
        return np.arange(len(chosen)).repeat(counts), np.concatenate(paths), shares

    def _above(self) -> csr_array:
        """[line, line]: 1 for each line of the spur on the way to it."""
        rows, columns = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        line, ancestor = np.arange(len(self.parent)), self.parent
        while (has_more := ancestor != NO_LINE).any():
            line, ancestor = line[has_more], ancestor[has_more]
            rows.append(line)
            columns.append(ancestor)
            ancestor = self.parent[ancestor]
        row, column = np.concatenate(rows), np.concatenate(columns)
        return coo_array((np.ones(len(row)), (row, column)), (len(self.parent),) * 2).tocsr()


def _fed_from(grid: MeteredNetwork) -> dict[Element, str]:
    """Each element of a spur with the bus that feeds it, the outermost first: dead ends are pruned one by one."""
    network = grid.network
    kept = {channel.bus for channel in grid.site.channels}
    kept |= {network.element(source.element).buses[0] for source in network.sources}
    joints: dict[str, dict[str, list[Element]]] = {bus: {} for bus in network.bus_nodes}
    for element in network.elements.values():
        for bus in set(element.buses) - {element.buses[0]} if element.closed else ():
            joints[bus].setdefault(element.buses[0], []).append(element)
            joints[element.buses[0]].setdefault(bus, []).append(element)
    fed_from, ends = dict[Element, str](), [bus for bus, others in joints.items() if len(others) == 1]
    while ends:
        if (end := ends.pop()) not in kept and len(joints[end]) == 1:
            bus, elements = joints[end].popitem()
            fed_from |= dict.fromkeys(elements, bus)
            del joints[bus][end]
            ends.append(bus)
    return fed_from
