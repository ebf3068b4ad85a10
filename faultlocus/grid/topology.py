"""Paths and distances along a network."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from faultlocus.events import Location
from faultlocus.grid.equipment import SwitchingDevice
from faultlocus.grid.network import Element, Network
from faultlocus.phasors import Floats

JOINT_M = 1e-6  # the length of a switch or transformer: a graph edge cannot be 0


class Topology:
    """The buses and the closed elements that join them."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses = list(network.bus_nodes)
        self.bus_numbers = {bus: number for number, bus in enumerate(self.buses)}
        self.main_source_bus = network.element(network.sources[0].element).buses[0]
        self._joints: dict[frozenset[int], Element] = {}
        for element in network.elements.values():
            for one, other in pairwise(element.buses):
                if element.closed and one != other:
                    self._joints[frozenset((self.bus_numbers[one], self.bus_numbers[other]))] = element
        ends = np.array([sorted(pair) for pair in self._joints], np.int32).reshape(-1, 2)
        lengths_m = [element.length_m or JOINT_M for element in self._joints.values()]
        self._graph = coo_array((lengths_m, (ends[:, 0], ends[:, 1])), (len(self.buses),) * 2).tocsr()
        self._from_source_m, self._parents = np.full(len(self.buses), np.inf), np.full(len(self.buses), -1)
        # Each island counts from the first source in it.
        for source in (network.element(source.element) for source in network.sources):
            if np.isinf(self._from_source_m[root := self.bus_numbers[source.buses[0]]]):
                distances_m, parents = dijkstra(self._graph, directed=False, indices=[root], return_predecessors=True)
                self._from_source_m = np.minimum(self._from_source_m, distances_m[0])
                self._parents = np.maximum(self._parents, parents[0])

    def distances_m(self, bus: str) -> Floats:
        """From `bus` to each of `buses`; infinite where no path leads."""
        return np.asarray(dijkstra(self._graph, directed=False, indices=[self.bus_numbers[bus]])[0])

    def from_source_m(self, bus: str) -> float:
        return float(self._from_source_m[self.bus_numbers[bus]])

    def path_to_source(self, bus: str) -> list[Element]:
        """The elements on the shortest way from `bus` to its source, nearest first."""
        path, here = [], self.bus_numbers[bus]
        while (parent := int(self._parents[here])) >= 0:
            path.append(self._joints[frozenset((here, parent))])
            here = parent
        return path

    @cached_property
    def is_radial(self) -> bool:
        reached = np.isfinite(self._from_source_m)
        return sum(all(reached[bus] for bus in pair) for pair in self._joints) == int((self._parents >= 0).sum())

    def upstream_devices(self, line: Element, fraction: float) -> list[SwitchingDevice]:
        """The switching devices between a point on a line and its source, nearest first."""
        fed_end = int(np.argmin(self._via_ends_m(line, fraction)))
        # A device at the far end of the line itself is beyond the point, unless the line is only a switch.
        devices = [each for each in self.network.devices_on(line) if each.terminal == fed_end or line.length_m == 0]
        for element in self.path_to_source(line.buses[fed_end]):
            devices += sorted(self.network.devices_on(element), key=lambda each: -self.from_source_m(each.bus))
        return devices

    def _via_ends_m(self, line: Element, fraction: float) -> list[float]:
        """From the source to a point on a line, by way of each of its ends."""
        along_m = [share * (line.length_m or 0) for share in (fraction, 1 - fraction)]
        if line.open_end is not None:
            along_m[line.open_end] = np.inf
        return [self.from_source_m(bus) + metres for bus, metres in zip(line.buses, along_m, strict=True)]

    def is_energised(self, line: Element) -> bool:
        return (line.closed or line.open_end is not None) and bool(np.isfinite(min(self._via_ends_m(line, 0))))

    def locate(self, line: Element, fraction: float, bus: str | None = None) -> Location:
        """The record of a point on a line."""
        fraction = min(max(fraction, 0.0), 1.0)
        distance_m = from_source_m = None
        if line.length_m is not None:
            distance_m = round(fraction * line.length_m, 3)
            shortest_m = min(self._via_ends_m(line, fraction))
            from_source_m = round(shortest_m, 1) if np.isfinite(shortest_m) else None
        return Location(
            element=line.name,
            from_bus=line.buses[0],
            to_bus=line.buses[1],
            fraction=round(fraction, 6),
            distance_m=distance_m,
            from_source_m=from_source_m,
            bus=bus,
            upstream_device=next((device.element for device in self.upstream_devices(line, fraction)), None),
        )

    def apart_m(self, one: tuple[str, float], other: tuple[str, float]) -> float:
        """Along the network between two points, each a line's name and a fraction."""
        first, second = self.network.element(one[0]), self.network.element(other[0])
        if first is second:
            return abs(one[1] - other[1]) * (first.length_m or 0)
        far_ends = [self.bus_numbers[bus] for bus in second.buses]
        between_m = np.array([self.distances_m(bus)[far_ends] for bus in first.buses])
        first_m = np.array([one[1], 1 - one[1]]) * (first.length_m or 0)
        second_m = np.array([other[1], 1 - other[1]]) * (second.length_m or 0)
        return float((between_m + first_m[:, None] + second_m).min())
