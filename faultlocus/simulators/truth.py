"""What really happened, in the words of the event record."""

from datetime import timedelta
from typing import Self

from pydantic import Field

from faultlocus.events import Event, FaultType, Kind, Location, Record, Stage, Time
from faultlocus.grid.topology import Topology

MATCH_WITHIN_S = 0.05


class Truth(Record):
    version: int = 1
    site: str
    time: Time
    duration_ms: float | None = Field(None, description="Null if it lasts.")
    kind: Kind
    cause: str
    fault_type: FaultType | None = None
    current_a: float | None = Field(None, description="In the fault itself, on the phase that carries most.")
    resistance_ohm: float | None = Field(None, description="From each faulted phase to their star point.")
    location: Location | None = None
    stages: list[Stage] = Field(default_factory=list, description="Filled when the fault evolved.")
    open_phases: list[str] | None = Field(None, description="Of a broken conductor.")
    arc_v: float | None = Field(None, description="The height of the arc's square wave.")
    cleared_by: str | None = Field(None, description="The breaker or fuse that opened.")

    def later_by(self, delay: timedelta) -> Self:
        stages = [stage.model_copy(update={"time": stage.time + delay}) for stage in self.stages]
        return self.model_copy(update={"time": self.time + delay, "stages": stages})

    def is_answered_by(self, event: Event) -> bool:
        return event.site == self.site and abs((event.time - self.time).total_seconds()) <= MATCH_WITHIN_S

    def error_m(self, event: Event, topology: Topology) -> float | None:
        """Along the network from the event's location to the true one, if both have one."""
        if self.location is None or event.location is None:
            return None
        true, found = self.location, event.location
        return topology.apart_m((true.element, true.fraction), (found.element, found.fraction))
