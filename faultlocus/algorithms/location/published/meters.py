"""Locate a fault from what smart feeder meters read before and during it."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from faultlocus.algorithms.location.base import Answer, UnsuitableError
from faultlocus.algorithms.location.published.sparse import MIN_METERS, SparseLocator
from faultlocus.errors import InputError, suggestion
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network
from faultlocus.grid.site import Measurement, Site
from faultlocus.phasors import PHASES

MAX_METERS = 200  # each phase of each costs a solve, and a column as long as the network has nodes
# Outside this, a reading is secondary volts, kilovolts or phase to phase.
LOWEST_PU, HIGHEST_PU = 0.7, 1.3
HIGHEST_DURING_PU = 2.5  # an earth fault can raise a healthy phase by √3

Volts = dict[Literal["A", "B", "C"], Annotated[float, Field(ge=0, allow_inf_nan=False)]]


class MeterReading(BaseModel):
    """One meter's RMS voltages by phase, in primary volts from phase to earth."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    bus: str = Field(max_length=200)
    before_v: Volts = Field(min_length=1)
    during_v: Volts

    @model_validator(mode="after")
    def _has_the_same_phases(self) -> Self:
        if self.before_v.keys() != self.during_v.keys():
            raise ValueError("`before_v` and `during_v` need the same phases")
        return self


def locate_from_meters(
    grid: MeteredNetwork, readings: Sequence[MeterReading], fault_type: FaultType | None = None
) -> Answer:
    """The answer of `sparse`. With no `fault_type`, it takes the one that fits best."""
    if len(readings) > MAX_METERS:
        raise InputError(f"{len(readings)} meters are more than the limit of {MAX_METERS}")
    if len(readings) < MIN_METERS:
        raise UnsuitableError(f"needs the voltage magnitudes of at least {MIN_METERS} buses")
    seen: set[str] = set()
    for number, reading in enumerate(readings):
        if reading.bus.lower() in seen:
            raise InputError(f"readings[{number}]: bus {reading.bus!r} is given twice")
        if problem := _problem(grid.network, reading):
            raise InputError(f"readings[{number}]: {problem}")
        seen.add(reading.bus.lower())
    meters = [Measurement(voltage=r.bus, channels={phase: phase for phase in r.before_v}) for r in readings]
    site = Site(version=1, name=grid.site.name, measurements=meters, model=grid.site.model)
    before_v, during_v = np.array([(r.before_v[phase], r.during_v[phase]) for r in readings for phase in r.before_v]).T
    locator = SparseLocator(MeteredNetwork(site, grid.network))
    return locator.from_sags(locator.sags(before_v, during_v, np.zeros(len(before_v))), fault_type)


def _problem(network: Network, reading: MeterReading) -> str | None:
    if (nodes := network.bus_nodes.get(reading.bus.lower())) is None:
        return f"the model has no bus {reading.bus!r}.{suggestion(reading.bus, network.bus_nodes)}"
    for phase, before_v in reading.before_v.items():
        if (node := nodes.get(PHASES.index(phase) + 1)) is None:
            return f"bus {reading.bus!r} has no phase {phase}"
        base_v, during_v = network.node_base_v[node], reading.during_v[phase]
        if not LOWEST_PU * base_v <= before_v <= HIGHEST_PU * base_v or during_v > HIGHEST_DURING_PU * base_v:
            return (
                f"phase {phase} reads {before_v:g} V, then {during_v:g} V, "
                f"but bus {reading.bus!r} is at {base_v:.0f} V from phase to earth"
            )
    return None
