"""A site's network as the API serves it, for drawing."""

from typing import Literal

from pydantic import BaseModel, Field

Coordinates = Literal["geographic", "plane", "schematic"]


class BusView(BaseModel):
    name: str
    x: float
    y: float
    base_v: float = Field(description="Phase to earth.")


class BranchView(BaseModel):
    element: str
    kind: str = Field(description="`line`, `transformer`, `reactor` and so on.")
    from_bus: str
    to_bus: str
    phases: str
    length_m: float | None
    closed: bool
    is_switch: bool
    watched: bool = Field(description="Whether faults are searched for on it.")


class DeviceView(BaseModel):
    element: str
    bus: str
    closed: bool


class PmuView(BaseModel):
    station: str | None
    bus: str


class NetworkView(BaseModel):
    """The network with the state that SCADA has told."""

    site: str
    model: str = Field(description="The model's fingerprint.")
    coordinates: Coordinates = Field(
        description="`geographic`: x is longitude and y latitude. `plane`: the model's own. `schematic`: laid out here."
    )
    buses: list[BusView]
    branches: list[BranchView]
    sources: list[DeviceView]
    generators: list[DeviceView]
    capacitors: list[DeviceView]
    pmus: list[PmuView]
    warnings: list[str]
