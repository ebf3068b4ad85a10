"""The solved circuit's elements and nodes, copied out of OpenDSS so that switches and ammeters can be put in."""

from dataclasses import dataclass

import numpy as np

from faultlocus.phasors import Complexes, Indices
from faultlocus.simulators.circuit import GENERATOR_KINDS, Circuit
from faultlocus.simulators.sensors import Sensor

EARTH = 0  # as OpenDSS numbers nodes
PASSIVE_KINDS = ("line", "transformer", "autotrans", "capacitor", "reactor", "vsource")
DEVICE_KINDS = ("load", *GENERATOR_KINDS)


@dataclass(frozen=True, eq=False)
class Part:
    """One element. Arrays are [terminal, conductor]."""

    name: str  # lower case
    nodes: Indices
    bus_nodes: Indices  # `nodes` before any conductor was detached
    currents_a: Complexes  # into the element, before the fault
    admittance_s: Complexes  # primitive, over `nodes.ravel()`

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


class Wiring:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._numbers = {name.lower(): number for number, name in enumerate(circuit.dss.YNodeOrder, 1)}
        # [node], before the fault
        self.voltages_v: list[complex] = [0j, *np.asarray(circuit.dss.YNodeVarray).view(complex).tolist()]
        self.parts: dict[str, Part] = {}
        self.ammeters: list[tuple[int, int]] = []  # each joins two nodes
        for name in map(str.lower, circuit.dss.AllElementNames):
            if name.partition(".")[0] in PASSIVE_KINDS + DEVICE_KINDS and (element := circuit.element(name)).Enabled:
                nodes = np.asarray(element.NodeRef, np.intp).reshape(element.NumTerminals, -1)
                admittance_s = np.asarray(element.Yprim).view(complex).reshape(nodes.size, nodes.size)
                self.parts[name] = Part(name, nodes, nodes.copy(), circuit.currents(name), admittance_s)

    def node(self, bus: str, conductor: int) -> int:
        return self._numbers.get(f"{bus}.{conductor}", EARTH)

    def new_node(self, voltage_v: complex = 0) -> int:
        self.voltages_v.append(voltage_v)
        return len(self.voltages_v) - 1

    def part_at(self, element: str, bus: str) -> Part | None:
        """What carries a model element's current at `bus`, if it is in service."""
        return self.parts.get(self.circuit.stand_ins.get((element.lower(), bus), element).lower())

    def detach(self, part: Part, terminal: int, position: int) -> tuple[int, int]:
        """Take one conductor of an element off its node. Returns that node, and the conductor's new one."""
        old = int(part.nodes[terminal, position])
        new = part.nodes[terminal, position] = self.new_node(self.voltages_v[old])
        return old, new

    def put_ammeters(self, sensor: Sensor) -> range:
        """Returns the numbers of the ammeters whose sum a CT reads."""
        assert sensor.element is not None
        first, node = len(self.ammeters), self.node(sensor.bus, sensor.conductor)
        if node != EARTH and (part := self.part_at(sensor.element, sensor.bus)):
            self.ammeters += [self.detach(part, *place) for place in np.argwhere(part.bus_nodes == node).tolist()]
        return range(first, len(self.ammeters))
