"""The shape of a feeder, as far as it bears on where PMUs go."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from faultlocus.algorithms.network.boundary import MAX_JOINT_M
from faultlocus.errors import InputError, suggestion
from faultlocus.grid.metering import PRIMARY_KV, MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.grid.site import Measurement, Phase
from faultlocus.grid.topology import Topology

PHASES: tuple[Phase, ...] = ("A", "B", "C")


@dataclass(frozen=True)
class BlindSpot:
    """Lines that hang from one bus with no PMU behind them. A fault's distance shows there, but not its branch."""

    bus: str
    lines: tuple[Element, ...]
    ends: int

    @property
    def length_m(self) -> float:
        return sum(line.length_m or 0 for line in self.lines)


def feeder_head(network: Network) -> tuple[str, Element]:
    """The bus at which the primary lines begin, and the element there that carries all their current."""
    topology = Topology(network)
    lines = [line for line in network.lines if line.closed and (line.length_m is None or line.length_m > MAX_JOINT_M)]
    lines = [line for line in lines if network.node_base_v[line.nodes.max()] > 1000 * PRIMARY_KV] or lines
    if not lines:
        raise InputError("the model has no lines")
    bus = min((bus for line in lines for bus in line.buses), key=topology.from_source_m)
    feeding = next(iter(topology.path_to_source(bus)), network.element(network.sources[0].element))
    leaving = [line for line in lines if bus in line.buses]
    return bus, leaving[0] if len(leaving) == 1 else feeding


def phases_at(network: Network, bus: str) -> list[Phase]:
    if bus not in network.bus_nodes:
        raise InputError(f"the model has no bus {bus!r}.{suggestion(bus, network.bus_nodes)}")
    return [phase for conductor, phase in enumerate(PHASES, 1) if conductor in network.bus_nodes[bus]]


def pmu_at(network: Network, bus: str, element: Element | None = None) -> list[Measurement]:
    """A PMU on each phase of the bus's voltage and, if an element is given, of the current into that."""
    phases, station = phases_at(network, bus), f"at {bus}"[:16]
    entries = [Measurement(station=station, voltage=bus, channels={phase: f"V{phase}" for phase in phases})]
    if element:
        nodes = network.bus_nodes[bus]
        carried = {phase: f"I{phase}" for phase in phases if nodes[PHASES.index(phase) + 1] in element.nodes}
        entries.append(Measurement(station=station, current=element.name, at=bus, channels=carried))
    return entries


def longest_branches(grid: MeteredNetwork, buses: Collection[str]) -> Iterator[str]:
    """The rule of thumb: each time, that of `buses` which lies farthest from the paths to the PMUs so far."""
    topology, buses = grid.topology, list(buses)
    numbers = [topology.bus_numbers[bus] for bus in buses]
    from_source_m = np.array([topology.from_source_m(bus) for bus in buses])
    beyond_m = np.where(np.isfinite(from_source_m), from_source_m, 0)

    def cover(bus: str) -> None:
        # In a tree, this is how far each bus lies from the path between the source and `bus`.
        with np.errstate(invalid="ignore"):
            off_path_m = (topology.distances_m(bus)[numbers] + from_source_m - topology.from_source_m(bus)) / 2
        np.fmin(beyond_m, off_path_m, out=beyond_m)

    for bus in {channel.bus for channel in grid.site.channels}:
        cover(bus)
    while beyond_m.max(initial=0) > MAX_JOINT_M:
        yield (bus := buses[int(beyond_m.argmax())])
        cover(bus)


def blind_spots(grid: MeteredNetwork, pmu_buses: Iterable[str]) -> list[BlindSpot]:
    """Those that fork, the longest first. They are what falls off when all ends with no PMU are pruned."""
    network, watched = grid.network, set(grid.watched_lines)
    joints: dict[str, dict[str, list[Element]]] = {bus: {} for bus in network.bus_nodes}
    for element in network.elements.values():
        for one, other in pairwise(element.buses) if element.closed else ():
            if one != other:
                joints[other][one] = joints[one].setdefault(other, [])
                joints[one][other].append(element)
    kept = {*pmu_buses, *(network.element(source.element).buses[0] for source in network.sources)}
    hanging: dict[str, BlindSpot] = {}
    ends = [bus for bus, others in joints.items() if len(others) == 1 and bus not in kept]
    for bus in ends:
        for parent, elements in joints.pop(bus).items():
            below, beside = hanging.pop(bus, BlindSpot(bus, (), 0)), hanging.get(parent, BlindSpot(parent, (), 0))
            lines = (*(element for element in elements if element in watched), *below.lines)
            count = max(below.ends, any(line.length_m for line in lines))
            hanging[parent] = BlindSpot(parent, beside.lines + lines, beside.ends + count)
            del joints[parent][bus]
            if len(joints[parent]) == 1 and parent not in kept:
                ends.append(parent)
    return sorted((spot for spot in hanging.values() if spot.ends > 1), key=lambda spot: -spot.length_m)
