"""Changes in the network that look like a fault in it, and are none."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from functools import partial

import numpy as np

from faultlocus.errors import InputError
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.faults import Fault
from faultlocus.simulators.happening import Action, Happening
from faultlocus.simulators.truth import Truth

NEIGHBOURS_LINE = "phases=3 r1=0.25 x1=0.4 r0=0.55 x0=1.35 c1=0 c0=0 units=km"
# An induction motor started direct on line: the share of its run-up, its current per unit, and its power factor.
RUN_UP = ((0, 6.2, 0.2), (0.5, 5.7, 0.26), (0.75, 5, 0.36), (0.9, 3.4, 0.65), (1, 1, 0.87))


@dataclass(frozen=True, kw_only=True)
class NeighbourFault(Fault):
    """A fault `distance_m` along another feeder, which the model lacks, from the busbar `place`."""

    kind = "external"
    cause = "fault on a neighbouring feeder"

    distance_m: float = 2000

    def prepare(self, bench: Bench) -> None:
        circuit = bench.circuit
        bus = circuit.add_bus(like=self.place.lower())
        bench.cuts.setdefault(self.place, {})[self.distance_m] = bus
        length = f"length={self.distance_m / 1000!r} basefreq={circuit.network.nominal_hz}"
        circuit.command(f"New Line.{bus} bus1={self.place} bus2={bus} {NEIGHBOURS_LINE} {length}")

    def bus(self, bench: Bench) -> str:
        return bench.cuts[self.place][self.distance_m]

    def truths(self, bench: Bench, start: datetime) -> Iterator[Truth]:
        return Happening.truths(self, bench, start)


@dataclass(frozen=True)
class MotorStart(Happening):
    """A three-phase motor of `kva` runs up at `bus`."""

    kind = "switching"
    cause = "motor start"

    bus: str
    kva: float = 300
    _: KW_ONLY
    run_up_s: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.kva > 0 and self.run_up_s > 0, "its power and its run-up must be above 0")

    @property
    def end_s(self) -> float:
        return self.at_s + (self.duration_s or self.run_up_s)

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        circuit, nodes = bench.circuit, bench.grid.network.bus_nodes.get(self.bus.lower(), {})
        if not nodes.keys() >= {1, 2, 3}:
            raise InputError(f"the model has no three-phase bus {self.bus!r}")
        name, kv = circuit.new_name(), math.sqrt(3) * bench.grid.network.node_base_v[nodes[1]] / 1000
        circuit.command(f"New Load.{name} bus1={self.bus} conn=delta kv={kv} model=2 kw=0 kvar=0")

        def draw(share: float, current_pu: float, power_factor: float) -> None:
            angle_rad = math.acos(power_factor)
            circuit.set_load_powers({name: self.kva * current_pu * complex(power_factor, math.sin(angle_rad))})
            bench.glides = share > 0
            bench.offset_decay_s = 0 if share else math.tan(angle_rad) / (2 * math.pi * bench.carrier.frequency_hz)

        for point in RUN_UP:
            if point[0] * self.run_up_s < (self.duration_s or math.inf):
                yield self.at_s + point[0] * self.run_up_s, partial(draw, *point)
        if self.duration_s:
            yield self.end_s, partial(circuit.set_load_powers, {name: 0j})
