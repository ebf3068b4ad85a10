"""Locating a fault from what smart feeder meters measured."""

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field, JsonValue

from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.meters import MAX_METERS, MeterReading, locate_from_meters
from faultlocus.errors import InputError
from faultlocus.events import FaultType, Location
from faultlocus.service.api.context import ServiceParam, SiteParam

router = APIRouter(prefix="/api/v1", tags=["Sites"])


class MeterReadings(BaseModel):
    model_config = ConfigDict(extra="forbid")

    readings: list[MeterReading] = Field(max_length=MAX_METERS)
    fault_type: FaultType | None = Field(None, description="If it is known; else the one that fits best is taken.")


class MeterAnswer(BaseModel):
    """A single best point. Magnitudes alone give no `search`."""

    site: str
    method: str
    location: Location
    current_a: float | None
    resistance_ohm: float | None
    details: dict[str, JsonValue] = Field(description="The method's own evidence, with the `fault_type` that it took.")


@router.post("/sites/{site}/meter-readings")
async def locate_by_meters(site: SiteParam, meters: MeterReadings, service: ServiceParam) -> MeterAnswer:
    """Locate a fault from voltage magnitudes before and during it, on the network as it now stands.

    The answer is not stored, and is no event.
    """
    state = await service.present_state(site)
    try:
        answer = await service.slowly(
            lambda: locate_from_meters(site.grid_with(state), meters.readings, meters.fault_type)
        )
    except UnsuitableError as error:
        raise InputError(f"the readings give no location: {error}") from None
    return MeterAnswer(
        site=site.name,
        method="sparse",
        location=answer.location,
        current_a=answer.current_a,
        resistance_ohm=answer.resistance_ohm,
        details=answer.details,
    )
