"""Faults, and the protection that clears them."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import accumulate
from typing import ClassVar, Self, cast, get_args

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.events import FaultType, Kind, Location, Stage
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Element, Network
from faultlocus.phasors import PHASES
from faultlocus.simulators.bench import MIN_RESISTANCE_OHM, Bench, Short
from faultlocus.simulators.happening import Action, Happening
from faultlocus.simulators.laterals import source_terminal
from faultlocus.simulators.transient.gaps import Gap
from faultlocus.simulators.transient.wiring import EARTH, Wiring
from faultlocus.simulators.truth import Truth
from faultlocus.simulators.waveforms import Wander

FAULT_TYPES: tuple[FaultType, ...] = get_args(FaultType)
ARC_BAND_HZ = (1, 30)


@dataclass(frozen=True)
class Placed(Happening):
    """Something that happens at `fraction` of the line `place` (`Line.l55`), or at the bus `place`."""

    place: str
    fraction: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(0 <= self.fraction <= 1, "the fraction must be from 0 to 1")

    def line(self, network: Network) -> Element | None:
        """The faulted line, or None for a fault at a bus."""
        if self.place.lower().startswith("line."):
            return network.element(self.place)
        if self.place.lower() not in network.bus_nodes:
            names = [*network.bus_nodes, *(line.name for line in network.lines)]
            raise InputError(f"the model has no bus {self.place!r}.{suggestion(self.place, names)}")
        return None

    def check(self, network: Network) -> None:
        self.line(network)

    def location(self, grid: MeteredNetwork) -> Location | None:
        if line := self.line(grid.network):
            return grid.topology.locate(line, self.fraction)
        bus = self.place.lower()
        touching = [line for line in grid.network.lines if line.closed and bus in line.buses]
        feeding = max(touching, key=lambda line: line.buses.index(bus), default=None)
        return grid.topology.locate(feeding, feeding.buses.index(bus), bus) if feeding else None

    def bus(self, bench: Bench) -> str:
        """Its bus in the circuit, in which its line has been cut."""
        line = self.line(bench.grid.network)
        return bench.cuts[line.name][self.fraction] if line else self.place.lower()

    def true_phases(self, bench: Bench, phases: str) -> str:
        """What the model's phases here really are. They differ on a lateral that hangs on another phase."""
        line, topology = self.line(bench.grid.network), bench.grid.topology
        above = [line, *topology.path_to_source(line.buses[0])] if line else topology.path_to_source(self.place.lower())
        moved = [bench.errors.phases[each.name.lower()] for each in above if each.name.lower() in bench.errors.phases]
        return moved[0] + phases[1:] if moved else phases


