"""A site's network as the API serves it, for drawing."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from faultlocus.grid.equipment import SwitchKind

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


class SwitchView(BaseModel):
    name: str = Field(description="As in the model, such as `Recloser.m8`. A plain switch has its line's name.")
    kind: SwitchKind
    element: str = Field(description="The branch that it opens.")
    bus: str = Field(description="The end of that branch at which it sits.")
    closed: bool


class PmuView(BaseModel):
    station: str | None
    bus: str


class NetworkView(BaseModel):
    """The network with the state that SCADA has reported."""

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
    switching_devices: list[SwitchView]


class StatePatch(BaseModel):
    """Keys are the names of elements or switching devices. Null removes an entry from the state."""

    model_config = ConfigDict(extra="forbid")

    switches: dict[str, bool | None] = Field(default_factory=dict, description="True where closed.")
    taps: dict[str, int | None] = Field(default_factory=dict, description="Steps from neutral.")
    capacitors: dict[str, bool | None] = Field(default_factory=dict, description="True where switched in.")
