"""The routes that only the demo has: a visitor puts a fault on the feeder, and sees the truth beside the answer."""

from typing import Self

from fastapi import APIRouter, HTTPException, status
from pydantic import BaseModel, ConfigDict, Field

from faultlocus.errors import InputError
from faultlocus.events import FaultType, Kind, Record, Time
from faultlocus.simulators.catalogue import FAULTS
from faultlocus.simulators.demo.director import Case, Director
from faultlocus.simulators.faults import Fault
from faultlocus.simulators.order import Order

MAX_BACKLOG_S = 5
MAX_RESISTANCE_OHM = 10_000


class FaultRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    element: str = Field(max_length=200, description="A line, such as `Line.m5`.")
    fraction: float = Field(0.5, ge=0, le=1)
    fault_type: FaultType = "AG"
    resistance_ohm: float = Field(1, ge=0, le=MAX_RESISTANCE_OHM)
    nature: str = Field("steady", max_length=20, description=f"One of {', '.join(FAULTS)}.")


class DemoFault(Record):
    """What really happened, and how near the service came."""

    site: str
    time: Time
    kind: Kind
    cause: str
    element: str
    from_bus: str
    to_bus: str
    fraction: float
    distance_m: float | None
    fault_type: FaultType | None
    open_phases: list[str] | None
    resistance_ohm: float | None
    current_a: float | None
    event_id: str | None = Field(description="Null until the service has answered.")
    error_m: float | None = Field(description="Along the network, from the answer to the truth.")

    @classmethod
    def of(cls, case: Case) -> Self:
        assert case.truth.location is not None
        known = dict(case.truth) | dict(case.truth.location)
        return cls(**known, event_id=case.event.id if case.event else None, error_m=case.error_m)


class DemoFaults(Record):
    faults: list[DemoFault] = Field(description="Newest first.")


def demo_router(director: Director) -> APIRouter:
    router = APIRouter(prefix="/api/v1/demo", tags=["demo"])

    @router.get("/faults")
    async def list_demo_faults() -> DemoFaults:
        """The faults that were put on the simulated feeder."""
        return DemoFaults(faults=[DemoFault.of(case) for case in reversed(director.cases) if case.truth.location])

    @router.post("/faults", status_code=status.HTTP_201_CREATED)
    async def make_demo_fault(request: FaultRequest) -> DemoFault:
        """Put a fault on the simulated feeder. It begins within a second or so."""
        if director.site.backlog_s > MAX_BACKLOG_S:
            raise HTTPException(status.HTTP_429_TOO_MANY_REQUESTS, "Other faults are waiting. Try again in a moment.")
        try:
            line = director.site.simulator.grid.network.element(request.element)
            if line.kind != "line":
                raise InputError(f"{line.name} is not a line")
            order = Order(
                nature=request.nature,
                place=line.name,
                fraction=request.fraction,
                fault_type=request.fault_type,
                resistance_ohm=request.resistance_ohm,
                duration_s=Fault.duration_s if request.nature == "steady" else None,
            )
            return DemoFault.of(director.play_for_visitor(order))
        except InputError as error:
            raise HTTPException(422, str(error)) from None

    return router