@dataclass(frozen=True)
class Fault(Placed):
    """A short circuit.

    It goes out by itself after `duration_s`, or `breaker` or `fuse` then opens. Where it is stepped through time,
    each current then flows on until it passes zero. The breaker recloses after each of
    `dead_times_s`, on to the fault each time but the last, and then too if the fault is `permanent`.
    """

    kind: ClassVar[Kind] = "fault"
    cause = "fault"

    fault_type: FaultType = "AG"
    resistance_ohm: float = 1.0  # from each faulted phase to their star point
    _: KW_ONLY
    duration_s: float | None = 0.1
    becomes: tuple[tuple[float, FaultType], ...] = ()  # seconds after inception, and the type from then on
    arcing: float = 0  # standard deviation of its conductance over time, as a share
    breaker: str | None = None
    dead_times_s: tuple[float, ...] = ()
    permanent: bool = False
    inrush: float = 0  # on reclosing, times the power of the loads that return
    arc_v: float = 0  # in each faulted phase, a square wave that opposes the current
    fuse: str | None = None  # a line, whose faulted phases open for good
    point_on_wave_deg: float | None = None  # it waits for this angle after a zero of its voltage; 90 is the crest
    restrike_pu: float = 0  # if not 0, it goes out at current zeros, and restrikes at this share of the normal crest

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.arc_v >= 0 and self.restrike_pu >= 0, "its voltages cannot be negative")
        self.require(not (self.fuse and self.breaker), "give either a breaker or a fuse")
        self.require(self.duration_s is not None or not (self.fuse or self.restrike_pu), "it needs a duration")
        self.require(self.resistance_ohm >= 0, "the resistance cannot be negative")
        self.require(self.breaker is None or self.duration_s is not None, "a breaker needs a duration to open after")
        self.require(self.breaker is not None or not self.dead_times_s, "reclosing needs a breaker")
        self.require(all(0 < dead_s < np.inf for dead_s in self.dead_times_s), "dead times must be above 0")
        times_s = [0, *(after_s for after_s, _ in self.becomes), self.duration_s or np.inf]
        self.require(bool(np.all(np.diff(times_s) > 0)), "it must evolve in order, and before it ends")

    @property
    def end_s(self) -> float:
        if self.duration_s is None:
            return self.at_s + (self.becomes[-1][0] if self.becomes else 0)
        return max(self._closings_s[-1], self._shots_s[-1] + self.duration_s)

    @property
    def can_be_joined(self) -> bool:
        return not (self.arc_v or self.fuse or self.restrike_pu)

    @property
    def can_be_stepped(self) -> bool:
        return not (self.arcing or self.inrush)

    def check(self, network: Network) -> None:
        line = self.line(network)
        possible = fault_types_of(network, line or self.place.lower())
        for fault_type in (self.fault_type, *(later for _, later in self.becomes)):
            if fault_type not in possible:
                raise InputError(f"{self.place} can have no {fault_type} fault, only {', '.join(possible) or 'none'}.")

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        bus = self.bus(bench)
        bench.watch(bus)
        arc = (Wander.within(ARC_BAND_HZ, rng), self.arcing) if self.arcing else None
        breaker = bench.grid.network.element(self.breaker) if self.breaker else None
        for shot_s in self._shots_s:
            stages = self._stages(shot_s)
            ends_s = [start_s for start_s, _ in stages[1:]] + [self.duration_s and shot_s + self.duration_s]
            for (start_s, fault_type), end_s in zip(stages, ends_s, strict=True):
                short = bench.planned[self, start_s] = Short(bus, fault_type, self.resistance_ohm, arc)
                yield start_s, partial(bench.apply, short)
                if end_s is not None:
                    yield end_s, partial(bench.remove, short)
            if breaker and self.duration_s:
                yield shot_s + self.duration_s, partial(bench.circuit.switch, breaker, closed=False)
        for closing_s in self._closings_s[1:]:
            assert breaker is not None
            yield closing_s, partial(bench.energise, breaker, closing_s, self.inrush)

    def timed(self, bench: Bench) -> Self:
        if self.point_on_wave_deg is None:
            return self
        voltages_v = bench.circuit.voltages(self.bus(bench))
        first, second = (0 if phase == "G" else voltages_v[PHASES.index(phase) + 1] for phase in self.fault_type[:2])
        now_deg = np.angle((first - second) * bench.carrier(np.array(self.at_s)), deg=True) + 90
        wait_s = (self.point_on_wave_deg - now_deg) % 180 / 360 / bench.carrier.frequency_hz
        return replace(self, at_s=self.at_s + float(wait_s))

    def gaps(self, bench: Bench, wiring: Wiring) -> Iterator[Gap]:
        bus, poles, stages = self.bus(bench), list(self._poles(bench, wiring)), self._stages(self.at_s)
        out_s = math.inf if poles or self.duration_s is None else self.at_s + self.duration_s
        if self.dead_times_s and not self.permanent:
            out_s = self._closings_s[-1] - self.dead_times_s[-1] / 2
        for (start_s, fault_type), end_s in zip(stages, [*(at_s for at_s, _ in stages[1:]), out_s], strict=True):
            star = EARTH if fault_type.endswith("G") else wiring.new_node()
            nodes = [wiring.node(bus, PHASES.index(phase) + 1) for phase in fault_type.removesuffix("G")]
            restrike_v = self.restrike_pu * math.sqrt(2) * abs(wiring.voltages_v[nodes[0]])
            ohm = max(self.resistance_ohm, MIN_RESISTANCE_OHM)
            gaps = [Gap(node, star, [(start_s, end_s)], ohm, self.arc_v, restrike_v) for node in nodes]
            short = bench.planned[self, start_s] = Short(bus, fault_type, self.resistance_ohm, gaps=gaps, poles=poles)
            yield from gaps
        for shot_s in self._shots_s[1:]:
            bench.planned[self, shot_s] = short
        yield from poles

    def truths(self, bench: Bench, start: datetime) -> Iterator[Truth]:
        for shot_s in self._shots_s:
            planned = self._stages(shot_s)
            ends_s = [*(at_s for at_s, _ in planned[1:]), shot_s + (self.duration_s or math.inf)]
            stages = [
                Stage(
                    time=start + timedelta(seconds=at_s),
                    fault_type=cast(FaultType, self.true_phases(bench, kind)),
                    current_a=bench.current_a(bench.planned[self, at_s], at_s, end_s),
                )
                for (at_s, kind), end_s in zip(planned, ends_s, strict=True)
            ]
            out_s = bench.out_s(bench.planned[self, planned[-1][0]], ends_s[-1])
            yield Truth(
                site=bench.grid.site.name,
                time=stages[0].time,
                duration_ms=self.duration_s and round((out_s - shot_s) * 1000, 6),
                kind=self.kind,
                cause=self.cause if shot_s == self.at_s else "reclose on to the fault",
                fault_type=stages[0].fault_type,
                current_a=stages[0].current_a,
                resistance_ohm=self.resistance_ohm,
                location=self.location(bench.grid),
                stages=stages if len(stages) > 1 else [],
                arc_v=self.arc_v or None,
                cleared_by=self.breaker or self.fuse,
            )

    def _poles(self, bench: Bench, wiring: Wiring) -> Iterator[Gap]:
        """A breaker opens every phase, and a fuse those that are faulted."""
        if (name := self.breaker or self.fuse) is None or self.duration_s is None:
            return
        network = bench.grid.network
        device = network.element(name)
        terminal = source_terminal(bench.grid.topology, device)
        openings_s = [shot_s + self.duration_s for shot_s in self._shots_s]
        windows_s = list(zip([-math.inf, *self._closings_s[1:]], [*openings_s, math.inf], strict=False))
        phases = PHASES if self.breaker else self._stages(self.at_s)[-1][1]
        conductors = [number for number, phase in enumerate(PHASES, 1) if phase in phases]
        if (part := wiring.part_at(name, device.buses[terminal])) is None:
            raise InputError(f"{device.name} is open")
        for position, node in enumerate(device.nodes[terminal]):
            if node >= 0 and network.node_conductors[node] in conductors:
                yield Gap(*wiring.detach(part, terminal, position), windows_s)

    @property
    def _closings_s(self) -> list[float]:
        """Inception, then each reclosing."""
        return list(accumulate(((self.duration_s or 0) + dead_s for dead_s in self.dead_times_s), initial=self.at_s))

    @property
    def _shots_s(self) -> list[float]:
        """Each time that fault current begins to flow."""
        return self._closings_s if self.permanent or not self.dead_times_s else self._closings_s[:-1]

    def _stages(self, shot_s: float) -> list[tuple[float, FaultType]]:
        """It evolves during the first shot, and comes back as what it had become."""
        stages = [(shot_s, self.fault_type), *((shot_s + after_s, later) for after_s, later in self.becomes)]
        return stages if shot_s == self.at_s else [(shot_s, stages[-1][1])]


def fault_types_of(network: Network, place: Element | str) -> list[FaultType]:
    """The types that the phases of a line, or of a bus, allow."""
    if isinstance(place, str):
        conductors = set(network.bus_nodes[place])
    else:
        conductors = {int(network.node_conductors[node]) for node in place.nodes[0] if node >= 0}
    letters = {"G", *(phase for number, phase in enumerate(PHASES, 1) if number in conductors)}
    return [fault_type for fault_type in FAULT_TYPES if set(fault_type) <= letters]
