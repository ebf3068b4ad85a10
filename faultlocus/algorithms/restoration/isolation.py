"""The smallest zone around some lines that a set of switching devices can cut out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.network.connectivity import Connectivity, Terminal
from faultlocus.grid.equipment import SwitchingDevice
from faultlocus.grid.network import Element
from faultlocus.phasors import Bools


@dataclass(frozen=True)
class Zone:
    holds: Bools  # [vertex]
    boundary: dict[SwitchingDevice, int]  # each device around it, open ones too, with the vertex beyond


def terminals_of(devices: Iterable[SwitchingDevice]) -> list[Terminal]:
    return [(device.element, device.bus) for device in devices]


def zone_around(graph: Connectivity, lines: Sequence[Element], devices: Sequence[SwitchingDevice]) -> Zone:
    faulted = [graph.element_vertex[line.name] for line in lines]
    # A fault in a switch may be on either side of its contacts.
    faulted += [graph.bus_vertex[bus] for line in lines if line.length_m == 0 and line.is_switch for bus in line.buses]
    islands = graph.islands(terminals_of(devices))
    holds = np.isin(islands, islands[faulted])
    boundary = {}
    # Of several devices at one terminal one is enough, and a protective one can break current.
    by_terminal = {(each.element, each.bus): each for each in sorted(devices, key=lambda each: each.is_protective)}
    for terminal, device in by_terminal.items():
        outside = [vertex for vertex in graph.ends(terminal) if not holds[vertex]]
        if len(outside) == 1:
            boundary[device] = outside[0]
    return Zone(holds, boundary)
