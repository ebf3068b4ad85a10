"""What a user asks the simulator for. Whatever they leave open is drawn at random."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.simulators.catalogue import DISTURBANCES, protecting_device, random_fault
from faultlocus.simulators.faults import FAULT_TYPES, Fault, fault_types_of
from faultlocus.simulators.happening import Happening

LONGEST_S = 600  # of one scenario, whose reports are all in memory at once


@dataclass(frozen=True)
class Order:
    disturbance: str | None = None  # one of `DISTURBANCES`, rather than a fault
    duration_s: float | None = None
    fault_type: str | None = None
    place: str | None = None
    fraction: float | None = None
    resistance_ohm: float | None = None
    trip: bool = False  # the nearest switch towards the source clears the fault
    dead_times_s: tuple[float, ...] = ()  # it then recloses after each, and holds the last time

    def draw(self, grid: MeteredNetwork, rng: np.random.Generator) -> Happening:
        happening = self._disturbance(self.disturbance, grid, rng) if self.disturbance else self._fault(grid, rng)
        if happening.end_s > LONGEST_S:
            raise InputError(f"a scenario may last at most {LONGEST_S} s")
        return happening

    def _disturbance(self, name: str, grid: MeteredNetwork, rng: np.random.Generator) -> Happening:
        if name.lower() not in DISTURBANCES:
            raise InputError(f"there is no disturbance {name!r}. Choose from {', '.join(DISTURBANCES)}.")
        if self != Order(name, self.duration_s):
            raise InputError("a disturbance takes none of the options of a fault, but for its duration")
        return replace(DISTURBANCES[name.lower()](grid, rng), **_given(duration_s=self.duration_s))

    def _fault(self, grid: MeteredNetwork, rng: np.random.Generator) -> Fault:
        fault_type = self._fault_type()
        fault = random_fault(grid, rng, [fault_type] if fault_type and not self.place else None)
        if self.place:
            fault = replace(fault, place=self.place)
            possible = fault_types_of(grid.network, fault.line(grid.network) or self.place.lower()) or ["AG"]
            fault = replace(fault, fault_type=fault_type or possible[rng.integers(len(possible))])
        given = _given(fraction=self.fraction, resistance_ohm=self.resistance_ohm, duration_s=self.duration_s)
        fault = replace(fault, **given)
        if self.trip or self.dead_times_s:
            fault = replace(fault, breaker=protecting_device(grid, fault), dead_times_s=self.dead_times_s)
        fault.check(grid.network)
        return fault

    def _fault_type(self) -> FaultType | None:
        if self.fault_type is None:
            return None
        for fault_type in FAULT_TYPES:
            if sorted(fault_type) == sorted(self.fault_type.upper()):  # AC is CA
                return fault_type
        raise InputError(f"there is no fault type {self.fault_type!r}.{suggestion(self.fault_type, FAULT_TYPES)}")


def _given(**values: float | None) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
