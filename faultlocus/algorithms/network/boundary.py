"""Where the watched network meets what lies outside it.

Nothing need be known of what lies behind a measured current, so there the current is left free.
That is why a wrong source impedance, a neighbouring feeder or an inverter's control does no harm.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from faultlocus.algorithms.network.solution import Flow
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.model_report import searched_lines
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.phasors import Bools, Complexes, Indices

MAX_JOINT_M = 3  # a line this short is a link within a substation


@dataclass(frozen=True, eq=False)
class BoundaryInjection:
    """A pattern of currents whose complex amount is uncertain.

    The unit of a `source` or a `busbar` is what moves its voltage by 1 pu. That of a `branch` is 1 A.
    """

    kind: Literal["source", "busbar", "branch"]
    element: str
    ports: Indices
    unit_a: Complexes
    channels: tuple[int, ...]  # the currents that measure it; none, if it is not cut off by CTs
    is_generation: bool = False  # behind it are generators and no loads

    def is_measured(self, usable: Bools) -> bool:
        return bool(self.channels) and all(usable[channel] for channel in self.channels)


class Zones:
    """The parts into which the CTs cut the network."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid, self._cuts = grid, _whole_cuts(grid)
        self._zone = parts(grid.network, self._cuts)
        real_lines = [line for line in grid.watched_lines if line.length_m is None or line.length_m > MAX_JOINT_M]
        self._watched = {self._zone[line] for line in real_lines or grid.watched_lines}

    def searched_lines(self) -> list[Element]:
        """All but the links within a substation that the CTs cut off. A line open at one end is in no zone."""
        return [line for line in searched_lines(self._grid) if line not in self._zone or self.is_watched(line)]

    def is_watched(self, line: Element) -> bool:
        return self._zone[line] in self._watched

    def injections(self, flow: Flow) -> Iterator[BoundaryInjection]:
        network, ports = self._grid.network, flow.circuit.ports
        devices, supplying = network.devices, set()
        zones = np.array([self._zone.get(network.element(name), -1) for name in devices.element])
        generating = set(zones[devices.is_generator]) - set(zones[~devices.is_generator])
        for source in network.sources:
            element = network.element(source.element)
            if element.closed:
                supplying.add(self._zone[element])
                around = self._channels_around(self._zone[element])
                for conductor, emf_v in enumerate(source.emf_v):
                    unit_a = -element.admittance_s[:, conductor] * emf_v
                    yield BoundaryInjection("source", element.name, ports.of(element).ravel(), unit_a, around)
        for bus in dict.fromkeys(bus for _, bus in self._cuts if self._zone[bus] in supplying - self._watched):
            nodes = np.array(list(network.bus_nodes[bus].values()))
            for unit_a in np.linalg.inv(flow.impedances_ohm(nodes[None])[0]).T * network.node_base_v[nodes[0]]:
                yield BoundaryInjection("busbar", bus, nodes, unit_a, self._channels_around(self._zone[bus]))
        for (element, _), channels in self._cuts.items():
            if self._zone[element] not in supplying | self._watched:
                for channel in channels:
                    weights = self._grid.probes[channel].weights
                    unit_a = np.conj(list(weights.values())) * len(weights)
                    metered = np.array([ports.at(element.name, node) for node in weights])
                    yield BoundaryInjection(
                        "branch", element.name, metered, unit_a, (channel,), self._zone[element] in generating
                    )

    def _channels_around(self, zone: int) -> tuple[int, ...]:
        if zone in self._watched:
            return ()
        return tuple(
            channel
            for cut, channels in self._cuts.items()
            if zone in (self._zone[cut[0]], self._zone[cut[1]])
            for channel in channels
        )


def parts(network: Network, cuts: Container[tuple[Element, str]]) -> dict[str | Element, int]:
    """For each bus and closed element, the number of its part once these elements are cut from these buses."""
    closed = [element for element in network.elements.values() if element.closed]
    vertices: list[str | Element] = [*network.bus_nodes, *closed]
    number = {vertex: n for n, vertex in enumerate(vertices)}
    joints = [(number[each], number[bus]) for each in closed for bus in each.buses if (each, bus) not in cuts]
    ends = np.array(joints, np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (len(vertices),) * 2)
    return dict(zip(vertices, connected_components(graph, directed=False)[1].tolist(), strict=True))


def _whole_cuts(grid: MeteredNetwork) -> dict[tuple[Element, str], list[int]]:
    """The terminals at which every phase's current is measured, with their channels."""
    network, measured = grid.network, dict[tuple[Element, str], list[int]]()
    for number, (channel, probe) in enumerate(zip(grid.site.channels, grid.probes, strict=True)):
        if probe.element and probe.element.closed:
            measured.setdefault((probe.element, channel.bus), []).append(number)

    def is_whole(element: Element, bus: str, channels: list[int]) -> bool:
        nodes = element.nodes[element.buses.index(bus)].tolist()
        phases = {node for node in nodes if node != EARTH and network.node_conductors[node] <= 3}
        direct = [channel for channel in channels if grid.site.channels[channel].phase != "residual"]
        unmeasured = phases - {node for channel in direct for node in grid.probes[channel].weights}
        return len(unmeasured) <= (len(direct) < len(channels))  # a residual CT stands in for one phase

    return {cut: channels for cut, channels in measured.items() if is_whole(*cut, channels)}
