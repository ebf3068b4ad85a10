"""Faults that are no steady short circuit."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, timedelta
from typing import Literal, cast

from faultlocus.errors import InputError
from faultlocus.events import FaultType
from faultlocus.grid.network import Network
from faultlocus.phasors import PHASES
from faultlocus.simulators.bench import MIN_RESISTANCE_OHM, Bench, Short
from faultlocus.simulators.faults import Fault, Placed, fault_types_of
from faultlocus.simulators.laterals import source_terminal
from faultlocus.simulators.transient.gaps import Gap
from faultlocus.simulators.transient.wiring import EARTH, Wiring
from faultlocus.simulators.truth import Truth


@dataclass(frozen=True, kw_only=True)
class IncipientFault(Fault):
    """Insulation gives way near the voltage's crest, and recovers at the first current zero after `duration_s`."""

    cause = "incipient fault"

    duration_s: float | None = 0.0015
    arc_v: float = 400
    point_on_wave_deg: float | None = 80


@dataclass(frozen=True, kw_only=True)
class RestrikingFault(Fault):
    """An earth fault that keeps going out and striking again, as on unearthed and resonant-earthed networks."""

    cause = "restriking earth fault"

    duration_s: float | None = 0.5
    arc_v: float = 200
    point_on_wave_deg: float | None = 80
    restrike_pu: float = 0.7


@dataclass(frozen=True)
class BrokenConductor(Placed):
    """One phase of a line parts, at its next current zero. One end may reach the ground `fall_s` later."""

    kind = "fault"
    cause = "broken conductor"

    phase: str = "A"
    _: KW_ONLY
    downed: Literal["source", "load"] | None = None  # the side whose end falls
    ground_ohm: float = 200
    fall_s: float = 1.3

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.ground_ohm >= 0 and self.fall_s > 0, "it needs a resistance, and a time to fall")

    @property
    def end_s(self) -> float:
        return self.at_s + (self.duration_s or (self.fall_s if self.downed else 0))

    @property
    def can_be_joined(self) -> bool:
        return False

    @property
    def can_be_stepped(self) -> bool:
        return True

    def check(self, network: Network) -> None:
        if (line := self.line(network)) is None:
            raise InputError(f"a conductor breaks on a line, and {self.place} is a bus")
        if f"{self.phase}G" not in fault_types_of(network, line):
            raise InputError(f"{self.place} has no phase {self.phase}")

    def gaps(self, bench: Bench, wiring: Wiring) -> Iterator[Gap]:
        bus, mended_s = self.bus(bench), self.at_s + (self.duration_s or math.inf)
        # Of the two sections that meet here, the one on the load's side is taken off the bus.
        terminal = source_terminal(bench.grid.topology, bench.grid.network.element(self.place))
        section = wiring.parts[bench.circuit.sections_at[bus][1 - terminal].lower()]
        position = section.bus_nodes[terminal].tolist().index(wiring.node(bus, PHASES.index(self.phase) + 1))
        source_end, load_end = wiring.detach(section, terminal, position)
        wire = Gap(source_end, load_end, [(-math.inf, self.at_s), (mended_s, math.inf)])
        bench.planned[self, self.at_s] = Short(bus, self._earth_fault, 0, gaps=[wire])
        yield wire
        if self._lands_s is not None:
            end = source_end if self.downed == "source" else load_end
            contact = Gap(end, EARTH, [(self._lands_s, mended_s)], max(self.ground_ohm, MIN_RESISTANCE_OHM))
            bench.planned[self, self._lands_s] = Short(bus, self._earth_fault, self.ground_ohm, gaps=[contact])
            yield contact

    def truths(self, bench: Bench, start: datetime) -> Iterator[Truth]:
        parted = Truth(
            site=bench.grid.site.name,
            time=start + timedelta(seconds=bench.out_s(bench.planned[self, self.at_s], self.at_s)),
            duration_ms=self.duration_s and self.duration_s * 1000,
            kind=self.kind,
            cause=self.cause,
            location=self.location(bench.grid),
            open_phases=[self.true_phases(bench, self.phase)],
        )
        yield parted
        if self._lands_s is not None:
            mended_s = self.at_s + (self.duration_s or math.inf)
            landed = {
                "time": start + timedelta(seconds=self._lands_s),
                "duration_ms": self.duration_s and (mended_s - self._lands_s) * 1000,
                "cause": "conductor on the ground",
                "fault_type": self.true_phases(bench, self._earth_fault),
                "current_a": bench.current_a(bench.planned[self, self._lands_s], self._lands_s, mended_s),
                "resistance_ohm": self.ground_ohm,
            }
            yield parted.model_copy(update=landed)

    @property
    def _earth_fault(self) -> FaultType:
        return cast(FaultType, f"{self.phase}G")

    @property
    def _lands_s(self) -> float | None:
        return self.at_s + self.fall_s if self.downed and self.fall_s < (self.duration_s or math.inf) else None
