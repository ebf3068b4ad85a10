"""What a user asks the simulator for. Whatever they leave open is drawn at random."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.catalogue import (
    EARTH_FAULTS,
    FAULTS,
    protecting_breaker,
    protecting_device,
    protecting_fuse,
)
from faultlocus.simulators.faults import FAULT_TYPES, Fault, fault_types_of
from faultlocus.simulators.happening import Happening
from faultlocus.simulators.harmless import DISTURBANCES, LOOK_ALIKES
from faultlocus.simulators.unsteady_faults import BrokenConductor

MAX_SCENARIO_S = 600  # of one scenario, whose reports are all in memory at once
HARMLESS = DISTURBANCES | LOOK_ALIKES
OF_ANY_TYPE = (FAULTS["steady"], FAULTS["arcing"], FAULTS["fuse"])  # the others are on one phase by default


@dataclass(frozen=True)
class Order:
    disturbance: str | None = None  # one of `HARMLESS`, rather than a fault
    duration_s: float | None = None
    fault_type: str | None = None
    place: str | None = None
    fraction: float | None = None
    resistance_ohm: float | None = None
    trip: bool = False  # the nearest switch towards the source clears the fault
    dead_times_s: tuple[float, ...] = ()  # it then recloses after each, and holds the last time
    nature: str = "steady"  # one of `FAULTS`
    arc_v: float | None = None

    def draw(self, grid: MeteredNetwork, rng: np.random.Generator) -> Happening:
        happening = self._disturbance(self.disturbance, grid, rng) if self.disturbance else self._fault(grid, rng)
        if happening.end_s > MAX_SCENARIO_S:
            raise InputError(f"a scenario may last at most {MAX_SCENARIO_S} s")
        return happening

    def _disturbance(self, name: str, grid: MeteredNetwork, rng: np.random.Generator) -> Happening:
        if name.lower() not in HARMLESS:
            raise InputError(f"there is no disturbance {name!r}. Choose from {', '.join(HARMLESS)}.")
        if self != Order(name, self.duration_s):
            raise InputError("a disturbance takes none of the options of a fault, but for its duration")
        return replace(HARMLESS[name.lower()](grid, rng), **_given(duration_s=self.duration_s))

    def _fault(self, grid: MeteredNetwork, rng: np.random.Generator) -> Happening:
        if (draw := FAULTS.get(self.nature.lower())) is None:
            raise InputError(f"there is no fault of the nature {self.nature!r}. Choose from {', '.join(FAULTS)}.")
        fault_type = self._fault_type()
        drawn = draw(grid, rng, [fault_type] if fault_type and not self.place else None)
        drawn = replace(drawn, **_given(place=self.place, fraction=self.fraction, duration_s=self.duration_s))
        if self.place and not fault_type:
            possible = fault_types_of(grid.network, drawn.line(grid.network) or self.place.lower()) or ["AG"]
            if draw not in OF_ANY_TYPE:
                possible = [each for each in possible if each in EARTH_FAULTS]
            fault_type = possible[rng.integers(len(possible))]
        fault = self._short(drawn, fault_type, grid) if isinstance(drawn, Fault) else self._break(drawn, fault_type)
        fault.check(grid.network)
        return fault

    def _short(self, fault: Fault, fault_type: FaultType | None, grid: MeteredNetwork) -> Fault:
        fault = replace(fault, **_given(fault_type=fault_type, resistance_ohm=self.resistance_ohm, arc_v=self.arc_v))
        if self.trip or self.dead_times_s:
            return replace(fault, fuse=None, breaker=protecting_device(grid, fault), dead_times_s=self.dead_times_s)
        # Its place may have changed since its protection was chosen.
        breaker = fault.breaker and protecting_breaker(grid, fault)
        return replace(fault, breaker=breaker, fuse=fault.fuse and protecting_fuse(grid, fault))

    def _break(self, broken: BrokenConductor, fault_type: FaultType | None) -> BrokenConductor:
        if self.trip or self.dead_times_s or self.arc_v is not None:
            raise InputError("a broken conductor has no arc, and nothing trips for it")
        if fault_type not in (None, *EARTH_FAULTS):
            raise InputError("one conductor breaks: name its phase as AG, BG or CG")
        return replace(broken, **_given(phase=fault_type and fault_type[0], ground_ohm=self.resistance_ohm))

    def _fault_type(self) -> FaultType | None:
        if self.fault_type is None:
            return None
        for fault_type in FAULT_TYPES:
            if sorted(fault_type) == sorted(self.fault_type.upper()):  # AC is CA
                return fault_type
        raise InputError(f"there is no fault type {self.fault_type!r}.{suggestion(self.fault_type, FAULT_TYPES)}")


def _given(**values: float | str | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
