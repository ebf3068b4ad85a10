"""The baseline: what a relay at the feeder head reports, by the reactance method or by Takagi's.

A relay gives a distance, which on a branched feeder fits several places. Here it is told the right branch.
"""

import numpy as np

from faultlocus.algorithms.location.base import Evidence
from faultlocus.algorithms.network.lines import Lines
from faultlocus.algorithms.network.ports import Ports
from faultlocus.events import Location
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element
from faultlocus.phasors import PHASES, Complexes

ONE_ENDED = ("reactance", "Takagi")


def route_through(grid: MeteredNetwork, line: Element, phases: list[int]) -> list[Element]:
    """The lines from the source, through `line`, to the furthest end beyond it that has these phases."""
    topology = grid.topology
    near = min(line.buses, key=topology.from_source_m)
    ways = [topology.path_to_source(bus)[::-1] for bus in sorted(topology.buses, key=topology.from_source_m)]
    way = [*topology.path_to_source(near)[::-1], line]
    for longer in ways:
        if line in longer and all(
            (Lines([each], grid.network, Ports(grid)).nodes[0, 0, phases] != EARTH).all()
            for each in longer
            if each.kind == "line"
        ):
            way = longer
    return [each for each in way if each.kind == "line" and each.length_m]


def at_head(grid: MeteredNetwork, readings: Complexes) -> tuple[Complexes, Complexes]:
    """[phase]: the voltage and the current into the feeder, at the site's first measured current."""
    head = next(channel for channel in grid.site.channels if channel.is_current)
    voltage_v, current_a = np.zeros((2, len(PHASES)), complex)
    for channel, reading in zip(grid.site.channels, readings, strict=True):
        if channel.bus == head.bus and channel.element in (None, head.element):
            (current_a if channel.is_current else voltage_v)[PHASES.index(channel.phase)] = reading
    return voltage_v, -current_a if head.element.lower().startswith("vsource.") else current_a


def one_ended_location(method: str, grid: MeteredNetwork, evidence: Evidence, faulted: Element) -> Location:
    """The point of the route at which the fault loop's voltage is in phase with the polarising current."""
    phases = [PHASES.index(phase) for phase in evidence.fault_type.removesuffix("G")]
    loop = np.zeros(len(PHASES))
    loop[phases[:2]] = (1, -1)[: len(phases)]
    voltage_v, current_a = at_head(grid, evidence.step.during)
    route = route_through(grid, faulted, phases)
    impedances_ohm = list(Lines(route, grid.network, Ports(grid)).impedance_ohm)
    if method == "Takagi":
        polarising_a = loop @ at_head(grid, evidence.step.change)[1]
    else:  # the loop's current with residual compensation, set for the first line
        first_ohm = impedances_ohm[0]
        polarising_a = loop @ first_ohm @ current_a / (first_ohm[0, 0] - first_ohm[0, 1])
    remaining = (loop @ voltage_v / polarising_a).imag
    for line, impedance_ohm in zip(route, impedances_ohm, strict=True):
        whole = (loop @ impedance_ohm @ current_a / polarising_a).imag
        if (fraction := remaining / whole) <= 1 or line is route[-1]:
            break
        remaining -= whole
    runs_outwards = grid.topology.from_source_m(line.buses[0]) <= grid.topology.from_source_m(line.buses[1])
    return grid.topology.locate(line, fraction if runs_outwards else 1 - fraction)
