"""The event record: what `analyze` prints, the archive stores and the API serves."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, JsonValue, PlainSerializer

from faultlocus.network_state import NetworkState

Kind = Literal["fault", "external", "switching", "data"]
Phase = Literal["A", "B", "C"]
DigitalMeaning = Literal["trip", "open", "closed"]
FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG"]


def rfc3339(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


Time = Annotated[AwareDatetime, PlainSerializer(rfc3339, when_used="json")]


def event_id(site: str, inception_s: float) -> str:
    """The same site and inception always give the same id, so that redelivery is harmless."""
    time = datetime.fromtimestamp(round(inception_s, 3), UTC)
    return f"{site}-{time:%Y%m%dT%H%M%S}.{time.microsecond // 1000:03d}Z"


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Location(Record):
    """A point on a line."""

    element: str
    from_bus: str
    to_bus: str
    fraction: float = Field(description="0 at `from_bus`, 1 at `to_bus`.")
    distance_m: float | None = Field(description="From `from_bus`; null where the model has no lengths.")
    from_source_m: float | None = Field(None, description="Along the network from the main source.")
    bus: str | None = Field(None, description="Set when the point cannot be told from this bus.")
    upstream_device: str | None = Field(None, description="The nearest switch or fuse towards the source.")


class Span(Record):
    """A stretch of one line that a crew should patrol."""

    element: str
    from_fraction: float
    to_fraction: float
    probability: float
    length_m: float | None = None


class MethodAnswer(Record):
    """What one locator answered, or why it could not."""

    method: str
    location: Location | None = None
    reason: str | None = Field(None, description="Why there is no location.")
    agrees: bool | None = Field(None, description="Whether it names the event's line or lies within `search`.")
    details: dict[str, JsonValue] = Field(default_factory=dict, description="The method's own evidence.")


class Exclusion(Record):
    """A channel that was left out, wholly or for its angle."""

    channel: str
    reason: str


class Stage(Record):
    """One steady stretch of a fault that changed while it lasted."""

    time: Time
    fault_type: FaultType | None
    current_a: float | None = None


class DigitalChange(Record):
    """A digital channel of a relay's record that changed."""

    time: Time
    station: str
    channel: str
    value: bool
    meaning: DigitalMeaning | None = Field(None, description="As the channel's name or the site's `switches` tell it.")
    element: str | None = Field(None, description="The switch that the site file declares for this channel.")


class Event(Record):
    id: str
    site: str
    state: Literal["provisional", "final"]
    time: Time
    duration_ms: float | None = Field(None, description="Null while it lasts, or if its end was not seen.")
    kind: Kind
    cause: str | None = Field(None, description="A few words on what happened, such as `tap change`.")
    rule: str | None = Field(None, description="The row of the decision table that set `kind` and `cause`.")
    fault_type: FaultType | None = None
    open_phases: list[Phase] | None = Field(None, description="Of a broken conductor, which has no `fault_type`.")
    current_a: float | None = None
    resistance_ohm: float | None = None
    arc_voltage_v: float | None = Field(None, description="The height of the arc's voltage, where waveforms show it.")
    fuse: str | None = Field(None, description="The fuse that probably blew, or the first line of its lateral.")
    location: Location | None = None
    search: list[Span] = Field(default_factory=list, description="Likeliest first; 99 % together.")
    method: str | None = Field(None, description="The locator that gave `location` and `search`.")
    methods: list[MethodAnswer] = Field(default_factory=list)
    detectors: list[str] = Field(default_factory=list, description="The detectors that picked up.")
    excluded: list[Exclusion] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list, description="Doubts about the data or the model.")
    stages: list[Stage] = Field(default_factory=list, description="Filled when the fault evolved.")
    digitals: list[DigitalChange] = Field(default_factory=list, description="Trips and breaker positions, if recorded.")
    incident: str | None = Field(None, description="The id of the first fault of a reclose sequence.")
    model: str | None = Field(None, description="Fingerprint of the network model that was used.")
    network_state: NetworkState | None = Field(None, description="The state that it was located with.")
